"""Does this logistic regression model fit?

The names in ``__all__`` are the public interface. Submodules are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gofdist.errors import GofdistError, InputError, RunFailed, RunStopped
from gofdist.result import Result as _Result
from gofdist.version import __version__

if TYPE_CHECKING:
    from gofdist.data.files.datasets import load_dataset
    from gofdist.jobs.check import check
    from gofdist.jobs.coefficients import exact_coefficients
    from gofdist.jobs.exact import exact_test
    from gofdist.jobs.fisher import fisher_test
    from gofdist.jobs.partition import partition
    from gofdist.jobs.reference_set import reference_set
    from gofdist.jobs.residuals import exact_residuals
    from gofdist.jobs.runs import open_run, run
    from gofdist.jobs.study import simulate

# Loaded on first use, so that `gofdist --help` imports no numerical library.
_HOMES = {
    "check": "jobs.check",
    "exact_coefficients": "jobs.coefficients",
    "exact_residuals": "jobs.residuals",
    "exact_test": "jobs.exact",
    "fisher_test": "jobs.fisher",
    "load_dataset": "data.files.datasets",
    "open_run": "jobs.runs",
    "partition": "jobs.partition",
    "reference_set": "jobs.reference_set",
    "run": "jobs.runs",
    "simulate": "jobs.study",
}

__all__ = [
    "GofdistError",
    "InputError",
    "RunFailed",
    "RunStopped",
    "__version__",
    "check",
    "exact_coefficients",
    "exact_residuals",
    "exact_test",
    "fisher_test",
    "load_dataset",
    "open_run",
    "partition",
    "reference_set",
    "run",
    "simulate",
]


def _display() -> Any:
    return import_module("gofdist.report.display")


# Results lie below the report layer, and so cannot import it. Here the two are joined.
_Result._display = _display


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gofdist' has no attribute {name!r}")
    return getattr(import_module(f"gofdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
