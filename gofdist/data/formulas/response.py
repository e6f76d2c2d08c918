"""Events and trials, from any form of response."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from gofdist.arrays import Bools, Floats, Ints
from gofdist.data import limits
from gofdist.data.column import Column, number_label
from gofdist.data.formulas.design import nearest_decimals
from gofdist.data.formulas.formula import Response
from gofdist.data.formulas.syntax import quoted
from gofdist.data.options import DataOptions
from gofdist.data.patterns import POISSON
from gofdist.errors import InputError

Place = Callable[[int], str]  # a row's position -> where the user finds it

# Pairs whose second label is the event beyond doubt. With 'dead' and 'alive' it could be either.
_PAIRS = (
    ("0", "1"),
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("negative", "positive"),
    ("absent", "present"),
)
_NUMBER = r"-?\d+(?:\.\d+)?"
_COMPARISON = re.compile(r"([<>!]=|[<>]|==?)(.+)")
_SEVERAL = (
    "For several outcomes use `gofdist exact --family multinomial`, or for a cross-table "
    "`gofdist fisher`."
)


def read_response(
    response: Response, columns: Mapping[str, Column], event: str | None, place: Place
) -> tuple[Ints, Ints, str | None]:
    """Return each row's events and trials, and the label that is the event, if any."""
    parts = _evaluate(response, columns)
    names = [part.text for part in response.parts]
    if response.form == "binary":
        _refuse(~np.isfinite(parts[0].values), parts[0].values, names[0], place, "")
        events, label = _binary(parts[0], names[0], event, place)
        return events, np.ones_like(events), label
    if event is not None:
        raise InputError(
            "--event is for a response with one row per subject, not for counts. Leave it out: "
            "the events are the first count in the response."
        )
    if len(parts) > 2:
        raise InputError(f"The response has {len(parts)} counts. {_SEVERAL}")
    roles = ("events", response.form)
    names = [
        name if part.is_name else f"the number of {role} in {name}"
        for name, part, role in zip(names, response.parts, roles, strict=True)
    ]
    events, second = (whole_counts(parts[at].values, names[at], place) for at in (0, 1))
    if response.form == "failures":
        return events, events + second, None
    if (events > second).any():
        row = int(np.argmax(events > second))
        raise InputError(
            f"There are more events than trials in {place(row)}: {names[0]} is {events[row]} and "
            f"{names[1]} is {second[row]}. If the second counts failures, write "
            "cbind(events, failures)."
        )
    return events, second, None


def read_counts(
    response: Response, columns: Mapping[str, Column], options: DataOptions, place: Place
) -> tuple[Ints, tuple[str, ...], Ints]:
    """Read a Poisson or multinomial response.

    Returns the counts (rows x outcomes), the outcomes' names, and each row's frequency.
    """
    parts = _evaluate(response, columns)
    n_rows = len(parts[0].values)
    names = tuple(part.text for part in response.parts)
    if options.event is not None:
        raise InputError(f"--event is for two outcomes, and not for the {options.family} family.")
    frequencies = np.ones(n_rows, np.int64)
    if options.weights:
        frequencies = _frequencies(columns[options.weights], options.weights, place)
    if options.family == POISSON and response.form != "binary":
        raise InputError(
            "A Poisson response is one count. For a rate, write count ~ x + offset(log(exposure))."
        )
    if options.family == POISSON or response.form == "failures":
        counts = [whole_counts(part.values, names[at], place) for at, part in enumerate(parts)]
        return np.column_stack(counts), names, frequencies
    if response.form == "trials":
        events, trials, _ = read_response(response, columns, None, place)
        return np.column_stack([trials - events, events]), ("failure", "event"), frequencies
    _refuse(parts[0].values % 1 != 0, parts[0].values, names[0], place, "That is not a level.")
    factor = parts[0].as_factor()
    levels = factor.labels or ()
    limits.require("cells in the design", n_rows * len(levels), limits.DESIGN_CELLS)
    return (factor.values[:, None] == np.arange(len(levels))).astype(np.int64), levels, frequencies


def as_proportions(
    response: Response, columns: Mapping[str, Column], weights: str | None, place: Place
) -> tuple[Ints, Ints] | None:
    """Return events and trials from R's proportions with weights. None for any other form."""
    if weights is None or response.form != "binary":
        return None
    (column,) = _evaluate(response, columns)
    shares = column.values
    if column.labels or not ((shares >= 0) & (shares <= 1)).all() or not (shares % 1).any():
        return None
    trials = _frequencies(columns[weights], weights, place)
    events = np.rint(shares * trials)
    decimals = next((d for d in range(1, 9) if (shares.round(d) == shares).all()), 9)
    unit = 10.0**-decimals
    gaps = np.abs(shares * trials - events)
    # Rounding may explain a gap, if only one count rounds to the share.
    is_told = (gaps <= 1e-6) | ((gaps <= 0.5001 * unit * trials) & (gaps < 1 - 0.5 * unit * trials))
    cure = (
        f"With --weights it is read as a proportion of {weights}, but it fits no one whole number "
        "of events. Give the counts, as events/trials."
    )
    _refuse(~is_told, shares, response.parts[0].text, place, cure)
    return events.astype(np.int64), trials


def _frequencies(weights: Column, name: str, place: Place) -> Ints:
    values, name = weights.values, f"the weight {name}"
    cure = (
        "Weights here are frequencies, and so whole numbers. Sampling weights are not frequencies "
        "and must not be rounded: these tests do not hold for a weighted survey."
    )
    with np.errstate(invalid="ignore"):
        _refuse((values > 0) & (np.abs(values - np.rint(values)) > 1e-9), values, name, place, cure)
    return whole_counts(values, name, place)


def weighted(
    events: Ints, trials: Ints, weights: Column, name: str, place: Place
) -> tuple[Ints, Ints]:
    """Multiply events and trials by frequency weights, which must be whole numbers."""
    frequencies = _frequencies(weights, name, place)
    limits.require("subjects", int(weights.values @ trials), limits.SUBJECTS)
    return events * frequencies, trials * frequencies


def whole_counts(values: Floats, name: str, place: Place) -> Ints:
    """Convert to integers, refusing what is negative, huge or not within 1e-9 of whole."""
    whole = np.rint(values)
    if not ((whole == values) & (whole >= 0) & (whole <= limits.SUBJECTS)).all():
        _refuse(~(np.abs(values) <= limits.SUBJECTS), values, name, place, "That is not a count.")
        _refuse(values < 0, values, name, place, "A count cannot be negative.")
        cure = "Counts must be whole numbers, not proportions or percentages."
        _refuse(np.abs(values - whole) > 1e-9, values, name, place, cure)
    return whole.astype(np.int64)


def _refuse(bad: Bools, values: Floats, name: str, place: Place, cure: str) -> None:
    """Raise an error that names the first bad row and its value, if there is one."""
    if bad.any():
        row = int(np.argmax(bad))
        value = number_label(float(values[row]))
        raise InputError(f"In {place(row)}, {name} is {value}. {cure}".strip())


def _evaluate(response: Response, columns: Mapping[str, Column]) -> list[Column]:
    """Compute each part of the response, with a value in every row."""
    n_rows = len(columns[response.columns[0]].values)
    parts = []
    for part in response.parts:
        if part.is_name:
            parts.append(columns[part.tree.value])
            continue
        values = part.evaluate({name: columns[name].shown() for name in part.variables})
        if values.dtype.kind != "f":
            raise InputError(f"The response {part.text} must give numbers.")
        parts.append(Column(nearest_decimals(np.broadcast_to(values, n_rows))))
    return parts


def _binary(column: Column, name: str, event: str | None, place: Place) -> tuple[Ints, str | None]:
    """Code two outcomes as 1 for the event and 0, and return the event's label if it has one."""
    values = column.values
    if event is None and column.labels is None and ((values == 0) | (values == 1)).all():
        return values.astype(np.int64), column.code_names.get(1.0)
    factor = column.as_factor()
    labels = factor.labels or ()
    if column.code_names and all(float(label) in column.code_names for label in labels):
        labels = tuple(column.code_names[float(label)] for label in labels)
    listed = ", ".join(labels[:8]) + (f", ... ({len(labels):,} in all)" if len(labels) > 8 else "")
    if len(labels) > 2 or (event is None and (values != np.rint(values)).any()):
        rarest = int(np.argmin(np.bincount(factor.values.astype(np.int64))))
        where = place(int(np.argmax(factor.values == rarest)))
        test = _condition(factor, name, event or (factor.labels or ())[-1])
        if event:
            raise InputError(
                f"--event picks one of two outcomes, but {name} holds {listed}; {labels[rarest]} "
                f"is in {where}. To count some against the rest, leave out --event and write "
                f"{test} ~ ...; name a code for no answer with --missing."
            )
        raise InputError(
            f"The response {name} must hold two outcomes, but holds {listed}; {labels[rarest]} is "
            f"in {where}. For counts, write events/trials ~ ...; to count one value against "
            f"the rest, write {test} ~ ...; name a code for no answer with --missing. " + _SEVERAL
        )
    if event is None:
        present = {label.casefold() for label in labels}
        event = next((yes for no, yes in _PAIRS if present <= {no, yes}), None)
        if event is None:
            raise InputError(
                f"The response {name} holds {listed}. Say which is the event with --event, "
                f"as in --event {labels[-1]!r}."
            )
        if event not in present:
            return np.zeros(len(values), dtype=np.int64), event
    level = factor.level(event)
    if level is None:
        cure = "Write " + " or ".join(f"--event {label!r}" for label in labels)
        if _COMPARISON.search(event):
            test = _condition(factor, name, event)
            cure = f"For a condition, leave out --event and write {test} ~ .."
        raise InputError(
            f"The event {event!r} does not occur in {name}, which holds {listed}. --event takes "
            f"one label of the response. {cure}."
        )
    return (factor.values == level).astype(np.int64), labels[level]


def _condition(factor: Column, name: str, event: str) -> str:
    """Write the response that was meant by an event such as 3, '2,3', '>=2' or 'y==1'."""
    labels = factor.labels or ()
    operator, rest = "==", event
    if comparison := _COMPARISON.search(event):
        operator = "==" if comparison[1] == "=" else comparison[1]
        rest = comparison[2].strip()
    is_numeric = all(re.fullmatch(_NUMBER, label) for label in labels)
    if is_numeric and comparison and re.fullmatch(_NUMBER, rest):
        return f"I({quoted(name)} {operator} {rest})"
    places = [factor.level(word.strip(" '\"")) for word in re.split(r"[,;|]", rest)]
    chosen = [labels[place] for place in places if place is not None] or labels[-1:]
    listed = ", ".join(label if is_numeric else repr(label) for label in chosen)
    if len(chosen) > 1:
        return f"I({quoted(name)} %in% c({listed}))"
    return f"I({quoted(name)} {'!=' if operator == '!=' else '=='} {listed})"
