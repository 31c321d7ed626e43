"""Running the jobs of a build or an ensemble on a dask cluster, with the same results as on threads."""

import asyncio
import ctypes
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from chebgrav import __version__, checks, progress
from chebgrav.errors import ChebgravError
from chebgrav.tables.building import bands
from chebgrav.tables.building.threads import AHEAD, Workers, in_order, serial_blas
from chebgrav.tables.request import DaskClient

_WORKER_WAIT_SECONDS = 120.0  # with a scheduler that has no workers
_POLL_SECONDS = 2.0
_CONNECT_SECONDS = 10
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def _keep_freed_memory(keep: bool) -> None:
    """Suspend dask's rule that a worker returns freed memory at once, which doubles the time of a job."""
    with suppress(KeyError, ValueError, AttributeError, OSError, TypeError):  # no such rule, or no glibc
        rule, mallopt = int(os.environ["MALLOC_TRIM_THRESHOLD_"]), ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 1 << 27 if keep else rule)
        mallopt(
            _M_MMAP_THRESHOLD, 1 << 25 if keep else int(os.environ.get("MALLOC_MMAP_THRESHOLD_", 1 << 17))
        )


def _run_on_worker(version: str, function: Callable[..., Any], request: Any, job: tuple[Any, ...]) -> Any:
    if version != __version__:
        raise ChebgravError(
            f"a worker has chebgrav {__version__} and this process has {version}; they must agree"
        )
    _keep_freed_memory(True)
    with serial_blas:
        return function(request, *job)


def _free_worker_memory() -> None:
    bands.recent_shells.clear()
    _keep_freed_memory(False)


class _Cluster:
    """The Workers of a dask client. The scheduler runs again whatever a lost worker held."""

    def __init__(self, client: DaskClient) -> None:
        self._client = client
        self._requests: dict[str, Any] = {}
        self._threads, self._counted = 0, -_POLL_SECONDS

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted >= _POLL_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def _shared(self, request: Any) -> Any:
        """The request, sent to the cluster once. Unlike scattered data, a task survives a lost worker."""
        import cloudpickle  # dask's own, which also sends a user's functions

        if request.fingerprint not in self._requests:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._requests[request.fingerprint] = self._client.submit(
                    pickle.loads, cloudpickle.dumps(request), pure=False
                )
        return self._requests[request.fingerprint]

    def _result(self, future: Any) -> Any:
        idle = 0.0
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
            idle = 0.0 if self._count_threads() else idle + _POLL_SECONDS
            if idle == _POLL_SECONDS:
                progress.note("Waiting for a worker to join the scheduler ...")
            if idle >= _WORKER_WAIT_SECONDS:
                raise ChebgravError(
                    f"the scheduler has had no workers for {idle:g} s; start some and run this again"
                )

    def __call__(self, function: Callable[..., Any], request: Any, jobs: Iterable[Any]) -> Iterator[Any]:
        from distributed import KilledWorker

        def submit(job: tuple[Any, ...]) -> Any:
            shared = self._shared(request)
            return self._client.submit(_run_on_worker, __version__, function, shared, job, pure=False)

        try:
            for future in in_order(submit, jobs, lambda: AHEAD * (self._count_threads() + 1)):
                yield self._result(future)
        except KilledWorker:
            raise ChebgravError(
                "one job ended every worker that tried it. Do they have enough memory, and "
                f"chebgrav {__version__}?"
            ) from None
        except Exception as error:
            lost = isinstance(error, OSError | CancelledError) or self._client.status != "running"
            if isinstance(error, ChebgravError) or not (
                lost or isinstance(error, ImportError | RuntimeError)
            ):
                raise
            raise ChebgravError(
                f"the cluster could not do the work ({error}); run this again to go on"
            ) from None


@contextmanager
def cluster_workers(client: DaskClient) -> Iterator[Workers]:
    """The workers of a dask.distributed client."""
    try:
        yield _Cluster(client)
    finally:
        with suppress(Exception):  # a lost cluster has nothing left to free
            if client.status == "running":
                client.run(_free_worker_memory, on_error="ignore", wait=True)


async def _handshake(address: str) -> None:
    """Client waits for ever on a port that answers but is not a scheduler's, so this goes first."""
    from distributed import Security
    from distributed.comm import connect

    connection = connect(address, _CONNECT_SECONDS, **Security().get_connection_args("client"))
    (await asyncio.wait_for(connection, _CONNECT_SECONDS + 1)).abort()


@contextmanager
def connected(address: str) -> Iterator[DaskClient]:
    """A client of the dask scheduler at `address`."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise ChebgravError("a scheduler needs dask.distributed: pip install 'chebgrav[cluster]'") from None
    try:
        # Given a malformed address, Client would wait and then log a traceback.
        get_address_host_port(address if "://" in address else f"tcp://{address}", strict=True)
    except ValueError:
        raise ChebgravError(
            f"a scheduler's address looks like tcp://host:8786; got {checks.shown(address)}"
        ) from None
    try:
        asyncio.run(_handshake(address))
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # another kind of server can make the handshake fail in any way
        cause = str(error) or "something else listens there, such as its dashboard"
        raise ChebgravError(f"cannot reach a dask scheduler at {address}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError):  # a lost scheduler must not hide how the work ended
            client.close()
