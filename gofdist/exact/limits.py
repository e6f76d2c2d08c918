"""Counted work and memory. Every choice of method rests on these counts, never on a clock."""

import math
from dataclasses import dataclass

from gofdist import formatting
from gofdist.errors import InputError

DEFAULT_MEMORY = 1_000_000_000
MOST_TASKS = 100_000

# Nominal core-seconds, as on a server core of the early 2020s.
NODE_SECONDS = 100e-9
ARC_SECONDS = 5e-9

_NODE_BYTES = 64  # its arcs, and the sums that the passes leave on it
_MOST_NODES = 2**31 - 2**25  # nodes and cells are numbered in int32


class TooLarge(InputError):
    """A method does not fit the memory or the budget. `auto` then tries the next."""

    def __init__(self, reason: str, cure: str = "") -> None:
        super().__init__(reason, cure)
        self.reason, self.cure = reason, cure

    def __str__(self) -> str:
        return f"{self.reason[0].upper()}{self.reason[1:]}. {self.cure}".strip()


@dataclass
class Allowance:
    """What a network may take. Each layer is charged before it is made."""

    memory: int = DEFAULT_MEMORY
    seconds: float = math.inf
    keeps_layers: bool = True
    nodes: int = 0
    arcs: int = 0
    peak_bytes: int = 0
    _last_layer: int = 0

    @classmethod
    def unlimited(cls) -> "Allowance":
        return cls(memory=2**62)

    @property
    def spent_seconds(self) -> float:
        return self.nodes * NODE_SECONDS + self.arcs * ARC_SECONDS

    def spend(self, nodes: int, arcs: int, width: int) -> None:
        self.nodes += nodes
        self.arcs += arcs
        frontier = (self._last_layer + nodes) * (8 * width + 40)
        self._last_layer = nodes
        needed = frontier + self.keeps_layers * self.nodes * _NODE_BYTES
        self._check(needed, self.spent_seconds, self.nodes, "more than")
        self.peak_bytes = max(self.peak_bytes, needed)

    def foresee(self, estimated_nodes: float, n_layers: int) -> None:
        """Refuse at once a network that is too large even if the estimate is far off."""
        nodes = estimated_nodes / 1000
        kept = nodes if self.keeps_layers else nodes / max(1, n_layers)
        self._check(kept * _NODE_BYTES, nodes * NODE_SECONDS, nodes, "well over")

    def _check(self, memory: float, seconds: float, nodes: float, how: str) -> None:
        if memory > self.memory or nodes > _MOST_NODES:
            raise TooLarge(
                f"the network needs {how} {formatting.memory(memory)} of memory, and the limit "
                f"is {formatting.memory(self.memory)}",
                "Raise --memory, round the covariates with --decimals, or use --method sample.",
            )
        if seconds > self.seconds:
            raise TooLarge(
                f"building the network takes {how} {formatting.duration(seconds)}",
                "Raise --budget, or use --method sample.",
            )


def task_count(seconds: float, asked: int | None = None) -> int:
    """One task for a moment's work; then enough to share among cores, and to save often."""
    if asked is not None:
        return asked
    if seconds < 0.2:
        return 1
    return math.ceil(
        min(MOST_TASKS, max(min(seconds / 0.04, 32), min(seconds, 4096), seconds / 60))
    )
