"""What a word in a cell means: a missing value, a total, or a number in disguise."""

import re
from collections.abc import Sequence

from gofdist.data.column import tidy

ALWAYS_MISSING = {"na", "n/a", "#n/a", "n.a.", "<na>", "nan", "-nan", "null", "#null!", ".", "\\n"}
# These could be real labels, such as a treatment of 'none' or a stain of '-'.
MISSING_AMONG_NUMBERS = {"-", "--", "---", "\u2013", "\u2014", "?", "none", "missing"}
_LETTER_CODE = re.compile(r"\.[a-z_]")  # the special missing values of Stata and SAS
GENOTYPE = re.compile(r"([a-z])/?\1", re.IGNORECASE)
_DIGITS = re.compile(r"[+-]?\d[\d.,]*")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b|(\d+ days?,? )?\d{1,2}:\d\d")
_TOTAL = re.compile(
    r"\W*(grand |sub-?|row |col(umn)? )?"
    r"(totals?|totale?|totaal|totalt|sum|summe|somme|suma|gesamt|insgesamt)\b",
    re.IGNORECASE,
)


def is_total_word(text: object) -> bool:
    return isinstance(text, str) and _TOTAL.match(tidy(text)) is not None


def is_missing(text: str) -> bool:
    return text in ALWAYS_MISSING or _LETTER_CODE.fullmatch(text) is not None


def disguised_numbers(words: Sequence[str]) -> str | None:
    """Say what labels such as '5 mg' or '2020-01-31' really are. None for true labels."""
    if all(_DATE.match(word) for word in words):
        return "dates or times"
    shapes = {_DIGITS.sub("\0", word.casefold()) for word in words}
    if len(words) > 1 and len(shapes) == 1:
        before, _, after = shapes.pop().partition("\0")
        is_unit = "\0" not in after and not re.search(r"\w", before) and after not in ("th", "")
        if is_unit or (not after and re.fullmatch(r"-?[$\u20ac\xa3\xa5] ?", before)):
            return "numbers with a unit"
    return None
