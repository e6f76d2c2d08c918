"""A test named with its options, as in "hosmer_lemeshow_c(rule='sas', groups=8)"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gofdist import validate
from gofdist.checks.battery.options import OPTIONS, OPTIONS_OF_ONE_TEST
from gofdist.checks.battery.registry import RECOMMENDED, TESTS, Entry
from gofdist.checks.overall import OVERALL
from gofdist.data.formulas.expression import parse_call
from gofdist.errors import InputError

_ALIASES = {"hosmer_lemeshow": "hosmer_lemeshow_c", "spiegelhalter": "sum_of_squares"}


@dataclass(frozen=True)
class TestCall:
    """A test's name in the registry, with its options."""

    __test__ = False  # not for pytest to collect

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)  # checked, with the defaults

    @property
    def entry(self) -> Entry:
        return TESTS[self.name]

    @property
    def estimator(self) -> str:
        return self.options.get("estimator", "ml")

    @property
    def takes_any_link(self) -> bool:
        return self.entry.takes_any_link and self.estimator != "discriminant"

    @property
    def text(self) -> str:
        """The shortest call that `parse_test` reads as this one."""
        usual = make_call(self.name, {}).options
        given = [
            f"{key}={value!r}" for key, value in self.options.items() if usual.get(key) != value
        ]
        return f"{self.name}({', '.join(given)})" if given else self.name


def make_call(name: str, given: Mapping[str, Any]) -> TestCall:
    """Check the options, and fill in their defaults. None stands for the default."""
    entry = TESTS[validate.one_of("test", name, TESTS)]
    if given and not entry.options:
        raise InputError(f"{name} takes no options, but was given {next(iter(given))}.")
    validate.known_keys(f"option of {name}:", given, entry.options)
    options = {}
    for key in entry.options:
        default, check = OPTIONS_OF_ONE_TEST.get((name, key), OPTIONS[key])
        value = default if given.get(key) is None else check(key, given[key])
        if value is not None:
            options[key] = value
    entry.settle(options)
    return TestCall(name, {key: options[key] for key in entry.options if key in options})


def named_options(text: str, values: Mapping[str, Any] | None = None) -> tuple[str, dict[str, Any]]:
    """Split a call into the test's name and its options, which are not yet checked.

    An option may name one of `values`, such as those of a study's grid.
    """
    name, unnamed, options = parse_call(text, values)
    if unnamed:
        raise InputError(
            f"Name each option in {text[:200]!r}, as in hosmer_lemeshow_c(groups=8, rule='sas')."
        )
    return _ALIASES.get(name, name), options


def parse_test(text: str) -> TestCall:
    return make_call(*named_options(text))


def parse_tests(texts: object) -> tuple[list[TestCall], bool]:
    """Return the calls in `texts`, each once, and whether `overall` is wanted beside them.

    None stands for the recommended tests. "all", and a list of group counts, expand.
    """
    calls: list[TestCall] = []
    has_overall = False
    for text in validate.names("test", texts) or (*RECOMMENDED, OVERALL):
        name, options = named_options(text)
        has_overall |= is_overall(name, options)
        if name == "all" and not options:
            calls += [make_call(test, {}) for test in TESTS]
            has_overall = True
        elif isinstance(counts := options.get("groups"), list) and counts:
            calls += [make_call(name, options | {"groups": count}) for count in counts]
        elif name != OVERALL:
            calls.append(make_call(validate.one_of("test", name, [OVERALL, *TESTS]), options))
    return list({call.text: call for call in calls}.values()), has_overall


def is_overall(name: str, options: Mapping[str, Any]) -> bool:
    """Say whether a call is of the overall test, and refuse any option given to that."""
    if name == OVERALL and options:
        raise InputError(f"{OVERALL} takes no options, but was given {min(options)}.")
    return name == OVERALL
