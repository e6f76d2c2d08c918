"""The flags that the conditional analyses share."""

import click

from gofdist.cli.options import random_options, run_options, together

memory_option = click.option(
    "--memory", metavar="SIZE", help="The memory that a task may take. [default: 1GB]"
)

conditional_options = together(
    click.option(
        "--method",
        metavar="auto|network|sample",
        default="auto",
        help="network is exact, and sample an estimate. [default: auto, by the budget]",
    ),
    random_options,
    memory_option,
    run_options,
)
