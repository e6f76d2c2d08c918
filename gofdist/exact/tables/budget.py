"""Hold a network to its memory and its counted work, refuse it in time, and size tasks.

Every choice of method rests on counted work, never on a clock. `prices` says what work costs.
"""

import math
from dataclasses import dataclass, field

from gofdist import formatting
from gofdist.errors import InputError
from gofdist.prices import enumeration as prices

DEFAULT_MEMORY = 1_000_000_000
MOST_TASKS = 100_000
BEYOND_REACH = prices.BEYOND_REACH
NODE_SECONDS = prices.NODE_SECONDS

_HOPELESS = 100  # times the nodes that would fit
_TELLING = 30_000  # nodes in a layer, from which it forecasts the layers to come
_OVERSHOOT = 7  # that forecast is seldom so many times too high

_NODE_BYTES = 64  # its arcs, and the sums that the passes leave on it
_MOST_NODES = 2**31 - 2**25  # nodes and cells are numbered in int32


class TooLarge(InputError):
    """A method does not fit the memory or the budget. `auto` then tries the next."""

    def __init__(self, reason: str, cure: str = "", seconds: float = 0.0) -> None:
        super().__init__(reason, cure, seconds)
        self.reason, self.cure = reason, cure
        self.seconds = seconds  # of counted work that were spent in finding this out

    def __str__(self) -> str:
        return f"{self.reason[0].upper()}{self.reason[1:]}. {self.cure}".strip()


def nothing_fits(reason: str) -> TooLarge:
    """The refusal when `auto` has no method left. `reason` says why the last one failed."""
    return TooLarge(
        f"no method fits the budget: the exact run does not, and {reason}",
        "Raise --budget or --memory; round the covariates with --decimals, or group them; drop a "
        "term; or use the large-sample tests of `gofdist check`.",
    )


@dataclass
class Allowance:
    """The bytes and counted seconds that a network may take, and what it has taken so far.

    Each layer is charged with `spend` before it is made.
    """

    memory: int = DEFAULT_MEMORY
    seconds: float = math.inf
    keeps_layers: bool = True  # or else only the last two take memory
    nodes: int = 0
    arcs: int = 0
    spent_seconds: float = 0.0
    peak_bytes: int = 0
    is_hopeless: bool = False
    coming: list[float] = field(default_factory=list)  # the layers' widths, in proportion
    _last_layer: int = 0  # its nodes

    @classmethod
    def unlimited(cls) -> "Allowance":
        return cls(memory=2**62)

    def foresee(self, nodes: float) -> None:
        """Cut the seconds to a moment, if a network of about so many nodes is far too large."""
        fitting = self.memory / _NODE_BYTES * (1 if self.keeps_layers else 4)
        most = min(self.seconds / prices.NODE_SECONDS, fitting)
        if self.seconds < math.inf and nodes > _HOPELESS * most:
            self.seconds, self.is_hopeless = min(self.seconds, prices.HOPELESS_SECONDS), True

    @property
    def kept_bytes(self) -> int:
        return self.nodes * _NODE_BYTES

    def spend(self, nodes: int, arcs: int, width: int, bounds: int = 0) -> None:
        """Charge for a layer whose states have `width` columns, or raise `TooLarge`."""
        all_nodes, state_bytes = self.nodes + nodes, 8 * width + 40
        needed = (self._last_layer + nodes) * state_bytes
        if self.keeps_layers:
            needed += all_nodes * _NODE_BYTES
        if needed > self.memory or all_nodes > _MOST_NODES:
            raise TooLarge(
                f"the network needs more than the {formatting.memory(self.memory)} of memory "
                "that it is allowed",
                "Raise --memory, round the covariates with --decimals, or use --method sample.",
            )
        if self.coming:
            self._look_ahead(nodes, state_bytes)
        require_installed(needed)
        seconds = prices.layer_seconds(nodes, arcs, bounds)
        if self.spent_seconds + seconds > self.seconds:
            raise TooLarge(
                "the network is far too large"
                if self.is_hopeless
                else f"building the network takes over {formatting.duration(self.seconds)}",
                "Raise --budget, or use --method sample.",
            )
        self.nodes, self.arcs, self._last_layer = all_nodes, self.arcs + arcs, nodes
        self.spent_seconds += seconds
        self.peak_bytes = max(self.peak_bytes, needed)

    def _look_ahead(self, nodes: int, state_bytes: int) -> None:
        """Refuse early if the `coming` layers, scaled to this one's real width, cannot fit."""
        scale = nodes / self.coming[0] / _OVERSHOOT
        if nodes > _TELLING and (
            scale * max(self.coming) * state_bytes > self.memory
            or scale * sum(self.coming) * prices.NODE_SECONDS > self.seconds
        ):
            raise TooLarge(
                "the network is set to outgrow the memory or the time that it is allowed",
                "Raise --memory and --budget, or use --method network to try all the same.",
            )
        del self.coming[0]


def require_installed(needed: float) -> None:
    """Refuse more bytes than the machine has: a generous --memory must not get the run killed."""
    if needed > DEFAULT_MEMORY:
        from distributed.system import MEMORY_LIMIT

        if needed > 0.8 * MEMORY_LIMIT:
            raise InputError(
                f"This job needs over {formatting.memory(needed)} of memory, and this process may "
                f"use {formatting.memory(MEMORY_LIMIT)}. Lower --memory, or use a larger machine."
            )


def task_count(seconds: float, asked: int | None = None) -> int:
    """How many tasks so much counted work makes, unless a number was `asked` for.

    A moment's work is one task. More is split enough to share among cores, and to save often.
    """
    if asked is not None:
        return asked
    if seconds < prices.ONE_TASK_SECONDS:
        return 1
    short = min(seconds / prices.SHORT_TASK_SECONDS, 32)
    usual = min(seconds / prices.USUAL_TASK_SECONDS, 4096)
    return math.ceil(min(MOST_TASKS, max(short, usual, seconds / prices.LONG_TASK_SECONDS)))
