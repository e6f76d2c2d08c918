"""The `gofdist` command: its list of subcommands, its messages and its exit statuses."""

import logging
import sys
from importlib import import_module
from typing import Any

import click

from gofdist.errors import GofdistError, RunStopped
from gofdist.report.encoding import encodable
from gofdist.runtime.stop import Stop, ending_promptly
from gofdist.version import __version__

# In working order.
COMMANDS = {
    "check": "Test the fit, and say what to change.",
    "exact": "Test the fit exactly.",
    "fisher": "Test independence in a table of counts exactly.",
    "coefficients": "Give exact estimates, limits and p-values for the terms.",
    "residuals": "Find the patterns that misfit, exactly.",
    "partition": "Fit the partition model, to see where the fit fails.",
    "examples": "Write the example data and job files to a folder.",
    "plan": "Give a job's size, tasks, memory and time, without running it.",
    "run": "Run a job file into a store, or resume it.",
    "submit": "Send a job file to a batch system.",
    "status": "Show how far a stored run has got.",
    "cancel": "Stop a stored run's driver and all its workers.",
    "report": "Show a stored result, or write it to a file.",
    "redraw": "Draw one data set of a study again.",
    "compile": "Compile everything now, so that no later command waits.",
}

_TOLAZAMIDE = 'example:tolazamide "diseased/animals ~ gender + species + dose"'
EXAMPLES = {
    "check": 'example:birthwt "low ~ age + lwt + smoke" --report fit.html',
    "exact": _TOLAZAMIDE,
    "fisher": "example:birthwt --rows race --columns ftv",
    "coefficients": 'example:self_esteem "low/students ~ gender + gpa + race"',
    "residuals": _TOLAZAMIDE,
    "partition": 'example:beetle "killed/exposed ~ log_dose"',
    "examples": ".",
    "plan": "power.toml",
    "run": "power.toml --store power.zarr",
    "submit": "power.toml --cluster slurm.toml --dry-run",
    "status": "power.zarr",
    "cancel": "power.zarr",
    "report": "power.zarr --output rates.csv",
    "redraw": "power.zarr --scenario 0 --replicate 17 --output one.csv",
    "compile": "",
}

# The commands in each module of `commands`, which is loaded when one of them is used.
_MODULES = {
    "analyses": ("check", "exact", "fisher", "coefficients", "residuals", "partition"),
    "runs": ("plan", "run", "submit", "drive", "status", "cancel", "report", "redraw"),
    "chores": ("examples", "compile"),
}


class _Messages(logging.Handler):
    """Prints to standard error. On a terminal, each line of progress replaces the last."""

    overwritable = False

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "in_result", False):  # it is printed with the result
            return
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        passing = getattr(record, "passing", False) and sys.stderr.isatty()
        text = encodable(prefix + record.getMessage(), sys.stderr)
        try:
            self.clear()
            click.echo(text, err=True, nl=not passing)
        except OSError:  # a closed terminal or a full log must not end the run
            return
        self.overwritable = passing

    def clear(self) -> None:
        if self.overwritable:
            click.echo("\r\x1b[K", err=True, nl=False)
            self.overwritable = False


class _Commands(click.Group):
    """Loads a command only when it is used, and turns our errors into a message and a status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = next((module for module, names in _MODULES.items() if cmd_name in names), None)
        if module is None:
            return None
        command = getattr(import_module(f"gofdist.cli.commands.{module}"), f"{cmd_name}_command")
        if cmd_name in EXAMPLES:
            command.epilog = f"\b\nExample:\n  gofdist {cmd_name} {EXAMPLES[cmd_name]}".rstrip()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        logger, messages = logging.getLogger("gofdist"), _Messages()
        logger.setLevel(logging.INFO)
        logger.addHandler(messages)
        try:
            with ending_promptly(), Stop().listening():
                return super().invoke(ctx)
        except GofdistError as error:
            status = error.exit_status
            text = str(error) if isinstance(error, RunStopped) else f"Error: {error}"
        except KeyboardInterrupt:
            status, text = RunStopped.exit_status, "Stopped."
        except MemoryError:
            status, text = GofdistError.exit_status, "Error: The machine ran out of memory."
        finally:
            logger.removeHandler(messages)
        messages.clear()
        click.echo(encodable(text, sys.stderr), err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gofdist")
def main() -> None:
    """Does this logistic regression model fit?

    Exit status: 0 done, 1 the run failed, 2 bad input, 75 stopped and can be resumed.
    """
