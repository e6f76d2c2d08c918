"""What "the model is true" means, as outcomes that can be drawn and fitted again.

Read `base` first, and then `independent`, the usual null model. `calibrate` is the one loop that
turns a null model and some statistics into the counts behind a p-value.
"""
