"""Patterns go in; their fit comes out, with any separation found.

Read `fit` first: maximum likelihood, on the kernels of `newton` and `separation`. `strata` is the
same with strata, and `profiles` gives Firth's estimates, on `penalised`, and profile limits.
"""
