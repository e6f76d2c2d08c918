"""The statistics, each written once: a fitted `Sample` and tables go in, and one number for each
table comes out.

`common.statistic` gives the form that they share. `royston` is a short one to read first.
"""
