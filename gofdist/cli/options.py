"""Flags that several commands share. Each arrives as the keyword argument of the same name."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator for several, listed by `--help` in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


store_option = click.option(
    "--store", metavar="PATH", help="Save results here as they finish. The same command resumes."
)

run_options = together(
    store_option,
    click.option(
        "--workers", type=int, metavar="N", help="Local threads. [default: the usable cores]"
    ),
    click.option("--scheduler", metavar="ADDRESS_OR_FILE", help="Run on this Dask scheduler."),
    click.option("--cluster", metavar="PROFILE", help="Start workers on a batch system."),
    click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard on loopback."),
)

random_options = together(
    click.option("--seed", type=int, metavar="S", help="Seed of random draws. [default: 1]"),
    click.option("--draws", type=int, metavar="N", help="Number of random draws."),
    click.option(
        "--budget",
        type=float,
        metavar="SECONDS",
        help="Core-seconds of counted work that guide the choice of method. [default: 60]",
    ),
)

memory_option = click.option(
    "--memory", metavar="SIZE", help="The memory that a task may take. [default: 1GB]"
)

# For `check`, `coefficients` and `residuals`.
conditional_options = together(
    click.option(
        "--method",
        metavar="auto|network|sample|weighted",
        default="auto",
        help="network is exact; sample and weighted estimate. [default: auto, by the budget]",
    ),
    random_options,
    memory_option,
    run_options,
)

# For `exact` and `fisher`, which have more methods.
search_options = together(
    click.option(
        "--method",
        metavar="auto|network|loops|bracket|sample|weighted",
        default="auto",
        help="network and loops are exact; bracket encloses the p-value, and sample and "
        "weighted estimate it. [default: auto, the best that fits the budget]",
    ),
    click.option("--width", type=float, metavar="W", help="The width that a bracket aims for."),
    random_options,
    click.option(
        "--tasks", type=int, metavar="N", help="The number of tasks to split the work into."
    ),
    memory_option,
    run_options,
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

alpha_option = click.option(
    "--alpha", type=float, multiple=True, metavar="A", help="A study's level. May be repeated."
)

output_options = together(
    json_option,
    click.option(
        "--report",
        metavar="FILE",
        help="Also write a page (.html), a table (.csv), .json or a picture.",
    ),
)
