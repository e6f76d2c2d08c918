"""The places in `Output.numbers`. Each test fills those that it has, and the rest stay NaN."""

STATISTIC = 0  # as it is reported
DF = 1
DEVIATE = 2  # what is referred to the reference distribution
MEAN = 3  # of the statistic before it was standardised
VARIANCE = 4
RAW = 5  # the statistic before it was standardised
LARGER_AIC = 6  # of the larger model of a likelihood ratio
LARGER_EXISTS = 7  # 1 if that model has a finite estimate
# What a caution rests on: the deviate's "nearer" moments, which a test works out for the data at
# hand more closely than its reference distribution does; and a code from `flaws`.
NEAR_MEAN = 8
NEAR_VARIANCE = 9
FLAW = 10
ADDED_POWERS = 11  # that GiViTI's test chose to add
SUBJECTS = 12  # this and the next are for the large-sample Hosmer-Lemeshow test
TOLERATED = 13  # its epsilon0, or NaN for the default
N_NUMBERS = 14
