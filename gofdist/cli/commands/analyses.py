"""The commands that analyse one data set."""

from typing import Any

import click

from gofdist.cli.data_options import data_options
from gofdist.cli.options import conditional_options, output_options, search_options
from gofdist.cli.output import emit
from gofdist.conventions import ALPHA
from gofdist.data.options import CHECK_KEYS, MODEL_KEYS


@click.command("check")
@data_options(hidden=("family",))
@click.option(
    "--test",
    metavar="NAME",
    multiple=True,
    help='A test, such as "hosmer_lemeshow_c(groups=8)", or all. '
    "[default: overall, and a few more]",
)
@click.option(
    "--external", is_flag=True, help="Fit nothing: MODEL is 'y ~ risk', for risks from elsewhere."
)
@click.option("--conditional", is_flag=True, help="Add p-values that hold in small samples.")
@click.option("--link", is_flag=True, help="Check the link: Stukel's tests by tail, conditionally.")
@click.option("--bootstrap", is_flag=True, help="Add p-values calibrated on refitted draws.")
@conditional_options
@output_options
def check_command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Fit MODEL to DATA, test its fit, and say what to change."""
    from gofdist.jobs.check import check

    emit(check(**arguments), as_json, report)


@click.command("exact")
@data_options(hidden=CHECK_KEYS)
@click.option(
    "--test",
    metavar="NAME",
    default="probability",
    help="probability, overall, or any test of `check`. [default: probability]",
)
@search_options
@output_options
def exact_command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Test the fit of MODEL to DATA, conditionally on its sufficient statistics."""
    from gofdist.jobs.exact import exact_test

    emit(exact_test(**arguments), as_json, report)


@click.command("fisher")
@data_options(without=MODEL_KEYS, has_model=False)
@click.argument("names", nargs=-1, metavar="[ROWS COLUMNS]")
@click.option("--rows", metavar="COLUMN", help="With a row for each subject: what makes the rows.")
@click.option("--columns", metavar="COLUMN", help="And what makes the columns.")
@click.option(
    "--labels",
    metavar="both|rows|columns|none",
    default="auto",
    help="What has labels in a cross-table, where that cannot be told.",
)
@click.option(
    "--test",
    metavar="probability|deviance|pearson",
    default="probability",
    help="[default: probability, which is Fisher's test]",
)
@search_options
@output_options
def fisher_command(
    data: str, names: tuple[str, ...], as_json: bool, report: str | None, **flags: Any
) -> None:
    """Test independence in TABLE exactly: a cross-table, or two columns of a file."""
    from gofdist.jobs.fisher import fisher_test

    if len(names) == 2:
        flags["rows"], flags["columns"] = names
    elif names:
        raise click.UsageError("After TABLE, name two columns or none.")
    emit(fisher_test(data, **flags), as_json, report)


@click.command("coefficients")
@data_options()
@click.option(
    "--term",
    metavar="NAME",
    multiple=True,
    help="A term or column. [default: all but the intercept]",
)
@click.option("--joint", is_flag=True, help="Also test those terms together.")
@click.option("--level", type=float, default=0.95, help="Of the limits. [default: 0.95]")
@click.option("--distribution", is_flag=True, help="List each conditional distribution.")
@conditional_options
@output_options
def coefficients_command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Estimate and test each term of MODEL exactly, given the others."""
    from gofdist.jobs.coefficients import exact_coefficients

    emit(exact_coefficients(**arguments), as_json, report)


@click.command("residuals")
@data_options()
@conditional_options
@output_options
def residuals_command(as_json: bool, report: str | None, **arguments: Any) -> None:
    """Give each pattern's exact distribution under MODEL, and test for an outlier."""
    from gofdist.jobs.residuals import exact_residuals

    emit(exact_residuals(**arguments), as_json, report)


def _numbers(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    try:
        return [float(word) for text in texts for word in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("Give numbers with commas between, such as 25,75.") from None


@click.command("partition")
@data_options(without=("strata",))
@click.option(
    "--percents",
    metavar="P,P,...",
    multiple=True,
    callback=_numbers,
    help="Cut at these percentiles. [default: 50]",
)
@click.option(
    "--over",
    type=click.Choice(["subjects", "patterns"]),
    help="Take percentiles over subjects, or over distinct values. [default: subjects]",
)
@click.option(
    "--strata", "within", metavar="COLUMN", multiple=True, help="Cut within each of its categories."
)
@click.option("--on", metavar="COLUMN", help="Cut this column in place of the fitted values.")
@click.option(
    "--cuts", metavar="X,X,...", multiple=True, callback=_numbers, help="Cut at these values."
)
@click.option(
    "--only",
    type=click.Choice(["lower", "middle", "upper"]),
    help="Set this part against the rest.",
)
@click.option("--squares", is_flag=True, help="Add the squares of the covariates.")
@click.option("--level", default=0.95, show_default=True, help="Of the fitted counts' limits.")
@click.option("--alpha", default=ALPHA, show_default=True, help="Take a step under this p-value.")
@output_options
def partition_command(
    within: tuple[str, ...], as_json: bool, report: str | None, **arguments: Any
) -> None:
    """Give groups of subjects their own coefficients, to see where MODEL misfits DATA."""
    from gofdist.jobs.partition import partition

    emit(partition(strata=within or None, **arguments), as_json, report)
