"""A few of the hostile designs. benchmarks/sweep.py runs thousands."""

import pytest
from hostile import KINDS, disagreements


# In the last two, one wild covariate makes a fitted risk all but 1.
@pytest.mark.parametrize("seed", [*range(2 * len(KINDS)), 1264, 1306])
def test_the_answers_agree_with_one_another(seed):
    audit = disagreements(seed)
    assert audit.compared and not audit.faults
