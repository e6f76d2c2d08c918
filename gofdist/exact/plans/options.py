"""The options of the conditional methods, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from gofdist import validate
from gofdist.conventions import DEFAULT_SEED
from gofdist.errors import InputError
from gofdist.exact.tables.budget import DEFAULT_MEMORY, MOST_TASKS

METHODS = ("auto", "network", "loops", "bracket", "sample", "weighted")
DRAWING = ("sample", "weighted")
DEFAULT_BUDGET = 60.0
_LEAST_MEMORY = 100_000


@dataclass(frozen=True, kw_only=True)
class ExactOptions:
    test: str = "probability"
    method: str = "auto"
    tasks: int | None = None
    width: float | None = None  # that a bracket aims for
    memory: int = DEFAULT_MEMORY  # bytes
    seed: int = DEFAULT_SEED
    draws: int | None = None
    budget: float = DEFAULT_BUDGET  # nominal core-seconds

    def __post_init__(self) -> None:
        if not isinstance(self.test, str):
            raise InputError(f"test must be the name of one test, not {self.test!r}.")
        checked = {
            "test": self.test.strip(),
            "method": validate.one_of("method", self.method, METHODS),
            "memory": validate.byte_size("memory", self.memory),
            "seed": validate.whole_number("seed", self.seed, 0),
            "budget": validate.number_between("budget", self.budget),
        }
        if self.tasks is not None:
            checked["tasks"] = validate.whole_number("tasks", self.tasks, 1, MOST_TASKS)
        if self.width is not None:
            checked["width"] = validate.number_between("width", self.width, 0, 1)
        if self.draws is not None:
            checked["draws"] = validate.whole_number("draws", self.draws, 1, 10**12)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.memory < _LEAST_MEMORY:
            raise InputError(
                f"memory is {self.memory} bytes. Give a size such as '500MB' or '4GB'."
            )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        """Check those of `keys` that are these options. None stands for the default."""
        return cls(**{key: keys[key] for key in KEYS if keys.get(key) is not None})


KEYS = tuple(item.name for item in fields(ExactOptions))
