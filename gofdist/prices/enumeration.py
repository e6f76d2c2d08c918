"""What it costs to build a network and to sum over its tables, and how a budget is shared out.

Seconds are nominal core-seconds, as on a server core of the early 2020s. A divisor d gives one part
in d of the budget. `benchmarks/prices_enumeration.py` times each kind of work beside its price.
"""

# Building a network.
NODE_SECONDS = 100e-9  # to make one node
_ARC_SECONDS = 5e-9  # to sum over one arc
_BOUND_SECONDS = 8e-9  # to work out one bound for one line of states
_LAYER_SECONDS = 40e-6  # to set up a layer, however small


def layer_seconds(nodes: int, arcs: int, bounds: int) -> float:
    """The cost of one layer of a network."""
    return nodes * NODE_SECONDS + arcs * _ARC_SECONDS + bounds * _BOUND_SECONDS + _LAYER_SECONDS


# The search of `--method network`.
MERGE_SECONDS = 40e-9  # to sort one entry into a base list
MEETING_SECONDS = 30e-9  # to look at one meeting, even if all its tables are in the tail
HALF_TABLE_SECONDS = 5e-9  # to join one half-table
STRAND_SECONDS = 250e-9  # to find one strand
VISIT_SECONDS = 25e-9  # to move its mark, in each slice

# `--method loops`.
TURN_SECONDS = 10e-9  # for one turn of any loop
FORM_SECONDS = 2e-9  # more, for each form whose bounds that turn checks

# `--method bracket`.
BIN_SECONDS = 0.3e-9  # to fill one bin of a histogram, or to carry it along two arcs
PASS_SECONDS = 25e-9  # for each arc, in each range of the cut, on even the coarsest grid

# Comparing routes through a network. These are not seconds: the unit is one listed half-table.
ROUTE_NODE_COST = 30.0
ROUTE_ARC_COST = 1.0
ROUTE_PAIR_COST = 0.3  # to pair a left and a right carried sum at the cut
ROUTE_EARLY_CUT_COST = 3e7  # to set up an early cut
ROUTE_SEARCH_SHARE = 0.008  # of the best route's cost, which the search for a better may take
ROUTE_SEARCH_MOST = 3e7  # and the most that it may ever take

# The sizes of tasks.
ONE_TASK_SECONDS = 0.2  # less work than this is not split
SHORT_TASK_SECONDS = 0.04  # of each task, until there are 32
USUAL_TASK_SECONDS = 1.0  # until there are 4,096
LONG_TASK_SECONDS = 60.0  # from there on
BRACKET_SPLIT_SECONDS = 1.0  # a shorter task of a bracket is split only to save memory

# Budgets.
BEYOND_REACH = 1000 * 365.25 * 86_400  # a year on a thousand cores; a longer run is refused
HOPELESS_SECONDS = 0.1  # for a network that is foreseen to be far too large
MISFIT_SECONDS = 1.0  # for the exact p-value of a gross misfit, before a bound is given
MISFIT_NETWORK_DIVISOR = 2  # of those seconds, for the network
LONG_RUN_SECONDS = 3.0  # from which a run starts with a first look
LOOK_SECONDS = 0.4  # for that look's bracket; its draws get twice as long
NETWORK_DIVISOR = 3  # for building the network, under `auto`
BASE_LISTS_DIVISOR = 12  # of the network's allowance, for one layer of base lists
LOOPS_DIVISOR = 4  # for the loops, whose estimate is the roughest, under `auto`
FALLBACK_DIVISOR = 3  # the least that is left for a bracket or for draws
PILOT_BRACKET_DIVISOR = 8  # for a bracket's first round, which shows whether to go on
BRACKET_DIVISOR = 2  # what its later rounds may count on
AUDIT_DIVISOR = 10  # of the loops' own seconds, for a network that audits them
AUDIT_SECONDS = 0.5  # the least that such a network is allowed
SAMPLE_SETUP_DIVISOR = 6  # of the default budget, for the networks of `ReferenceSet.sample`
