"""The arguments and flags of every command that reads data."""

import functools
from collections.abc import Callable
from typing import Any

import click

from gofdist.cli.output import require_safe
from gofdist.data.options import KEYS, TOTALS

Command = Callable[..., Any]

_FLAGS: dict[str, dict[str, Any]] = {
    "by": {"metavar": "COLUMN", "multiple": True, "help": "Keep this column's values apart."},
    "weights": {"metavar": "COLUMN", "help": "How often each row occurred."},
    "event": {"metavar": "LABEL", "help": "The value of the response that is the event."},
    "decimals": {"metavar": "D", "type": int, "help": "Round the design to D decimals."},
    "strata": {
        "metavar": "COLUMN",
        "multiple": True,
        "help": "Condition out an intercept for each of this column's values.",
    },
    "delimiter": {"metavar": "MARK", "help": "Between cells: comma, semicolon, tab, space, ..."},
    "decimal_mark": {"metavar": "point|comma", "help": "The decimal mark of a text file."},
    "encoding": {"metavar": "NAME", "help": "A text file's code page, such as cp1250."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook, by name or from 1."},
    "skip": {"metavar": "N", "type": int, "help": "The number of lines above the header."},
    "missing": {
        "metavar": "TEXT",
        "multiple": True,
        "help": "A cell that means missing, in place of NA and the other usual ones.",
    },
    "totals": {
        "type": click.Choice(TOTALS),
        "help": "What to do with a row of totals; or for a cross-table, any totals and per cents.",
    },
    "keep_case": {"is_flag": True, "help": "Labels that differ only in letter case differ."},
    "family": {"metavar": "binomial|poisson|multinomial", "help": "[default: binomial]"},
}


def data_options(
    *, without: tuple[str, ...] = (), hidden: tuple[str, ...] = ("family",), has_model: bool = True
) -> Callable[[Command], Command]:
    """Add DATA, MODEL and the flags, less those named in `without`. The `hidden` get a refusal.

    The command receives `data`, `model`, and `reading`: the flags that were given, as keyword
    arguments for the public function.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(*arguments: Any, **flags: Any) -> Any:
            from gofdist.data.files.datasets import files_behind

            require_safe(flags.get("report"), files_behind(flags["data"]), flags)
            given = {key: flags.pop(key, None) for key in KEYS}
            reading = {
                key: value
                for key, value in given.items()
                if value is not None and value is not False and value != ()
            }
            return command(*arguments, reading=reading, **flags)

        decorated: Command = gathered
        for key in reversed(KEYS):
            if key not in without:
                decorated = click.option(
                    f"--{key.replace('_', '-')}", hidden=key in hidden, **_FLAGS[key]
                )(decorated)
        if not has_model:
            return click.argument("data", metavar="TABLE")(decorated)
        return click.argument("data")(click.argument("model")(decorated))

    return decorate
