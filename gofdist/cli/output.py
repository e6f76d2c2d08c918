"""Prints a result: the answer to standard output, warnings to standard error."""

import json
import logging
import shlex
import sys

import click

from gofdist.result import Result


def write_page(result: Result, path: str) -> None:
    from gofdist.report.display import write_html

    write_html(result, path, shlex.join(["gofdist", *sys.argv[1:]]))


def emit(result: Result, as_json: bool, report: str | None = None) -> None:
    # The answer comes first, so that a page that cannot be written does not lose it.
    if as_json:
        click.echo(json.dumps(result.to_dict(), indent=2, allow_nan=False))
        for warning in result.warnings:
            logging.getLogger("gofdist").warning("%s", warning)
    else:
        from gofdist.report.display import print_result

        print_result(result)
    if report is not None:
        write_page(result, report)
