"""The keys of a study, checked and with their defaults, as JSON values."""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from gofdist import validate
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.battery.registry import STUDY_DEFAULT, TESTS
from gofdist.checks.overall import OVERALL
from gofdist.conventions import ALPHA, DEFAULT_SEED, LOGIT
from gofdist.data import limits
from gofdist.data.options import CHECK_KEYS, DataOptions
from gofdist.errors import InputError, unknown_name

_RUN_KEYS = ("tests", "replicates", "alpha", "seed", "draws", "by", "keep", *CHECK_KEYS)
_TABLE_KEYS = ("covariates", "truth", "dependence")
KEYS = ("model", *_RUN_KEYS, "grid", "scenarios", "solve", *_TABLE_KEYS)
DESIGN_KEYS = ("model", *_TABLE_KEYS)  # which a named scenario may set for itself
MOST_REPLICATES = 10**9
_TRUTH_KEYS = ("predictor", "link", "prevalence")


def checked_settings(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Check a study's keys, and fill in the defaults. None stands for a key not given."""
    given = {key: value for key, value in keys.items() if value is not None}
    fitting = DataOptions.from_keys({key: given.get(key) for key in CHECK_KEYS}).keywords()
    if (link := fitting.get("link_function", LOGIT)) == LOGIT:
        fitting.pop("link_function", None)
    usable = [name for name, entry in TESTS.items() if link == LOGIT or entry.takes_any_link]
    default = [name for name in STUDY_DEFAULT if name in usable]
    if fitting.keys() & {"clustered_by", "overdispersed"}:
        default.insert(0, OVERALL)
    solve = _table("solve", given.get("solve", {}))
    if isinstance(solve.get("test"), str):
        default = [solve["test"]]
    tests = validate.names("tests", given.get("tests", default))
    if "all" in tests:  # less the one test that needs to be told its strata
        rest = [name for name in usable if name != "pulkstenis_robinson" and name not in tests]
        place = tests.index("all")
        tests[place : place + 1] = rest
    keep = validate.one_of("keep", given.get("keep", "replicates"), ("replicates", "rates"))
    if not tests or len(set(tests)) < len(tests):
        raise InputError("tests must list at least one test, and none twice.")
    settings = {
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
    }
    # Earlier stores lack these keys.
    if keep != "replicates":
        settings["keep"] = keep
    if "solve" in given:
        settings["solve"] = _solve(solve, settings, given)
    return settings | fitting


def _solve(
    table: dict[str, Any], settings: dict[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Check [solve], and add its test to the study's. It keeps the keys that steer its search."""
    validate.known_keys("key in solve:", table, ("test", "power", "n"))
    tests, ends = settings["tests"], validate.several(table.get("n"))
    test = table.get("test", tests[0] if len(tests) == 1 else None)
    if not isinstance(test, str) or "power" not in table or len(ends) != 2:
        raise InputError(
            "solve needs a test, a power and a range, as in test = \"wald(term='treated')\", "
            "power = 0.8 and n = [50, 2000]."
        )
    low = validate.whole_number("The low end of n in solve", ends[0], 2, limits.ROWS)
    high = validate.whole_number("The high end of n in solve", ends[1], low + 1, limits.ROWS)
    values = [settings["grid"], *(design["values"] for design in settings["scenarios"].values())]
    if any("n" in grid for grid in values) or given.get("data") is not None:
        raise InputError(
            "With solve, n is what is sought. Leave it out of the grid, and give no data."
        )
    if len(settings["alpha"]) > 1:
        raise InputError("With solve, alpha is the one level at which the power is wanted.")
    alike = [text for text in tests if _spelled_alike(text, test)]
    if not alike:
        tests.append(test)
    return {
        "test": alike[0] if alike else test,
        "power": validate.number_between("power in solve", table["power"], 0, 1),
        "n": [low, high],
        "alpha": settings["alpha"][0],
        "replicates": settings["replicates"],
    }


def _spelled_alike(one: str, other: str) -> bool:
    return re.sub("[ '\"]", "", one) == re.sub("[ '\"]", "", other)


def _several(value: object) -> list[Any]:
    return [value] if isinstance(value, Mapping) else validate.several(value)


def levels(alpha: object) -> list[float]:
    """Check one significance level or several, and return each once."""
    alphas = [validate.number_between("alpha", level, 0, 1) for level in _several(alpha)]
    if not alphas:
        raise InputError("alpha must hold at least one level, such as 0.05.")
    return list(dict.fromkeys(alphas))


def _table(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a table of names and values, not {value!r}.")
    return dict(value)


def _scalar(name: str, value: object) -> float | str:
    """Return a value as a plain Python bool, str, int or float, which JSON can hold."""
    if isinstance(value, str | bool):
        return value if isinstance(value, bool) else str(value)
    if isinstance(value, Real) and abs(value) < 1e300:  # type: ignore[operator]
        return int(value) if isinstance(value, Integral) else float(value)
    raise InputError(f"{name} must be a finite number or text, not {value!r}.")


def _values(where: str, table: object) -> dict[str, list[Any]]:
    """Check a table of values to cross, and return a list of them for each name."""
    values = {}
    for name, given in _table(where, table).items():
        if isinstance(given, Mapping):
            raise unknown_name(f"table in {where}:", name, () if where == "grid" else _TABLE_KEYS)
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
    """Check the model, covariates, truth and dependence of the study, or of one named scenario."""
    design: dict[str, Any] = {}
    if "model" in given:
        if not isinstance(given["model"], str):
            raise InputError(f"model must be a formula such as 'y ~ x', not {given['model']!r}.")
        design["model"] = given["model"]
    design |= {key: _texts(key, given.get(key, {})) for key in _TABLE_KEYS}
    for key in design["truth"]:
        validate.one_of("key in truth:", key, _TRUTH_KEYS)
    for key in design["dependence"]:
        validate.one_of("key in dependence:", key, ("by", "correlation"))
    if not design["dependence"]:  # earlier stores lack the key
        del design["dependence"]
    return design


def _scenarios(given: object) -> dict[str, Any]:
    """Check [scenarios.NAME] tables, or [[scenarios]] tables that each have a name."""
    if isinstance(given, list | tuple):
        tables = [_table("Each of scenarios", table) for table in given]
        names = [table.pop("name", None) for table in tables]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError('Each of [[scenarios]] needs a name of its own, as in name = "null".')
        given = dict(zip(names, tables, strict=True))
    scenarios = {}
    for name, value in _table("scenarios", given).items():
        table = _table(f"scenarios.{name}", value)
        values = {key: item for key, item in table.items() if key not in DESIGN_KEYS}
        scenarios[name] = {"values": _values(f"scenarios.{name}", values), **_design(table)}
    return scenarios
