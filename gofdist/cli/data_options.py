"""The arguments and flags of every command that reads data."""

import functools
from collections.abc import Callable
from typing import Any

import click

from gofdist.cli.options import together
from gofdist.cli.output import require_safe
from gofdist.conventions import LINK_FUNCTIONS
from gofdist.data.options import CHECK_KEYS, KEYS, TOTALS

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
    "link_function": {"metavar": "|".join(LINK_FUNCTIONS), "help": "[default: logit]"},
    "clustered_by": {
        "metavar": "COLUMN",
        "help": "Subjects that share its value may be dependent.",
    },
    "overdispersed": {"is_flag": True, "help": "Each row of counts is a cluster."},
}


def data_options(
    *,
    without: tuple[str, ...] = (),
    hidden: tuple[str, ...] = ("family", *CHECK_KEYS),
    has_model: bool = True,
) -> Callable[[Command], Command]:
    """Add the arguments DATA and MODEL, and the flags that say how the data are read.

    Flags named in `without` are left out. The `hidden` ones are accepted, so that the analysis can
    say why it refuses them. The command receives only those of these flags that were given.
    """
    if has_model:
        parameters = [click.argument("data"), click.argument("model")]
    else:
        parameters = [click.argument("data", metavar="TABLE")]
    parameters += [
        click.option(f"--{key.replace('_', '-')}", hidden=key in hidden, **_FLAGS[key])
        for key in KEYS
        if key not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def checked(**flags: Any) -> Any:
            from gofdist.data.files.datasets import files_behind

            require_safe(flags.get("report"), files_behind(flags["data"]), flags)
            for key in KEYS:
                value = flags.pop(key, None)
                if value is not None and value is not False and value != ():  # but 0 is a value
                    flags[key] = value
            return command(**flags)

        return together(*parameters)(checked)

    return decorate
