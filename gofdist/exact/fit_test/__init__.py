"""The conditional test of fit: patterns and options go in, and the Plan of one method comes out.

Read `planner` first. Each method has a plan: `loops`; `bracket`, with `histograms`; and
`network_plan`, whose tasks `join` the `base_lists` at `meetings`, and are sized by `census` and
`workload`. The last two methods start from a `survey`.
"""
