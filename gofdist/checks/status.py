"""Why a test has no p-value. Stores keep the numbers, so add new ones at the end only."""

NAMES = (
    "ok",
    "separated",
    "not_converged",
    "saturated",
    "too_few_groups",
    "no_df",
    "no_variance",
    "too_large",
    "not_applicable",
    "error",
)
(
    OK,
    SEPARATED,
    NOT_CONVERGED,
    SATURATED,
    TOO_FEW_GROUPS,
    NO_DF,
    NO_VARIANCE,
    TOO_LARGE,
    NOT_APPLICABLE,
    ERROR,
) = range(len(NAMES))

REASONS = {
    "separated": "The data are separated, so the model has no finite estimate.",
    "not_converged": "A fit that the test needs did not converge.",
    "saturated": "The model is saturated: it has a parameter for every pattern and fits exactly.",
    "too_few_groups": "The data form too few groups to leave a degree of freedom.",
    "no_df": "The test adds nothing that the model does not already hold.",
    "no_variance": "The statistic cannot vary under this model.",
    "too_large": "The data are past this test's limit on size.",
    "not_applicable": "The test does not apply to this model.",
    "error": "The test could not be computed.",
}
