"""The result of `check` as a store keeps it, so that every later release shows the same numbers.

It is JSON, in which all but lists and scalars are marked with their types. The names of the
classes and of their fields are therefore part of the store's format: a new field needs a default.
"""

import json
import zlib
from collections import Counter
from copy import copy
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gofdist.checks.battery.result import BootstrapResult, RiskTable, TestResult
from gofdist.checks.dependence import Dependence
from gofdist.checks.fit_summary import Coefficient, FirthCoefficient, FitSummary
from gofdist.checks.overall.covariates import Change, Covariate
from gofdist.checks.overall.result import Effects, Finding, Mend, Mended, OverallResult, Record
from gofdist.checks.result import CheckResult
from gofdist.checks.validation.result import Belt, CalibrationResult, Curve, Measure, Recalibration
from gofdist.exact.draws.distribution import distribution_of
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import TallyPlan
from gofdist.jobs.checking.subject import Subject

_TYPE = "@type"
_KEPT = [
    CheckResult,
    FitSummary,
    Dependence,
    Coefficient,
    FirthCoefficient,
    TestResult,
    BootstrapResult,
    ExactResult,
    RiskTable,
    OverallResult,
    Finding,
    Covariate,
    Change,
    Mend,
    Mended,
    Record,
    Effects,
    CalibrationResult,
    Measure,
    Recalibration,
    Curve,
    Belt,
]
_CONTAINERS: dict[str, Any] = {"array": np.array, "tuple": tuple, "dict": dict, "Counter": Counter}
_CLASSES = {kind.__name__: kind for kind in _KEPT}


def to_bytes(result: CheckResult, subject: Subject) -> NDArray[np.uint8]:
    kept = {
        "result": result,
        "belt": result.calibration.belt() if result.calibration else None,
        "rows": _rows_checksum(subject),
    }
    return np.frombuffer(json.dumps(_encoded(kept)).encode(), np.uint8)


def from_bytes(
    content: NDArray[Any], subject: Subject, tally: TallyPlan | None
) -> CheckResult | None:
    """The result that was kept. None if it spoke of other rows, and must be concluded again."""
    kept = json.loads(content.tobytes(), object_hook=_decoded)
    result: CheckResult = kept["result"]
    if kept.get("rows") != _rows_checksum(subject):
        return None
    if tally is not None:
        result = replace(result, tests=[_with_distribution(test, tally) for test in result.tests])
    if result.calibration is not None:
        belt = partial(copy, kept["belt"])
        result = replace(result, calibration=replace(result.calibration, belt=belt))
    return result


def _rows_checksum(subject: Subject) -> int | None:
    """A store also resumes from a file that has the same counts in other rows."""
    origin = subject.patterns.origin
    return None if origin is None else zlib.crc32(origin.rows.tobytes() + origin.row_word.encode())


def _with_distribution(test: TestResult, tally: TallyPlan) -> TestResult:
    if test.conditional is None or test.conditional.statistic is None:
        return test
    distribution = partial(distribution_of, tally.problem, test.conditional.test, {})
    return replace(test, conditional=replace(test.conditional, distribution=distribution))


def _encoded(value: Any) -> Any:
    if is_dataclass(value):
        members = {item.name: _encoded(getattr(value, item.name)) for item in fields(value)}
        return {_TYPE: type(value).__name__, **members}
    if isinstance(value, np.ndarray):
        return {_TYPE: "array", "items": value.tolist()}
    if isinstance(value, tuple):
        return {_TYPE: "tuple", "items": _encoded(list(value))}
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if isinstance(value, Counter):
        return {_TYPE: "Counter", "items": list(value.elements())}
    if isinstance(value, dict):  # whose keys need not be text
        return {_TYPE: "dict", "items": [_encoded([key, item]) for key, item in value.items()]}
    if isinstance(value, np.generic):
        return value.item()
    return None if callable(value) else value  # a picture's function is made again


def _decoded(members: dict[str, Any]) -> Any:
    name = members.pop(_TYPE)
    if name in _CONTAINERS:
        return _CONTAINERS[name](members["items"])
    return _CLASSES[name](**members)
