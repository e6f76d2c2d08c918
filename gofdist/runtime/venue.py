"""Where a run's tasks are computed."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gofdist.errors import InputError
from gofdist.validate import true_or_false, whole_number

if TYPE_CHECKING:
    from gofdist.runtime.batch.profile import Profile
    from gofdist.runtime.clusters import Cluster

MOST_THREADS = 4096


@dataclass(frozen=True)
class Venue:
    """Local threads, a Dask scheduler, a batch system or the user's client: at most one of them.

    With none, tasks run on all the local cores.
    """

    workers: int | None = None
    scheduler: str | os.PathLike[str] | None = None
    cluster: "Profile | None" = None
    client: Any = None
    dashboard: bool = False

    def __post_init__(self) -> None:
        choices = ("workers", "scheduler", "cluster", "client")
        given = [name for name in choices if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        if self.workers is not None:
            threads = whole_number("workers", self.workers, most=MOST_THREADS)
            object.__setattr__(self, "workers", threads)
        if self.scheduler is not None and not isinstance(self.scheduler, str | os.PathLike):
            raise InputError(f"scheduler must be an address or a file, not {self.scheduler!r}.")
        if true_or_false("dashboard", self.dashboard) and {"scheduler", "client"} & set(given):
            raise InputError("A scheduler that you started has its own dashboard. Omit dashboard.")

    @property
    def is_plain(self) -> bool:
        """Whether nothing was asked for that a single task in this thread would not give."""
        elsewhere = (self.scheduler, self.cluster, self.client)
        return all(choice is None for choice in elsewhere) and not self.dashboard

    def open(self, store: Path | None) -> AbstractContextManager["Cluster"]:
        """Start the cluster, or connect to it. A batch system's logs go in `store`, if any."""
        from gofdist.runtime import clusters

        if self.client is not None:
            return clusters.borrowed(self.client)
        if self.scheduler is not None:
            return clusters.connected(self.scheduler)
        if self.cluster is not None:
            from gofdist.runtime.batch.cluster import batch_cluster

            return batch_cluster(self.cluster, store, self.dashboard)
        return clusters.embedded(self.workers, self.dashboard)
