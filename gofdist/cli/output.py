"""Prints a result: the answer to standard output, warnings to standard error."""

import logging
import shlex
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click

from gofdist.report import files
from gofdist.result import Result


def require_safe(output: str | None, inputs: Iterable[Any], flags: Mapping[str, Any]) -> None:
    """Refuse, before any work, an output that would replace an input or land in a store.

    `flags` may name a store, and two more inputs: a cluster's profile and a scheduler's file.
    """
    if output is not None:
        placing = (flags.get(key) for key in ("cluster", "scheduler"))
        files.require_safe(output, [*inputs, *placing], flags.get("store"))


def write_file(result: Result, path: str, kind: str | None = None) -> None:
    from gofdist.report.display import save

    save(result, path, shlex.join(["gofdist", *sys.argv[1:]]), kind)


def emit(result: Result, as_json: bool, report: str | None = None) -> None:
    """Print a result as text or JSON, and then write it to the file `report`, if one is named."""
    # The answer comes first, so that a file that cannot be written does not lose it.
    if as_json:
        click.echo(files.json_text(result))
        for warning in result.warnings:
            logging.getLogger("gofdist").warning("%s", warning)
    else:
        from gofdist.report.display import print_result

        print_result(result)
    if report is not None:
        write_file(result, report)
