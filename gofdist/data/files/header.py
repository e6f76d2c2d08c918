"""Where the table is among the rows of a text file or a sheet: titles, header, body and notes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from gofdist.data.column import loose, tidy
from gofdist.data.files import numerals
from gofdist.errors import InputError

Row = Sequence[Any]  # strings, and in a sheet also numbers and None

HEAD_ROWS = 100  # the header must be among these


@dataclass(frozen=True)
class Header:
    """A row that may hold the columns' names. The greater its `merit`, the likelier."""

    position: int
    n_wanted: int  # how many of the wanted names it holds
    width: int

    @property
    def merit(self) -> tuple[int, bool]:
        return self.n_wanted, self.width > 1


def find_header(rows: Sequence[Row], wanted: Sequence[str], fixed: bool = False) -> Header:
    """Find the row with most of the wanted names, or else the first as wide as the body.

    With `fixed`, it is the first row that is not blank.
    """
    keys = set(map(loose, wanted))
    if rows and len(keys) > 1 and set(wanted).issubset(rows[0]) and len(rows[0]) == len(rows[-1]):
        return Header(0, len(keys), _width(rows[0]))
    filled = [at for at, row in enumerate(rows[:HEAD_ROWS]) if not is_blank(row)]
    best = None
    for at in filled:
        n_held = len(keys.intersection(loose(cell) for cell in rows[at] if isinstance(cell, str)))
        header = Header(at, n_held, _width(rows[at]))
        below = next((_width(rows[later]) for later in filled if later > at), 0)
        # A title can hold the names too, but its words seldom match the cells below in number.
        if fixed or (keys and n_held == len(keys) and below - header.width in (0, 1)):
            return header
        if n_held and (best is None or n_held > best.n_wanted or n_held == len(keys)):
            best = header
    if best is not None or not filled:
        return best or Header(0, 0, 0)
    usual = Counter(_width(rows[at]) for at in filled).most_common(1)[0][0]
    at = next(at for at in filled if _width(rows[at]) >= max(usual - 1, min(usual, 2)))
    return Header(at, 0, _width(rows[at]))


def header_names(row: Row) -> list[str]:
    names = ["" if cell is None else tidy(str(cell)) for cell in row[: _width(row)]]
    if all(not name[:1].isalpha() and numerals.readings(name) for name in names):
        raise InputError(
            "The data have no header: the first row holds only numbers. Add a row of column names."
        )
    return names


def is_blank(row: Row) -> bool:
    return all(map(_is_empty, row))


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _width(row: Row) -> int:
    """Count the cells up to the last that is not empty."""
    width = len(row)
    while width and _is_empty(row[width - 1]):
        width -= 1
    return width


def split_body(
    header: Row, rows: Sequence[Row], numbers: Sequence[int], delimiter: str, warnings: list[str]
) -> tuple[list[str], list[Row], list[int]]:
    """Return the names, columns and row numbers of the data, without filler rows and notes.

    `numbers` are the rows' own, as the user counts them. A sheet's `delimiter` is empty.
    """
    row_word = "line" if delimiter else "row"
    names = header_names(header)
    kept = [at for at, row in enumerate(rows) if row and not _is_filler(row, header)]
    if len(kept) < len(rows):
        left_out = sorted(set(range(len(rows))).difference(kept))
        if full := [at for at in left_out if _width(rows[at]) == len(names) > 1]:
            warnings.append(
                f"Left out as comments, rules or repeats of the header: {len(full):,} "
                f"{row_word}{'s' if len(full) > 1 else ''}, from {row_word} {numbers[full[0]]}."
            )
    notes = []
    while len(kept) > 1 and len(names) > 1 and _is_note(rows[kept[-1]], rows[kept[0]]):
        notes.append(kept.pop())
    if notes:
        text = next(cell for cell in rows[notes[-1]] if not _is_empty(cell))
        warnings.append(
            f"Left out the note below the table, from {row_word} {numbers[notes[-1]]}: "
            f"{text[:60]!r}."
        )
    rows, numbers = [rows[at] for at in kept], [numbers[at] for at in kept]
    if not rows:
        raise InputError(f"The data have no rows below the header {', '.join(names)[:200]!r}.")
    if delimiter and set(map(len, rows)) != {len(names)}:
        if _has_row_names(rows, len(names), delimiter):
            names = ["", *names]
        else:
            _check_lengths(rows, numbers, len(names), len(header), delimiter, warnings)
    columns: list[Row] = list(zip_longest(*rows, fillvalue=""))
    columns += [[""] * len(rows)] * (len(names) - len(columns))
    return names, columns[: len(names)], numbers


def _is_filler(row: Row, header: Row) -> bool:
    """Recognise a blank row, a comment, a rule, or the header again where files were joined."""
    first = row[0]
    if isinstance(first, str) and first[:1].isdigit():
        return False
    if row == header or is_blank(row):
        return True
    if isinstance(first, str) and first.startswith(("#", "---", "===", ":--")):
        is_comment = first == "#" or first.startswith("# ") or is_blank(row[1:])
        is_rule = all(isinstance(cell, str) and not cell.strip("-=: ") for cell in row)
        return is_rule or (is_comment and first.startswith("#") and not first.startswith("#N/A"))
    return False


def _is_note(row: Row, first_row: Row) -> bool:
    """Recognise a row of one text, in a table whose first row has several cells."""
    cells = [cell for cell in row if not _is_empty(cell)]
    is_text = len(cells) == 1 and isinstance(cells[0], str) and not numerals.readings(cells[0])
    return is_text and sum(not _is_empty(cell) for cell in first_row) > 1


def _has_row_names(rows: Sequence[Row], width: int, delimiter: str) -> bool:
    """Recognise the row names of R's write.table, which have no place in the header."""
    if set(map(len, rows)) != {width + 1} or all(_is_empty(row[-1]) for row in rows):
        return False
    firsts = [row[0].strip() for row in rows]
    if len(set(firsts)) < len(firsts):
        return False
    # Between commas, the extra cell could be the halves of a number such as 9,21.
    is_count = firsts == [str(at + 1) for at in range(len(rows))]
    could_be_halves = any(row[1].strip().isdigit() and row[0].strip().isdigit() for row in rows)
    return delimiter != "," or is_count or not (could_be_halves or all(map(str.isdigit, firsts)))


def _check_lengths(
    rows: Sequence[Row],
    numbers: Sequence[int],
    width: int,
    full_width: int,
    delimiter: str,
    warnings: list[str],
) -> None:
    """Refuse lines with too many cells, and warn of those with too few.

    `width` counts the header's names, and `full_width` its empty last cells too.
    """
    short = []
    for row, number in zip(rows, numbers, strict=True):
        if len(row) > full_width and not is_blank(row[width:]):
            cause = {
                ",": "Put quotes around a cell that holds a comma, such as 100,000 or 1,5.",
                " ": "Put quotes around a cell that holds a space.",
            }.get(delimiter, "Check --delimiter and --skip.")
            raise InputError(
                f"Line {number} has {len(row)} cells, but the header has {width}. {cause}"
            )
        if len(row) < width:
            if delimiter == " ":
                raise InputError(
                    f"Line {number} has {len(row)} cells, but the header has {width}. Between "
                    "spaces, write NA for a missing value, and quote a name that holds a space."
                )
            short.append(number)
    if short:
        warnings.append(
            f"Lines with fewer cells than the header: {len(short):,}, from line {short[0]}. "
            "Their last cells were taken as missing."
        )
