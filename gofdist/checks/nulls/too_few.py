"""When drawn outcomes are too few for a p-value, and what to tell the user then.

A draw that is separated is of no use, and with many small levels nearly every one is.
"""

from gofdist.data.patterns import Patterns

FEWEST_DRAWS = 19  # with fewer, no p-value could reach 5%
ENOUGH_DRAWS = 100  # for a p-value, however many others had to be passed over
_MANY_LEVELS = 5


def are_too_few(n_usable: int, n_wanted: int) -> bool:
    return n_usable < max(FEWEST_DRAWS, min(ENOUGH_DRAWS, n_wanted // 2))


def widest_term(patterns: Patterns) -> tuple[str, int]:
    """The term with the most columns, and their number."""
    widths = {term: len(columns) for term, columns in patterns.terms.items()}
    return max(widths.items(), key=lambda pair: pair[1], default=("", 0))


def cure_for_too_few(patterns: Patterns) -> str:
    widest, width = widest_term(patterns)
    if width < _MANY_LEVELS:
        return (
            "The model has too many terms for these data: drop some, use --conditional, or give "
            "matched sets to --strata."
        )
    return (
        f"If {widest} stands for matched sets or other small groups, take it out of the formula "
        "and give its column to --strata."
    )
