"""The keys of a study, checked and with their defaults, as JSON values."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from gofdist import validate
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.registry import STUDY_DEFAULT, TESTS
from gofdist.conventions import ALPHA, DEFAULT_SEED
from gofdist.errors import InputError, unknown_name

KEYS = (
    "model",
    "tests",
    "replicates",
    "alpha",
    "seed",
    "draws",
    "by",
    "keep",
    "grid",
    "scenarios",
    "covariates",
    "truth",
)
DESIGN_KEYS = ("model", "covariates", "truth")  # which a named scenario may set for itself
MOST_REPLICATES = 10**9
_TRUTH_KEYS = ("predictor", "link", "prevalence")


def checked_settings(keys: Mapping[str, Any]) -> dict[str, Any]:
    """None stands for a key that was not given."""
    given = {key: value for key, value in keys.items() if value is not None}
    tests = validate.names("tests", given.get("tests", STUDY_DEFAULT))
    if "all" in tests:  # less the one test that needs to be told its strata
        rest = [name for name in TESTS if name != "pulkstenis_robinson" and name not in tests]
        tests[tests.index("all") : tests.index("all") + 1] = rest
    keep = validate.one_of("keep", given.get("keep", "replicates"), ("replicates", "rates"))
    if not tests or len(set(tests)) < len(tests):
        raise InputError("tests must list at least one test, and none twice.")
    return {
        "seed": validate.whole_number("seed", given.get("seed", DEFAULT_SEED), 0),
        "replicates": validate.whole_number(
            "replicates", given.get("replicates", 1000), 1, MOST_REPLICATES
        ),
        "tests": tests,
        "alpha": levels(given.get("alpha", ALPHA)),
        "draws": validate.whole_number("draws", given.get("draws", DEFAULT_DRAWS)),
        "by": validate.names("by", given.get("by")),
        "grid": _values("grid", given.get("grid", {})),
        "scenarios": _scenarios(given.get("scenarios", {})),
        **_design(given),
        **({"keep": keep} if keep != "replicates" else {}),  # earlier stores lack the key
    }


def _several(value: object) -> list[Any]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if is_list and isinstance(value, Iterable) else [value]


def levels(alpha: object) -> list[float]:
    found = [validate.number_between("alpha", level, 0, 1) for level in _several(alpha)]
    if not found:
        raise InputError("alpha must hold at least one level, such as 0.05.")
    return list(dict.fromkeys(found))


def _table(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a table of names and values, not {value!r}.")
    return dict(value)


def _scalar(name: str, value: object) -> float | str:
    if isinstance(value, str | bool):
        return value if isinstance(value, bool) else str(value)
    if isinstance(value, Real) and abs(value) < 1e300 and math.isfinite(value):  # type: ignore[operator]
        return int(value) if isinstance(value, Integral) else float(value)
    raise InputError(f"{name} must be a finite number or text, not {value!r}.")


def _values(where: str, table: object) -> dict[str, list[Any]]:
    values = {}
    for name, given in _table(where, table).items():
        if isinstance(given, Mapping):
            raise unknown_name(
                f"table in {where}:", name, DESIGN_KEYS[1:] if where != "grid" else ()
            )
        if not (name.isidentifier() and len(name) <= 100) or name == "name":
            raise InputError(
                f"{name!r} cannot name a value in {where}. Use letters, digits and _, and a word "
                "other than 'name'."
            )
        values[name] = [_scalar(f"Each value of {name}", value) for value in _several(given)]
        if not values[name] or len(set(values[name])) < len(values[name]):
            raise InputError(f"{name} in {where} must list at least one value, and none twice.")
    return values


def _texts(where: str, table: object) -> dict[str, str]:
    return {
        name: str(_scalar(f"{name} in {where}", value)).strip()
        for name, value in _table(where, table).items()
    }


def _design(given: Mapping[str, Any]) -> dict[str, Any]:
    design: dict[str, Any] = {}
    if "model" in given:
        if not isinstance(given["model"], str):
            raise InputError(f"model must be a formula such as 'y ~ x', not {given['model']!r}.")
        design["model"] = given["model"]
    design |= {key: _texts(key, given.get(key, {})) for key in ("covariates", "truth")}
    for key in design["truth"]:
        validate.one_of("key in truth:", key, _TRUTH_KEYS)
    return design


def _scenarios(given: object) -> dict[str, Any]:
    """From [scenarios.NAME] tables, or from [[scenarios]] tables that each have a name."""
    if isinstance(given, list | tuple):
        tables = [_table("Each of scenarios", table) for table in given]
        names = [table.pop("name", None) for table in tables]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError('Each of [[scenarios]] needs a name of its own, as in name = "null".')
        given = dict(zip(names, tables, strict=True))
    scenarios = {}
    for name, value in _table("scenarios", given).items():
        table = _table(f"scenarios.{name}", value)
        own = {key: item for key, item in table.items() if key not in DESIGN_KEYS}
        scenarios[name] = {"values": _values(f"scenarios.{name}", own), **_design(table)}
    return scenarios
