"""The statistics, each written once: a fitted `Sample` and tables go in, and one number for each
table comes out.

`common.statistic` gives the form that they share. `royston` is a short one to read first.

In the formulas, n subjects fall into J patterns. A pattern has m trials, s events, fitted log odds
eta, risk p and weight w = m p (1 - p). The model estimates k coefficients, and none for risks from
elsewhere. RSS(z) is the residual sum of squares of z on the model's columns, weighted by w.
"""
