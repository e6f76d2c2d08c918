"""A `Problem` goes in; its tables come out in batches, listed or drawn, to be ranked.

Read `source` first. It chooses between `walks` through a whole network, `rejection`, `weighted`
draws and, for a cross-table, `hypergeometric` ones. A table is always a row of cells: for each
pattern of the space, the place of its count among all the cells.
"""
