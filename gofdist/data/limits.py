"""The largest inputs that gofdist takes. Each is set well above what users bring."""

from gofdist.errors import InputError

FILE_BYTES = 2_000_000_000
ROWS = 20_000_000
COLUMNS = 20_000  # of a file or frame
LEVELS = 1_000  # of a factor in the model; `by` and `strata` have no limit
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 250_000_000  # patterns times design columns
SUBJECTS = 10**15  # whole numbers up to here are exact as doubles
FORMULA_LENGTH = 10_000  # characters, also of an expression or a call
FORMULA_TERMS = 1_000
INTERACTION_ORDER = 8
NESTING = 100  # operations inside one another, in an expression
TOML_BYTES = 1_000_000
SCENARIOS = 100_000  # of a study's grid


def require(what: str, size: int, most: int, cure: str = "") -> None:
    """Refuse a size above its limit. `what` is a plural, such as 'rows in the data'."""
    if size > most:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {most:,}. {cure}".strip())
