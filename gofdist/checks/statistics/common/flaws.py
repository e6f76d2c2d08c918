"""Why a p-value is not to be trusted. Stores keep the numbers, so add new ones at the end only."""

NAMES = (
    "none",
    "too_often",  # by the deviate's nearer moments, the test rejects too often
    "too_seldom",
    "single_subjects",
    "sparse_cells",
    "few_groups",
    "extreme_risk",
    "few_events",
    "larger_separated",
    "by_design",  # the test as it was called is known to fail, whatever the data
    "few_repeats",
)
(
    NONE,
    TOO_OFTEN,
    TOO_SELDOM,
    SINGLE_SUBJECTS,
    SPARSE_CELLS,
    FEW_GROUPS,
    EXTREME_RISK,
    FEW_EVENTS,
    LARGER_SEPARATED,
    BY_DESIGN,
    FEW_REPEATS,
) = range(len(NAMES))
