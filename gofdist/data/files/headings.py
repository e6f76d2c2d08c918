"""What the label of a row or column of a cross-table says of the figures under it."""

import re
from collections.abc import Sequence

from gofdist.data.column import folded
from gofdist.data.files.words import is_total_word

# After a digit, as in '5% dextrose', the sign is part of a category's name.
_PERCENT = re.compile(r"(?<![\d ]) ?%|(?<![a-z])(per ?cent(age)?s?|pct|perc|prozent)(?![a-z])")
_STATISTIC = re.compile(r"\b(prop(ortions?)?|share|rate$|expected|residual|deviation|chi-square)\b")
_COUNT = re.compile(r"(?i:counts?|_?freq\.?|frequency|observed|number|no\.|n)")
_COUNT_AT_END = re.compile(rf"(^|[ ,]+){_COUNT.pattern}$")
_WITH_PERCENT = re.compile(rf"\b{_COUNT.pattern},? ?[(\[]%")
_NO_LABEL = re.compile(r"\[\d*,\d*\]|[VX]\d+|Unnamed: \d+")
_NUMBERED = re.compile(r"(.*?)(\d+\+?|\b[ivx]+|(?<![a-z])[a-h])")
_EVERYONE = frozenset(
    """all overall n trials size patients subjects participants people persons animals sample
    number count enrolled randomised randomized analysed analyzed tested examined denominator tot
    margin marginal""".split()  # noqa: SIM905
)
_FILLERS = frozenset(["no", "of", "in", "the", "per", "group", "groups", "arm", "arms", "row"])
# Beside one of these, the word names a category.
_RIVALS = {
    "n": "y|yes",
    "all": "aml|cll|cml",
    "patients": r".*(control|healthy|relative|volunteer|carer|staff|doctor|nurse).*",
}
_CATEGORIES = frozenset(
    """yes no maybe unsure unknown missing other none mild moderate severe better same worse
    improved unchanged worsened low medium middle high poor fair good excellent never former
    current sometimes often always agree neutral disagree positive negative alive dead died
    survived lost success failure present absent male female placebo control drug""".split()  # noqa: SIM905
)


def is_percent(label: str) -> bool:
    """Tell whether a label names per cents. 'n (%)' does not: it names counts."""
    return _PERCENT.search(folded(label)) is not None and not _WITH_PERCENT.search(label)


def is_statistic(label: str) -> bool:
    """Tell whether a label may name per cents, expected counts, residuals or the like.

    This alone proves nothing: 'As expected' is an outcome.
    """
    return is_percent(label) or _STATISTIC.search(folded(label)) is not None


def is_count_word(label: str) -> bool:
    return _COUNT.fullmatch(label) is not None


def names_figures(label: str) -> bool:
    """Tell whether a label names a kind of figure, such as 'n' or '%', and not a category."""
    return is_count_word(label) or is_statistic(label)


def without_count_word(label: str) -> str:
    return _COUNT_AT_END.sub("", label) or label


def is_stand_in(label: str) -> bool:
    """Tell whether R or pandas made a label up, such as V1, for want of one."""
    return _NO_LABEL.fullmatch(label) is not None


def is_total(label: str, labels: Sequence[str]) -> bool:
    """Tell whether a label surely names a total, given all the labels of its side."""
    return is_total_word(label) or (label == "N" and "n" in labels)


def may_be_total(label: str, labels: Sequence[str]) -> bool:
    """Tell whether a label is a word for everyone, such as 'All' or 'No. of patients'."""
    words = set(re.findall(r"\w+", re.sub(r"\(.*\)", "", folded(label)))) - _FILLERS
    if not words or not (words <= _EVERYONE or "total" in words) or labels.count(label) > 1:
        return False
    name, others = folded(label), set(map(folded, labels))
    if name == "n" and "no" in others:
        return True
    rival = _RIVALS.get(name, rf"(not|non|un)\W?{re.escape(name)}")
    return not any(re.fullmatch(rival, other) for other in others)


def categories(labels: Sequence[str]) -> list[bool]:
    """Mark the labels that surely name a category: a usual word, or a series like 'Stage 2'."""
    names = list(map(folded, labels))
    stems = [match[1] if (match := _NUMBERED.fullmatch(name)) else None for name in names]
    return [
        name in _CATEGORIES or (stem is not None and stems.count(stem) > 1)
        for name, stem in zip(names, stems, strict=True)
    ]
