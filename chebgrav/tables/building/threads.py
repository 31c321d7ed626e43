"""Running the jobs of a build or an ensemble on this machine's cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from chebgrav.tables.building import bands

# workers(function, request, jobs) yields function(request, *job) for each job, in order.
# The request is what all jobs share. Its `fingerprint` tells it from others.
Workers = Callable[[Callable[..., Any], Any, Iterable[tuple[Any, ...]]], Iterator[Any]]

AHEAD = 2  # jobs under way for each thread; their results are all that waits in memory


class _SerialBlas:
    """Holds BLAS to one thread while any job runs, since its rounding depends on how it splits the work."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _libraries().limit(limits=1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_libraries = cache(ThreadpoolController)
serial_blas = _SerialBlas()


def in_order(submit: Callable[[Any], Any], jobs: Iterable[Any], ahead: Callable[[], int]) -> Iterator[Any]:
    """The future of each job, in order. Only `ahead()` more are submitted in advance."""
    waiting: deque[Any] = deque()
    for job in jobs:
        waiting.append(submit(job))
        while len(waiting) > ahead():
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


@contextmanager
def local_workers(threads: int) -> Iterator[Workers]:
    """Threads of this process."""
    with serial_blas, ThreadPoolExecutor(threads) as pool:

        def run(function: Callable[..., Any], request: Any, jobs: Iterable[Any]) -> Iterator[Any]:
            def submit(job: tuple[Any, ...]) -> Any:
                return pool.submit(function, request, *job)

            return (future.result() for future in in_order(submit, jobs, lambda: AHEAD * threads))

        try:
            yield run
        finally:
            pool.shutdown(cancel_futures=True)
            bands.recent_shells.clear()
