"""The large-sample tests: fitted data sets go in; statistics, p-values and cautions come out.

Read `registry` first, which lists the tests. `engine` runs them on a batch of data sets, for
`check`, conditional p-values and studies alike, and `analysis` gathers what `check` reports.
"""
