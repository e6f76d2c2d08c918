"""Why a p-value is not to be trusted. Stores keep the numbers, so add new ones at the end only."""

NONE = 0
TOO_OFTEN = 1  # by the deviate's nearer moments, the test rejects too often
TOO_SELDOM = 2
SINGLE_SUBJECTS = 3  # the cells average fewer than two subjects
SPARSE_CELLS = 4  # expected counts are too small
FEW_GROUPS = 5
EXTREME_RISK = 6  # a few risks near 0 or 1 make up the variance
FEW_EVENTS = 7
LARGER_SEPARATED = 8  # the larger model of a likelihood ratio has no finite estimate
BY_DESIGN = 9  # the test as it was called is known to fail, whatever the data
FEW_REPEATS = 10  # few subjects share a pattern with another

NAMES = (
    "none",
    "too_often",
    "too_seldom",
    "single_subjects",
    "sparse_cells",
    "few_groups",
    "extreme_risk",
    "few_events",
    "larger_separated",
    "by_design",
    "few_repeats",
)
