"""Who does the work of a build, checked before any of it starts."""

import os
from dataclasses import dataclass
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import MAX_THREADS


def _usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Crew:
    """Who does the work: `threads` of this process, all by default, or the workers of a dask `client`."""

    threads: int | None = None
    client: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", checks.integer("threads", self.threads, 1, MAX_THREADS))
        if self.client is not None and not all(hasattr(self.client, name) for name in ("submit", "nthreads")):
            raise ChebgravError(f"client must be a dask.distributed.Client; got {checks.shown(self.client)}")

    @property
    def cores(self) -> int:
        """The threads to use in this process."""
        return self.threads or min(_usable_cores(), MAX_THREADS)

    @property
    def builders(self) -> int:
        """How many of them run pieces."""
        return self.cores if self.client is None else 0
