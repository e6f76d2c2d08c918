"""The mends of one model, from the likeliest cause of its misfit."""

from collections.abc import Collection
from contextlib import suppress

from gofdist.checks.diagnosis.candidates import tried_change, tried_changes
from gofdist.checks.diagnosis.dispersion import OVERDISPERSED, with_dispersion
from gofdist.checks.diagnosis.evidence import CLOSE, Tried
from gofdist.checks.diagnosis.records import surprising_record, wild_record
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.result import Cause, Undefined
from gofdist.errors import InputError

_SMALL_SHARE = 0.05  # of the subjects, on which no term should rest
_MOST_RIVALS = 2


def likeliest(trial: Trial, barred: Collection[Cause], with_records: bool) -> list[Tried]:
    """The best mend, and then those of other causes that the data support nearly as well."""
    ranked = _of_the_risks(trial, barred, with_records)
    return ranked if OVERDISPERSED.cause in barred else with_dispersion(trial, ranked)


def _of_the_risks(trial: Trial, barred: Collection[Cause], with_records: bool) -> list[Tried]:
    if not with_records:
        return _close(tried_changes(trial, barred))
    wild = wild_record(trial)
    if wild is not None and (ranked := _beside_record(trial, wild, barred)):
        return ranked
    changes = tried_changes(trial, barred)
    # A fit that gains twice what any row could does not rest on one. A score may.
    is_fitted = bool(changes) and changes[0].after is not None
    surprising = surprising_record(trial, least=changes[0].gain / 2 if is_fitted else 0.0)
    if surprising is not None and (ranked := _beside_record(trial, surprising, barred)):
        return ranked
    records = [record for record in (wild, surprising) if record is not None]
    return _close(sorted([*changes, *records], key=lambda each: -each.evidence))


def _beside_record(trial: Trial, record: Tried, barred: Collection[Cause]) -> list[Tried]:
    """A square can soak up one wild row, so changes are judged by what they gain without it.

    Empty if the rows do not pay, or hold so many subjects that a term may fairly rest on them.
    """
    assert record.after is not None
    subjects = trial.origin.trials[list(record.mend.rows)].sum()
    if record.evidence <= 0 or subjects > _SMALL_SHARE * trial.patterns.n_subjects:
        return []
    try:
        cleaned = _close(tried_changes(record.after, barred, least=0.0))
    except Undefined:
        return []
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
        if each.evidence >= plausible[0].evidence - CLOSE:
            causes.setdefault(each.mend.cause, each)
    return list(causes.values())[: 1 + _MOST_RIVALS]
