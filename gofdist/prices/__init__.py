"""What work costs, in nominal core-seconds. Each choice of method rests on these, never a clock.

A price is part of a plan: to change one can change which method answers, and so a sampled p-value.
`benchmarks/prices.py` times each kind of work beside its price.
"""
