"""What it costs to draw tables and to score them, and how much may be spent on choosing a way.

A name that ends in `_PARTS` is a divisor: the work gets one part in so many.
"""

# For each table.
SUM_SECONDS = 2e-9  # for each pattern, to add its cell to a sum
USER_STATISTIC_SECONDS = 20e-6  # a guess, for a Python function of the table


def step_seconds(n_nodes: int, n_arcs: int) -> float:
    """One step of a walk, which is slower as the network outgrows the cache."""
    outgrown = min(1.0, n_nodes / 2e6)
    return 30e-9 + 400e-9 * outgrown + 1.5e-9 * (1 + 5 * outgrown) * n_arcs / n_nodes


def walk_seconds(n_patterns: int, n_nodes: int, n_arcs: int) -> float:
    """One table from a whole network."""
    return n_patterns * step_seconds(n_nodes, n_arcs) + 50e-9


def cross_table_seconds(n_cells: int, n_steps: float) -> float:
    """One cross-table, whose counts are found in `n_steps` steps from their modes."""
    return 60e-9 + 30e-9 * n_cells + 8e-9 * n_steps


def blind_proposal_seconds(n_groups: int) -> float:
    """One proposal of rejection sampling: a look-up for each group of patterns."""
    return 60e-9 + 6e-9 * n_groups


def blind_finish_seconds(n_patterns: int, n_held: int, n_nodes: int, n_arcs: int) -> float:
    """Completing an accepted proposal by a walk through the held network, and checking it."""
    return 30e-9 * n_patterns + n_held * step_seconds(1 + n_nodes, n_arcs)


def steered_proposal_seconds(n_steered: int, n_columns: int, n_counts: float) -> float:
    """One steered proposal. `n_counts` are the possible counts that are weighed one by one."""
    return 150e-9 + n_steered * (3e-9 + 0.15e-9 * n_columns) + n_counts * 1.5e-9


def steered_finish_seconds(n_patterns: int, n_held: int, n_nodes: int, n_arcs: int) -> float:
    """Completing a steered proposal by a walk through the held network."""
    return 3e-9 * n_patterns + n_held * step_seconds(1 + n_nodes, n_arcs)


BLOCKED_COUNT_FACTOR = 1.5  # a count costs so many times more to weigh within a stratum


def term_draw_seconds(table_seconds: float, n_patterns: int) -> float:
    """One draw of a term's statistic: the table, its sum, and its place among the values."""
    return table_seconds + SUM_SECONDS * n_patterns + 1e-7


# Setting up a sampler.
def funnel_seconds(n_patterns: int, n_columns: int, n_starts: int, n_steps: int) -> float:
    """Ordering the patterns, by `n_steps` greedy steps in all from `n_starts` trial starts."""
    return 1e-9 * n_patterns * n_steps * (3 + 0.25 * n_columns) + 1.5e-4 * n_starts


def guide_seconds(n_patterns: int, n_columns: int, is_blocked: bool) -> float:
    """Working out the normal look-ahead of steered draws."""
    return 1e-9 * n_patterns * (30 * n_columns**2 + (20_000 if is_blocked else 0))


def most_held_nodes(n_columns: int, memory: int, affordable_nodes: float) -> float:
    """The largest held network, where the time allowed would build `affordable_nodes`."""
    return min(memory / (16 * n_columns + 200), affordable_nodes / 4)


HELD_FACTOR = 2  # a held network, with its hashes and weights, over the building of its layers
BLIND_FIRST_NODES = 20_000  # the least size at which rejection's held network is first tried
BLIND_GROWTH = 12  # from one size to the next
STEERED_FIRST_NODES = 40_000  # the same two for steered draws
STEERED_GROWTH = 6
STEERED_REPAYMENT = 15  # the proposals must cost so many times a larger network, for it to be built
STEERED_PILOT_PARTS = 50  # of the time for choosing, for the pilot at each size

# Choosing a way to draw.
CHOOSING_PARTS = 5  # of the budget
SMALL_NETWORK_SECONDS = 0.2  # a whole network that is built in this time is used at once
GLANCE_SECONDS = 0.15  # for a first look at rejection
QUICK_SECONDS = 1.0  # where all the draws take less, no other way is tried
SLOW_STEP_SECONDS = 2e-6  # for each count drawn: only past this is a large whole network tried
SECOND_LOOK_SECONDS = 16 * GLANCE_SECONDS  # for all the draws: past this, rejection is tried again
# Of the time that the best way so far would take, for trying each other.
STEERED_PARTS = 2
HELD_PARTS = 8
WALKED_PARTS = 4

# Spending the budget.
LONGEST_STEERED_TASK_SECONDS = 60  # past this, a task is split even if that leaves lanes idle
EMPTY_TAIL_PARTS = 60  # of the draws allowed, for a significant tail that none has reached
PLOT_CHOOSING_SECONDS = 1.0  # for choosing how to draw a plot's tables
PLOT_SECONDS = 3.0  # for making and scoring them
LEAST_PASS_SECONDS = 1e-3  # any exact pass of `coefficients` or `residuals`
RESIDUALS_NETWORK_PARTS = 2  # of the budget, for the whole network under `auto`

# For each term of `coefficients`.
NODES_PER_ESTIMATE = 2  # the nodes that are counted, for each one that the route foresees
BRIEF_SECONDS = 0.3  # for its exact values, where there are thousands of strata
LEAST_TERM_TASK_SECONDS = 0.15  # of a task that draws
NULL_SHARE = 0.6  # of its budget, for the draws with its coefficient at zero
TILTED_SHARE = 0.15  # for each other set


def residuals_pass_seconds(setup_seconds: float) -> float:
    """The passes through a whole network that took `setup_seconds` to build."""
    return setup_seconds / 2 + LEAST_PASS_SECONDS


def term_bytes(n_nodes: float, n_columns: int) -> float:
    """The memory of a term's exact pass, which keeps about a quarter of the nodes at once."""
    return n_nodes / 4 * (16 * n_columns + 80)
