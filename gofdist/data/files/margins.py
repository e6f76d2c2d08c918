"""The totals of a cross-table, which must not be taken for counts."""

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.files import headings
from gofdist.data.files.lines import Lines, odds_against_chance
from gofdist.errors import InputError

# Small counts often add up by chance. A sum is striking from these odds, or this many subjects.
_STRIKING_ODDS = 100
_STRIKING_SUBJECTS = 20
_CONVINCING_ODDS = 10**7  # which outweigh a label that names a category
_MOST_WITH_SUBTOTALS = 40  # lines


def without_totals(rows: Lines, totals: str, warnings: list[str]) -> Lines:
    """Leave out what is surely a total, and refuse what probably is. `totals` is the option."""
    if totals == "keep":
        return rows
    sides = rows, rows.turned()
    ends_in_sum = [len(lines) - 1 in sums(lines.values) for lines in sides]
    dropped = []
    for lines in sides:
        places = _named_totals(lines, totals)
        if not places and all(ends_in_sum) and not lines.side.labels[-1]:
            places = [len(lines) - 1]
        dropped.append(places)
    for lines, places in zip(sides, dropped, strict=True):
        # --totals drop means the last line, if that is a sum, before one that is so by chance.
        places += _unnamed_totals(lines, places, totals, any(ends_in_sum), warnings)
        if places:
            warnings.append(
                f"Left out the totals in {lines.named(places)}. To keep them, give --totals keep."
            )
    total_rows, total_columns = dropped
    return rows.without(total_rows).turned().without(total_columns).turned()


def _named_totals(lines: Lines, totals: str) -> list[int]:
    """Find the lines labelled as totals. A doubtful word, such as N, must fit the counts."""
    labels, values, word = lines.side.labels, lines.values, lines.side.word
    are_sums = sums(values)
    places = []
    for at, label in enumerate(labels):
        is_sure = headings.is_total(label, labels)
        if not is_sure and not headings.may_be_total(label, labels):
            continue
        is_at_end = at in (0, len(lines) - 1)
        is_largest = len(lines) > 1 and not (values[at] < values).any()
        if at in are_sums or (is_sure and is_at_end) or is_largest:
            places.append(at)
    wrong = [at for at in places if at not in are_sums]
    if wrong and totals == "auto":
        raise InputError(
            f"The {lines.named(wrong[:1])} is not the sum of the others. Give one table, with a "
            f"{word} for each outcome, and correct any total; or give --totals drop or --totals "
            "keep."
        )
    return places


def _unnamed_totals(
    lines: Lines, named: list[int], totals: str, ends_in_sum: bool, warnings: list[str]
) -> list[int]:
    """Find the sums that no label marks. --totals drop leaves them out; else refuse or warn."""
    places = [at for at in range(len(lines)) if at not in named]
    lines = lines.without(named)
    values, labels = lines.values, lines.side.labels
    are_sums, subtotals = sums(values), _subtotals(values)
    is_category = headings.categories(labels) if are_sums or subtotals else []
    dropped = []
    for at in sorted({*are_sums, *subtotals}):
        odds = odds_against_chance(values[at])
        is_margin = at in are_sums and not named
        if is_category[at]:
            is_likely = is_margin and odds >= _CONVINCING_ODDS
        elif is_margin:
            odds *= (len(lines) - 2) ** 2  # one category seldom outweighs several
            if sum(is_category) == len(lines) - 1:  # its label is the odd one out
                odds *= 4
            is_large = odds >= _STRIKING_ODDS or np.nansum(values[at]) >= _STRIKING_SUBJECTS
            is_likely = is_large or (any(labels) and not labels[at])
        else:  # a table has many places for a subtotal
            is_large = odds >= _STRIKING_ODDS * len(lines) ** 3
            is_likely = is_large or headings.is_total(labels[at], labels)
        fact = f"The {lines.named([at])} is the sum of {'the ' if is_margin else 'some '}others."
        is_notable = is_margin or (odds >= _STRIKING_ODDS and not is_category[at])
        if totals == "drop":
            if is_likely or (is_notable and (at == len(lines) - 1 or not ends_in_sum)):
                dropped.append(places[at])
        elif is_likely:
            raise InputError(f"{fact} Give --totals drop to leave it out, or --totals keep.")
        elif is_notable:
            warnings.append(f"{fact} It was kept; --totals drop leaves it out.")
    return dropped


def sums(values: Floats) -> list[int]:
    """Find the lines that are the sum of the others. A total may come twice, or lack a corner."""
    whole = values.sum(axis=0)
    is_known = ~np.isnan(whole)
    if len(values) < 3 or not whole[is_known].any():
        return []
    values, whole = values[:, is_known], whole[is_known]
    twice = np.flatnonzero((3 * values == whole).all(axis=1)).tolist()
    once = np.flatnonzero((2 * values == whole).all(axis=1)).tolist()
    return once or (twice if len(twice) == 2 and len(values) > 3 else [])


def _subtotals(values: Floats) -> list[int]:
    """Find the lines that are the sum of two or more just before them, or just after."""
    if len(values) > _MOST_WITH_SUBTOTALS:
        return []
    return [
        at
        for at, line in enumerate(values)
        for run in (values[:at][::-1], values[at + 1 :])
        if line.any() and (run.cumsum(axis=0)[1:] == line).all(axis=1).any()
    ]
