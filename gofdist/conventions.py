"""What every layer takes for granted."""

ALPHA = 0.05  # the level at which a headline speaks, and the default wherever one can be chosen
Z_95 = 1.959963984540054  # a normal variable lies within this many standard deviations 95% of times
DEFAULT_SEED = 1
PRIVATE = "_gofdist"  # the folder that marks a store, and holds all but its outputs and labels
LOGIT = "logit"
LINK_FUNCTIONS = (LOGIT, "probit", "cloglog", "loglog")  # that can be fitted
FEWEST_CLUSTERS = 8  # from which a variance between them is estimated
