"""The `overall` test: patterns go in; one calibrated p-value comes out, with what to change.

Read `probes` first, for what is looked for, and `scores` for how. `pvalues` turns the strongest
probe into a p-value, and `findings` puts the probes behind it into words and formulas.
"""

OVERALL = "overall"
