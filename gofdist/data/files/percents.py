"""The per cents of a cross-table, and other figures that are worked out from its counts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from gofdist.arrays import Bools, Floats
from gofdist.data.files import headings
from gofdist.data.files.figures import decimals, is_signed, parts
from gofdist.data.files.lines import Lines, odds_against_chance
from gofdist.data.files.margins import sums
from gofdist.errors import InputError

_STRIKING_ODDS = 1_000  # against whole numbers matching per cents by chance
_LONGEST_PERIOD = 4  # lines: a count, and its row, column and cell per cents
ONLY_PERCENTS = "The table holds per cents, and no counts. The test needs the numbers of subjects."


def without_brackets(rows: Lines, warnings: list[str]) -> Lines:
    """Of cells such as '9 (60%)' or '60 (9)', keep the count."""
    is_pair = rows.where(lambda cell: bool(parts(cell)[1]))
    if not is_pair.any():
        return rows
    before, after = np.frompyfunc(parts, 1, 2)(rows.cells)
    first, second = replace(rows, cells=before), replace(rows, cells=after)
    # A cell that stands alone is a count, whichever part the others have theirs in.
    swapped = replace(rows, cells=np.where(is_pair, after, rows.cells))
    outside = replace(rows, cells=np.where(is_pair, before, ""))
    is_usual = _are_percents_of(second, first)
    could_swap = all(map(str.isdigit, after[is_pair]))
    if could_swap and (
        outside.where(is_signed).any() or (not is_usual and _are_percents_of(outside, swapped))
    ):
        warnings.append("Read the counts in brackets, and left out the per cents before them.")
        return swapped
    if is_usual:
        warnings.append("Left out the per cents beside the counts.")
    else:
        _refuse_share_of_total(first, second, is_pair)
        warnings.append(
            "Left out the figures in brackets. They are not per cents of these counts: check that "
            "each subject is counted in exactly one cell."
        )
    return first


def without_marked(lines: Lines, warnings: list[str]) -> Lines:
    """Leave out the lines that their signs, or their labels and decimals, show to be no counts."""
    labels = lines.side.labels
    is_signed_cell = lines.where(is_signed)
    has_decimals = lines.where(lambda cell: decimals(cell) > 0)
    is_bare = np.isin(lines.values, (0, 100)) | np.isnan(lines.values)  # may lack either mark
    # Stata, SAS and CrossTable print each cell's statistics below it, on lines with no label.
    has_total = any(headings.is_total(label, labels) for label in labels)
    is_stacked = lines.side.word == "row" and has_total and labels.count("") > 1
    has_plain = bool(len(lines)) and not has_decimals[0].any()

    def is_marked(at: int) -> bool:
        if _is_all(is_signed_cell[at], is_bare[at]):
            return True
        if labels[at]:
            says_so = headings.is_statistic if has_plain else headings.is_percent
            return says_so(labels[at]) and bool(has_decimals[at].any())
        is_decimal = _is_all(has_decimals[at], is_bare[at])
        return has_plain and bool(labels[0]) and (is_stacked or is_decimal)

    marked = [at for at in range(len(lines)) if is_marked(at)]
    if marked and len(marked) == len(lines):
        raise InputError(ONLY_PERCENTS)
    return _left_out(lines, marked, warnings)


def without_labelled(lines: Lines, totals: str, warnings: list[str]) -> Lines:
    """Leave out the lines whose label or fractions suggest per cents, if the counts bear it out."""
    labelled = [at for at, label in enumerate(lines.side.labels) if headings.is_percent(label)]
    suspects = {*labelled, *np.flatnonzero((lines.values % 1 > 0).any(axis=1)).tolist()}
    if suspects and (places := _worked_out(lines, suspects, _slack(lines))):
        return _left_out(lines, places, warnings)
    if not labelled or totals == "keep":
        return lines
    if len(labelled) == len(lines):
        raise InputError(ONLY_PERCENTS)
    doubt = "are labelled as per cents, but do not follow from the other counts"
    return _settled(lines, labelled, doubt, totals, warnings)


def without_unmarked(lines: Lines, totals: str, warnings: list[str]) -> Lines:
    """Deal with whole numbers that only arithmetic shows to be per cents.

    Counts may match by chance, so they are refused or left out only if the match is striking.
    """
    if totals == "keep" or sums(lines.values):
        return lines
    slack = _slack(lines)
    rounded = _worked_out(lines, set(), slack * 0.501)
    places = rounded or _worked_out(lines, set(), slack)
    if not places:
        return lines
    labels = lines.side.labels
    is_category = headings.categories(labels)
    n_expected = (len(lines) - 1) // 2 + (1 if len(places) == 1 else 0)
    are_few = len(places) < n_expected and places != [len(lines) - 1]
    are_categories = all(is_category[at] and labels.count(labels[at]) == 1 for at in places)
    # Each of these makes chance the likelier cause, so that more evidence is needed.
    n_doubts = sum([not rounded, are_few, are_categories])
    is_striking = odds_against_chance(lines.values[places]) >= _STRIKING_ODDS * 3_000**n_doubts
    if not is_striking and not all(headings.is_statistic(labels[at]) for at in places):
        return lines
    doubt = f"seem to be per cents, which the other {lines.side.word}s give"
    return _settled(lines, places, doubt, totals, warnings)


def _settled(
    lines: Lines, places: list[int], doubt: str, totals: str, warnings: list[str]
) -> Lines:
    """Leave out doubtful lines if --totals says so, and else refuse the table."""
    if totals == "auto":
        raise InputError(
            f"The figures in {lines.named(places)} {doubt}. Give --totals drop to leave them out, "
            "or --totals keep if they are counts."
        )
    return _left_out(lines, places, warnings)


def doubt_hundreds(rows: Lines, title: str, warnings: list[str]) -> None:
    """Refuse or warn of figures that add up to 100, the only sign of a table of per cents."""
    for _ in ("rows", "columns"):
        labels = rows.side.labels
        totals = [at for at, label in enumerate(labels) if headings.is_total(label, labels)]
        rows = rows.without(totals).turned()
    values = rows.values
    by_row, by_column, in_all = (
        bool((np.abs(values.sum(axis) - 100) <= size / 2).all())
        for axis, size in ((1, values.shape[1]), (0, len(values)), (None, values.size))
    )
    if min(values.shape) < 2 or not (by_row or by_column or in_all):
        return
    if headings.is_percent(title) or rows.where(lambda cell: decimals(cell) == 2).all():
        raise InputError(f"{ONLY_PERCENTS} If these are counts, give --totals keep.")
    if by_row or by_column:
        word = "row" if by_row else "column"
        warnings.append(
            f"Each {word} adds up to about 100. They were read as counts, not per cents."
        )


def _is_all(has_mark: Bools, is_bare: Bools) -> bool:
    """Tell whether some cells have a mark, and all the others could do without it."""
    return bool(has_mark.any() and (has_mark | is_bare).all())


def _left_out(lines: Lines, places: list[int], warnings: list[str]) -> Lines:
    """Drop lines of per cents with a warning, unless they show a total among the rest."""
    if not places:
        return lines
    counts = lines.without(places)
    for at in places:
        _refuse_total(counts, lines, at)
    is_unlabelled = any(lines.side.labels) and not any(lines.side.labels[at] for at in places)
    named = f"the {lines.side.word}s with no label" if is_unlabelled else lines.named(places)
    warnings.append(f"Left out the per cents or other statistics in {named}.")
    return counts


def _refuse_share_of_total(counts: Lines, percents: Lines, is_pair: Bools) -> None:
    """Apply `_refuse_total` to each row and column in which every count has a per cent."""
    for lines, shares, has_share in (
        (counts, percents, is_pair),
        (counts.turned(), percents.turned(), is_pair.T),
    ):
        for at in np.flatnonzero(has_share.all(axis=1)).tolist():
            _refuse_total(lines, shares, at)


def _refuse_total(two: Lines, shares: Lines, at: int) -> None:
    """Refuse two lines of counts if line `at` of `shares` gives one as per cents of the other."""
    if len(two) != 2:
        return
    percents, slack = shares.values[at], _slack(shares)[at]
    ratios = _ratios(two.values)
    is_share = _matching(ratios, percents, slack) | _matching(ratios / 100, percents, slack / 10)
    if is_share.any() and not _matching(_percents(two.values), percents, slack).any():
        raise InputError(
            f"By the per cents, the {two.named([1 - int(is_share.argmax())])} holds totals. Give "
            f"a {two.side.word} for each outcome: those with the event, and those without."
        )


def _worked_out(lines: Lines, no_counts: set[int], slack: Floats) -> list[int]:
    """Find the lines of per cents, in the likeliest layout whose counts explain all the rest.

    `no_counts` are lines known not to be counts, and `slack` is each cell's allowed error.
    """
    values = lines.values
    has_fraction = (values % 1 > 0).any()  # then proportions are looked for too
    best: list[int] = []
    best_odds = 0.0
    for places in _layouts(len(lines), no_counts):
        counts = values[places]
        total = counts.sum(axis=0, keepdims=True)
        percents = _percents(counts)
        if len(places) == 2:
            percents = np.vstack([percents, _ratios(counts)])
        explained = []
        for at in sorted(set(range(len(lines))).difference(places)):
            line = values[at]
            if at not in no_counts and _matching(total, line, np.array(0.5)).any():
                continue
            is_explained = _matching(percents, line, slack[at]).any() or (
                has_fraction and _matching(percents / 100, line, np.minimum(slack[at], 0.05)).any()
            )
            if not is_explained:
                break
            explained.append(at)
        else:
            if explained and (odds := odds_against_chance(values[explained])) > best_odds:
                best, best_odds = explained, odds
    return best


def _layouts(size: int, no_counts: set[int]) -> Iterator[list[int]]:
    """Yield the sets of lines that may be the counts: a block, or lines at even steps."""
    ends = {*range(_LONGEST_PERIOD), *range(size - _LONGEST_PERIOD - 1, size + 1)}
    ends |= {size // part + shift for part in (2, 3) for shift in (-1, 0, 1)}
    runs = {
        range(start, stop, step)
        for start, stop in combinations(sorted(end for end in ends if 0 <= end <= size), 2)
        for step in range(1, _LONGEST_PERIOD + 1)
    }
    rest = [at for at in range(size) if at not in no_counts]
    for places in [rest, *sorted(map(list, runs))]:
        if 1 < len(places) < size and no_counts.isdisjoint(places):
            yield places


def _percents(counts: Floats) -> Floats:
    """Compute every line of per cents that lines of counts, or their total, can give.

    A sum along a line is twice too large if the line holds its own total.
    """
    total = counts.sum(axis=0, keepdims=True)
    lines = np.vstack([counts, total])
    along, whole = np.nansum(lines, axis=1, keepdims=True), np.nansum(total)
    bases = [total, along, whole]
    if sums(counts.T):
        bases += [along / 2, whole / 2]
    return np.vstack([100 * lines / np.maximum(base, 0.5) for base in bases])


def _ratios(two: Floats) -> Floats:
    """Give each of two lines as per cents of the other; infinite if that cannot be its total."""
    ratios = 100 * two / np.maximum(two[::-1], 0.5)
    return np.where((two <= two[::-1]).all(axis=1, keepdims=True), ratios, np.inf)


def _slack(lines: Lines) -> Floats:
    """Allow a unit in each figure's last place: per cents are also cut, or made to add to 100."""
    places = np.array([decimals(cell) for cell in lines.cells.flat]).reshape(lines.cells.shape)
    return 0.999 * 10.0 ** -np.minimum(places, 6)


def _matching(candidates: Floats, line: Floats, slack: Floats) -> Bools:
    """Mark the candidates (one in each row) that the line could be. A gap matches anything."""
    is_known = ~np.isnan(line)
    is_near = (np.abs(candidates - line) < slack) | ~is_known
    return np.asarray(is_near.all(axis=1) & is_known.any())


def _are_percents_of(percents: Lines, counts: Lines) -> bool:
    """Tell whether figures are row, column or overall per cents of counts, with any totals."""
    values = counts.values
    rows, columns = (np.nansum(values, axis, keepdims=True) for axis in (1, 0))
    whole = rows.sum()
    bases = rows, rows / 2, columns, columns / 2, whole, whole / 2, whole / 4
    shares = np.array([(100 * values / np.maximum(base, 0.5)).ravel() for base in bases])
    return bool(_matching(shares, percents.values.ravel(), _slack(percents).ravel()).any())
