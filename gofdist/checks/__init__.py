"""Tests of fit that need no enumeration: a fitted data set goes in; p-values and words come out.

Read `nulls` and then `overall` first.

- `nulls`: what "the model is true" means, as outcomes that can be drawn; and `calibrate`.
- `overall`: the probes, and the one verdict.
- `statistics`: the published tests, each written once.
- `battery`: how any of those is named, run and cautioned.
- `validation`: the measures for risks that were predicted elsewhere.
- `partition`: the model with an effect for each region of the covariates.
"""
