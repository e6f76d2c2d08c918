"""The work of `check`: a job's patterns and settings go in; a Plan, and then a result, come out.

Read `plan` first. `draws` spreads `calibrate` over tasks, `conclusion` gathers the result, and
`keeping` writes it into a store.
"""
