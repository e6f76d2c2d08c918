"""A `Space` goes in; a `Network` comes out, whose paths are the tables.

Read `build` first. `route` chooses the order of the patterns and the cut from `route_costs`, and
`layers` makes the nodes. `scored_network` puts a statistic on the arcs, and `sorted_lists` and
`directory` keep partial tables in the order of its values.
"""
