"""The user's cache folder: tables that `Table.cached` built, and unpacked copies that processes share."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from chebgrav.errors import ChebgravError, warn
from chebgrav.models.model import Model
from chebgrav.store.filesystems import Folder, ReadError, WriteError, is_empty, reporting
from chebgrav.store.lock import BusyError, locked
from chebgrav.store.own_files import delete, own_files
from chebgrav.store.reader import UnfinishedError, digest, kind_at, open_store
from chebgrav.store.writer import mark_unfinished
from chebgrav.store.zarr_array import REMEDY
from chebgrav.tables import schema
from chebgrav.tables.request import Request
from chebgrav.text import as_path

# Only what is named like this is listed or pruned: CHEBGRAV_CACHE may be a folder with other things in it.
_ENTRY = re.compile(r"(table|shape)-[0-9a-f]{24}\.zarr|shared-[0-9a-f]{24}\.(cells|part)")

T = TypeVar("T")


def cache_folder() -> Path:
    """CHEBGRAV_CACHE, or else the usual place for caches on this system."""
    if given := os.environ.get("CHEBGRAV_CACHE"):
        return as_path(given).absolute()
    from platformdirs import user_cache_path

    return user_cache_path("chebgrav")


def entry_for(request: Request) -> Path:
    """Where that table is cached."""
    return cache_folder() / f"table-{digest([schema.format_of(False), request.fingerprint])[:24]}.zarr"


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
    kind: str  # "table", "shape table", "shared copy" or "unusable": unfinished, damaged or of a later format
    nbytes: int
    last_used: float  # seconds since 1970
    attributes: dict[str, Any]  # of a table

    @property
    def tolerance(self) -> float | None:
        """The tolerance that a table reports."""
        return self.attributes.get("series_tolerance") or self.attributes.get("tolerance")


def _store_of(entry: Path) -> tuple[str, int]:
    """The kind and the format that an entry's name promises."""
    if entry.name.startswith("shape"):
        return schema.SHAPE_KIND, schema.SHAPE_FORMAT
    return schema.KIND, schema.format_of(False)


def _own_files(entry: Path) -> tuple[Folder, list[str] | None]:
    """A folder and the entry's files in it; or None for them, if something else has the entry's name."""
    if entry.suffix != ".zarr":
        return Folder(str(entry), entry.parent), [entry.name] if entry.is_file() else None
    folder = Folder(str(entry), entry)
    if entry.is_symlink() or not entry.is_dir() or kind_at(folder) not in (_store_of(entry)[0], None):
        return folder, None
    return folder, own_files(folder)


def _entry(path: Path) -> Entry | None:
    folder, keys = _own_files(path)
    if keys is None or not (keys or is_empty(folder)):
        return None
    kind, attributes = "shared copy" if path.suffix == ".cells" else "unusable", {}
    if path.is_dir():
        try:
            kind, attributes = _store_of(path)[0], open_store(path, *_store_of(path)).attributes
        except ReadError:
            raise
        except ChebgravError:
            pass
    return Entry(path, kind, sum(folder.size(key) or 0 for key in keys), path.stat().st_mtime, attributes)


def entries() -> list[Entry]:
    """What is in the cache, the most recently used first."""
    found = []
    for path in cache_folder().glob("*"):
        if _ENTRY.fullmatch(path.name) and not path.is_symlink():
            with suppress(OSError, ReadError):  # another process may be replacing it
                found.append(_entry(path))
    return sorted(filter(None, found), key=lambda entry: -entry.last_used)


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
    """Delete an entry's own files, unless another process is writing it."""
    try:
        with entry_lock(entry.path, wait=False), reporting("write", entry.path):
            folder, keys = _own_files(entry.path)
            _delete(entry.path, folder, keys or [])
    except BusyError:
        return False
    return True


def open_or_build(
    entry: Path, opened: Callable[[], T], stored: Callable[[], T], in_memory: Callable[[], T] | None
) -> tuple[T, bool]:
    """An entry's table, and whether it has just been built.

    opened: reads the entry.
    stored: builds the table into the entry, which only one process does.
    in_memory: builds it if the cache cannot be written; None makes that an error.
    """
    with suppress(ChebgravError):
        table = opened()
        touch(entry)
        return table, False
    try:
        with entry_lock(entry):
            try:
                return opened(), False  # another process may have built it meanwhile
            except WriteError:
                raise
            except UnfinishedError:
                pass
            except ChebgravError as error:
                drop_damaged(entry, error)
                make_room(entry)
            return stored(), True
    except WriteError as error:
        if in_memory is None:
            raise
        table = in_memory()
        warn(f"the table is not cached ({error}); set CHEBGRAV_CACHE to a folder that can hold it")
        return table, True


def drop_damaged(entry: Path, error: ChebgravError) -> None:
    """Warn that an entry could not be opened, and clear its name. The caller holds its `entry_lock`."""
    if isinstance(error, ReadError):  # such as too many open files, which is no fault of the entry
        raise WriteError(str(error))
    if not os.path.lexists(entry):
        return
    message = f"building a cached table again: {str(error).removesuffix(REMEDY)}"
    with reporting("write", entry):
        folder, keys = _own_files(entry)
        if keys is None:
            names = (entry.with_name(f"{entry.name}.kept-{number}") for number in itertools.count(1))
            kept = entry.rename(next(name for name in names if not os.path.lexists(name)))
            message += f"; what had its name is now {kept.name}"
        else:
            _delete(entry, folder, keys)
    if keys != []:
        warn(message)


def make_room(entry: Path) -> None:
    """Let a table be built in an entry's folder that holds only a user's files."""
    if entry.is_dir():
        mark_unfinished(Folder(str(entry), entry), *_store_of(entry))


def _delete(entry: Path, folder: Folder, keys: list[str]) -> None:
    delete(folder, keys)
    if folder.path == entry:
        folder.remove_if_empty()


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
