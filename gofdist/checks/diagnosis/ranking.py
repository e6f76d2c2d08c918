"""The mends of one model, from the likeliest cause of its misfit."""

from collections.abc import Collection
from contextlib import suppress

from gofdist.checks.diagnosis.candidates import tried_change, tried_changes
from gofdist.checks.diagnosis.evidence import Tried
from gofdist.checks.diagnosis.records import tried_record
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.result import Cause, Undefined
from gofdist.errors import InputError

_SMALL_SHARE = 0.05  # of the subjects, on which no term should rest
_CLOSE = 4.0  # in evidence: odds of about 7 to 1, under which two causes are not told apart
_MOST_RIVALS = 2


def likeliest(trial: Trial, barred: Collection[Cause], with_records: bool) -> list[Tried]:
    """The best mend, and then those of other causes that the data support nearly as well."""
    record = tried_record(trial) if with_records else None
    if record is None or not record.is_plausible:
        return _close(tried_changes(trial, barred))
    subjects = trial.origin.trials[list(record.mend.rows)].sum()
    if record.evidence > 0 and subjects <= _SMALL_SHARE * trial.patterns.n_subjects:
        with suppress(Undefined):
            return _beside_record(trial, record, barred)
    return _close(sorted([*tried_changes(trial, barred), record], key=lambda each: -each.evidence))


def _beside_record(trial: Trial, record: Tried, barred: Collection[Cause]) -> list[Tried]:
    """A square can soak up one wild row, so changes are judged by what they gain without it."""
    assert record.after is not None
    cleaned = _close(tried_changes(record.after, barred))
    record.after.forget_probes()
    pairs = []  # a change without the rows, and with them
    for change in cleaned:
        with suppress(InputError):
            pairs.append((change, tried_change(trial, change.mend)))
    # Those that would also account for the rows.
    rivals = [whole for part, whole in pairs if whole.evidence > record.evidence + part.evidence]
    if not pairs or pairs[0][0].evidence <= 0:
        return [record, *rivals]
    part, whole = pairs[0]
    if whole not in rivals and record.evidence > part.evidence:
        return [record]
    return [whole for _, whole in pairs]


def _close(ranked: list[Tried]) -> list[Tried]:
    """The best of each cause, among those that are plausible and near the best of all."""
    causes: dict[Cause, Tried] = {}
    plausible = [each for each in ranked if each.is_plausible]
    for each in plausible:
        if each.evidence >= plausible[0].evidence - _CLOSE:
            causes.setdefault(each.mend.cause, each)
    return list(causes.values())[: 1 + _MOST_RIVALS]
