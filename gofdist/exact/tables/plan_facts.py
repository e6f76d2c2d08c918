"""What planning finds out about a reference set."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(kw_only=True)
class Facts:
    """What is known before any task runs. A store keeps it, so that a result needs no network."""

    constant: float | None = None  # the normalising constant
    least_constant: float | None = None  # it, or a number under it, for bounds on far tails
    n_tables: float | None = None
    no_information: bool = False  # whether every table ties with the observed one
    least_pvalue: float | None = None  # that any table would give
    first_interval: list[float] | None = None  # a guaranteed one, from a first look at a long job
    first_estimate: str | None = None  # or else one from draws, in words
    memory_bytes: int = 0
    setup_seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        """The fields as strict JSON. `n_tables` is text, since it may be infinite."""
        return {**vars(self), "n_tables": None if self.n_tables is None else repr(self.n_tables)}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Facts":
        count = values["n_tables"]
        return cls(**{**values, "n_tables": None if count is None else float(count)})
