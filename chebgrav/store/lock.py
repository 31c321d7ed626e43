"""A lock between processes that ends with its holder and leaves no file behind.

The filelock library keeps its file on Unix, and deleting it from outside lets two holders in. Left in a
store, the file would make zarr warn, and the folder of a failed save could not be removed.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chebgrav.errors import ChebgravError
from chebgrav.store.filesystems import reporting, when_free

_POLL_SECONDS = 0.05


class BusyError(ChebgravError):
    """Another process holds the lock."""


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some cluster file systems have no locks; checksums still catch a collision
    return True


def _acquire(path: Path, name: object, wait: bool) -> int:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = when_free(lambda: os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
        taken = _take(descriptor)
        # The last holder deletes the file, so the one that was locked may no longer be the one at `path`.
        with suppress(FileNotFoundError):
            if taken and os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)
        if not taken and not wait:
            raise BusyError(f"another process is writing {name}; wait for it to end")
        time.sleep(_POLL_SECONDS)


def _deleted(path: Path) -> bool:
    with suppress(OSError):
        path.unlink(missing_ok=True)
        return True
    return False


def _release(path: Path, descriptor: int) -> None:
    """Delete the file while no other process can hold it.

    On Unix that is before it is closed. Windows deletes no open file, so there it is afterwards: if the next
    holder has opened the file by then, it stays for that one to delete.
    """
    deleted = _deleted(path)
    os.close(descriptor)
    if not deleted:
        _deleted(path)


@contextmanager
def locked(path: Path, name: object, wait: bool) -> Iterator[None]:
    """Hold the lock file `path`, which guards what the user knows as `name`."""
    with reporting("write", name):
        descriptor = _acquire(path, name, wait)
    try:
        yield
    finally:
        _release(path, descriptor)
