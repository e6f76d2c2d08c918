"""The options that tests take, each with its default and its check."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gofdist import validate
from gofdist.errors import InputError


def _choice(*choices: str) -> Callable[[str, object], str]:
    return partial(validate.one_of, choices=choices)


def _rising(name: str, value: object, low: float, high: float) -> list[float]:
    """Check one cutpoint or several. Whole ones become ints, so that they print as written."""
    listed = validate.several(value)
    numbers = [validate.number_between(f"Each of {name}", item, low, high) for item in listed]
    if not 0 < len(numbers) < 100 or any(a >= b for a, b in itertools.pairwise(numbers)):
        raise InputError(f"{name} must be 1 to 99 numbers in rising order, not {value!r}.")
    return [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in numbers]


def _one_name(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be the name of a variable, not {value!r}.")
    return value


def _names(name: str, value: object) -> str | list[str]:
    return value if isinstance(value, str) else list(dict.fromkeys(validate.names(name, value)))


# A default of None means that the test chooses, or does without.
OPTIONS: dict[str, tuple[Any, Callable[[str, Any], Any]]] = {
    "cells": ("patterns", _choice("patterns", "subjects")),
    "groups": (10, partial(validate.whole_number, least=3, most=1_000)),
    "rule": ("stata", _choice("stata", "sas", "r")),
    "estimator": ("ml", _choice("ml", "discriminant", "known")),
    "variance": ("exact", _choice("exact", "approx")),
    "half_width": (None, partial(validate.number_between, low=1e-100)),
    "neighbours": (None, validate.whole_number),
    "tail": (None, _choice("both", "lower", "upper")),
    "kind": ("pearson", _choice("pearson", "deviance")),
    "percents": (None, partial(_rising, low=0, high=100)),
    "over": ("subjects", _choice("subjects", "patterns")),
    "strata": (None, _names),
    "on": (None, _one_name),
    "cuts": (None, partial(_rising, low=-math.inf, high=math.inf)),
    "only": (None, _choice("lower", "middle", "upper")),
    "epsilon0": (None, partial(validate.number_between, low=1e-100, high=10)),
    "squares": (None, validate.true_or_false),
}
# By test and option, for a test that means something else by a name above.
OPTIONS_OF_ONE_TEST = {("information_matrix", "kind"): ("full", _choice("full", "diagonal"))}


def settle_partition(options: dict[str, Any]) -> None:
    """Fill in the defaults that depend on other options, and refuse those that clash."""
    if "cuts" in options:
        if "percents" in options:
            raise InputError("Give percents or cuts, not both.")
        if "on" not in options and not 0 < options["cuts"][0] <= options["cuts"][-1] < 1:
            raise InputError(
                "Without `on`, cuts are fitted probabilities, between 0 and 1. To cut a "
                "covariate, name it with `on`."
            )
        del options["over"]
    else:
        options.setdefault("percents", [25, 75] if "only" in options else [50])
    if options.get("only") == "middle" and len(options.get("cuts") or options["percents"]) < 2:
        raise InputError("A middle part needs two cutpoints, such as percents=[25, 75].")
