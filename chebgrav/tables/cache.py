"""The user's cache folder: tables that `Table.cached` built, and unpacked copies that processes share."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chebgrav.errors import ChebgravError, warn
from chebgrav.models.model import Model
from chebgrav.store.filesystems import Folder, reporting
from chebgrav.store.lock import BusyError, locked
from chebgrav.store.reader import digest, open_store
from chebgrav.store.zarr_array import REMEDY
from chebgrav.tables import schema
from chebgrav.tables.request import Request
from chebgrav.text import as_path

# Only what is named like this is listed or pruned: CHEBGRAV_CACHE may be a folder with other things in it.
_ENTRY = re.compile(r"table-[0-9a-f]{24}\.zarr|shared-[0-9a-f]{24}\.(cells|part)")


def cache_folder() -> Path:
    """CHEBGRAV_CACHE, or else the usual place for caches on this system."""
    if given := os.environ.get("CHEBGRAV_CACHE"):
        return as_path(given).absolute()
    from platformdirs import user_cache_path

    return user_cache_path("chebgrav")


def entry_for(request: Request) -> Path:
    """Where that table is cached."""
    return cache_folder() / f"table-{digest([schema.FORMAT, request.fingerprint])[:24]}.zarr"


def entry_lock(entry: Path, wait: bool = True) -> AbstractContextManager[None]:
    """The lock that a process must hold to write or delete an entry."""
    return locked(entry.with_name(f".{entry.stem}.lock"), f"the cache {entry.parent}", wait)


def touch(entry: Path) -> None:
    """Record that an entry is in use, for pruning."""
    with suppress(OSError):
        os.utime(entry)


@dataclass(frozen=True)
class Entry:
    """One thing in the cache."""

    path: Path
    kind: str  # "table", "shared copy" or "unusable" (unfinished, damaged or of a later format)
    nbytes: int
    last_used: float  # seconds since 1970
    attributes: dict[str, Any]  # of a table


def _entry(path: Path) -> Entry:
    kind, attributes = "shared copy" if path.suffix == ".cells" else "unusable", {}
    if path.is_dir():
        with suppress(ChebgravError):
            kind, attributes = "table", open_store(path, schema.KIND, schema.FORMAT).attributes
    nbytes = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
    return Entry(path, kind, nbytes, path.stat().st_mtime, attributes)


def entries() -> list[Entry]:
    """What is in the cache, the most recently used first."""
    found = []
    for path in cache_folder().glob("*"):
        if _ENTRY.fullmatch(path.name) and not path.is_symlink():
            with suppress(OSError):  # another process may be replacing it
                found.append(_entry(path))
    return sorted(found, key=lambda entry: -entry.last_used)


def unwanted(found: list[Entry], used_since: float, most_bytes: float) -> Iterator[Entry]:
    """The entries that are unusable, last used before that time, or past that total size."""
    total = 0
    for entry in found:
        if entry.kind == "unusable" or entry.last_used < used_since:
            yield entry
            continue
        total += entry.nbytes
        if total > most_bytes:
            yield entry


def remove(entry: Entry) -> bool:
    """Delete an entry, unless another process is writing it."""
    try:
        with entry_lock(entry.path, wait=False):
            _delete(entry.path)
    except BusyError:
        return False
    return True


def drop_damaged(entry: Path, error: ChebgravError) -> None:
    """Warn that an entry could not be opened, and delete it. The caller holds its `entry_lock`."""
    if os.path.lexists(entry):
        warn(f"building a cached table again: {str(error).removesuffix(REMEDY)}")
        _delete(entry)


def _delete(entry: Path) -> None:
    with reporting("write", entry):
        Folder(str(entry), entry.parent).remove(entry.name)


def find_covering(model: Model, altitude: tuple[float, float], tolerance: float) -> Path | None:
    """The smallest cached gravity table of this model that spans the range and meets the tolerance."""

    def serves(table: dict[str, Any]) -> bool:
        stored, (low, high) = table["model"], table["altitude"]
        same = (stored["fingerprint"], stored["tide_system"]) == (model.fingerprint, model.tide_system)
        enough = low <= altitude[0] and altitude[1] <= high and table["tolerance"] <= tolerance
        return bool(same and enough and table["quantity"] == "gravity" and not table["series_tolerance"])

    tables = [entry for entry in entries() if entry.kind == "table" and serves(entry.attributes)]
    if not tables:
        return None
    smallest = min(tables, key=lambda entry: entry.nbytes).path
    touch(smallest)
    return smallest
