"""Writing a store so that, whenever the writer stops, readers find the earlier one or the new one whole."""

import hashlib
import json
import os
import shutil
import threading
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError
from chebgrav.output_files import FORCE_HINT, replacing
from chebgrav.progress import progress_bar
from chebgrav.store.filesystems import (
    Archive,
    Folder,
    WriteError,
    is_archive,
    is_empty,
    locate,
    reporting,
    when_free,
)
from chebgrav.store.keys import CHECKPOINT, GROUPS, LOCK, METADATA, PART
from chebgrav.store.lock import locked
from chebgrav.store.own_files import delete, other_members, own_files
from chebgrav.store.reader import CHECKSUMS, group, header_at, kind_at, read_json, with_checksum
from chebgrav.store.remote import Remote
from chebgrav.store.zarr_array import Bytes, Checksums, DamageError, Grid, StoredArray
from chebgrav.text import PathLike, one_line

_SLOW_SECONDS = 0.6  # a file that takes this long to write brings up the progress bar


def _staging_place(target: Folder | Remote) -> Folder | Remote:
    """Where the files are written: the store itself, or for a zip file a folder beside it."""
    if isinstance(target, Remote) and target.is_web:
        raise ChebgravError(f"cannot write {target.name}: a store on a web server can only be read")
    if not is_archive(target):
        return target
    if isinstance(target, Remote):
        raise ChebgravError(f"cannot write {target.name}: save a zip file on this machine, then upload it")
    return Folder(target.name, target.path.with_name(f"{target.path.name}.unfinished"))


def _zipped_kind(target: Folder | Remote) -> str:
    """The kind of store in a zip file, which must hold nothing else if it is to be replaced."""
    try:
        kind = kind_at(archive := Archive(target))
        others = other_members(archive) if kind else []
    except ChebgravError:
        kind = None
    if kind is None:
        raise _not_a_store(target.name)
    if others:
        raise ChebgravError(
            f"{target.name} holds {one_line(others[0])} beside its {kind}, so it is never overwritten, even "
            "by force; choose another name, or take the other files out of it"
        )
    return kind


def check_target(path: PathLike, force: bool, replaces: str | None = None) -> None:
    """Refuse a place that holds anything but a store, or holds a finished store and `force` is not set.

    A store of the kind `replaces` needs no force.
    """
    target = locate(path)
    with reporting("write", target.name):
        work = _staging_place(target)
        if not is_empty(work) and kind_at(work) is None:
            raise _not_a_store(
                str(work.path) if work is not target and isinstance(work, Folder) else work.name
            )
        if not is_empty(target):
            kind = kind_at(target) if work is target else _zipped_kind(target)
            header = header_at(target, METADATA) if work is target else None
            if not (force or kind == replaces or (header and header.get("group", "") is None)):
                raise ChebgravError(f"{target.name} already holds a {kind}; {FORCE_HINT} to replace it")
        if isinstance(work, Folder) and not os.access(_nearest_folder(work.path), os.W_OK | os.X_OK):
            raise WriteError(f"cannot write {target.name}: permission denied")


def _not_a_store(name: str) -> ChebgravError:
    return ChebgravError(
        f"{name} exists and is not a chebgrav store, so it is never overwritten, even by force; "
        "choose another name, or delete it yourself"
    )


def _nearest_folder(path: Path) -> Path:
    """`path`, or the first of its parents that exists."""
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    if not nearest.is_dir():
        raise WriteError(f"cannot write in {nearest}: it is a file")
    return nearest


def free_space(path: PathLike, written: int = 0) -> float:
    """How many bytes a store can take at `path`, counting the `written` ones that are already there."""
    target = locate(path)
    work = _staging_place(target)
    if isinstance(work, Remote):
        return float("inf")
    with reporting("write", target.name):
        free = shutil.disk_usage(_nearest_folder(work.path)).free + written
    return free if work is target else free / 2  # the zip file is packed from the folder


def mark_unfinished(place: Folder | Remote, kind: str, version: int) -> None:
    """Make a place an unfinished store, which a writer then accepts whatever else is in it."""
    manifest = group(with_checksum({"chebgrav": {"kind": kind, "format": version, "group": None}}))
    with reporting("write", place.name):
        place.write(METADATA, json.dumps(manifest, indent=1).encode())


@contextmanager
def _showing(advance: Callable[[float], None]) -> Iterator[None]:
    """Bring up a progress bar during one long step, such as the upload of a table's only shard."""
    timer = threading.Timer(_SLOW_SECONDS, advance, [0])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


class StoreWriter:
    """A store being written, in the group that readers do not use. Get one from `open_writer`."""

    def __init__(
        self, target: Folder | Remote, work: Folder | Remote, kind: str, version: int, progress: bool | None
    ) -> None:
        self._target, self._work, self._progress = target, work, progress
        self._header: dict[str, Any] = {"kind": kind, "format": version}
        self._earlier = not is_empty(work) and (header_at(work, METADATA) or {}).get("group", "") is not None
        self._group = GROUPS[self._group_in_use() == GROUPS[0]]
        self._arrays: dict[str, tuple[Grid, Checksums]] = {}
        self.checkpoint: dict[str, Any] = {}  # what a later run needs to continue; see `save_checkpoint`
        self._resumable = True  # until it is known that there is nothing to lose
        self._others: set[str] = set()  # what was in the group before, and is not the store's

    def _group_in_use(self) -> str | None:
        if header := header_at(self._work, METADATA):
            return header.get("group")
        return GROUPS[0] if header_at(self._work, f"{GROUPS[0]}/{METADATA}") else None

    def _write(self, key: str, data: bytes | bytearray) -> None:
        with reporting("write", self._target.name):
            self._work.write(key, data)

    def _write_json(self, key: str, value: Any, indent: int | None = 1) -> None:
        self._write(key, json.dumps(value, indent=indent).encode())

    def _own(self, under: str) -> list[str]:
        with reporting("write", self._target.name):
            return own_files(self._work, under)

    def _remove(self, keys: list[str]) -> None:
        with reporting("write", self._target.name):
            delete(self._work, keys)

    def _begin(self, job: str | None, force: bool) -> None:
        own, checkpoint = self._own(self._group), None
        with reporting("write", self._target.name):
            self._others = set(self._work.files(self._group)) - set(own)
        for name in (METADATA, CHECKPOINT) if job else (METADATA,):
            if (key := f"{self._group}/{name}") in self._others:
                raise WriteError(f"cannot write {self._target.name}: its {key} is not the store's; move it")
        with suppress(DamageError):
            checkpoint = read_json(self._work, f"{self._group}/{CHECKPOINT}")
        intact = isinstance(checkpoint, dict) and with_checksum(checkpoint) == checkpoint
        if checkpoint and intact and checkpoint["job"] == job:
            self.checkpoint = checkpoint
        elif intact and not force:
            kind = (header_at(self._work, f"{self._group}/{METADATA}") or {}).get("kind", "store")
            raise ChebgravError(
                f"{self._target.name} holds an unfinished {kind} from another job; "
                f"run that job again to finish it, or {FORCE_HINT} to discard it"
            )
        else:
            self.checkpoint, self._resumable = {"job": job}, False
        if not self._earlier:
            mark_unfinished(self._work, self._header["kind"], self._header["format"])
        if self.checkpoint is not checkpoint:
            self._remove(own)
        self._write_json(f"{self._group}/{METADATA}", group({"chebgrav": self._header}))

    def save_checkpoint(self) -> None:
        """Write `checkpoint` to the store. The next writer with the same job starts from it."""
        self._write_json(f"{self._group}/{CHECKPOINT}", with_checksum(self.checkpoint), indent=None)
        self._resumable = True

    def bytes_written(self, name: str) -> int:
        """How many bytes an earlier run left of an array on this machine's disk."""
        if isinstance(self._work, Remote):
            return 0
        return sum(self._work.size(key) or 0 for key in self._own(f"{self._group}/{name}"))

    def delete(self, name: str) -> None:
        """Delete what has been written of an array."""
        self._remove(self._own(f"{self._group}/{name}"))

    def finished_shards(self, name: str, grid: Grid) -> dict[int, Checksums]:
        """The checksums of each shard of an array that an earlier run left whole."""
        array, found = StoredArray(self._work, f"{self._group}/{name}", grid, None), {}
        for shard in range(grid.shards):
            with suppress(DamageError):
                array.check_file(shard)
                found[shard] = array.chunks(grid.chunks_of(shard))[1]
        return found

    def write_rows(
        self,
        name: str,
        grid: Grid,
        blocks: Iterable[Bytes],
        finished: Mapping[int, Checksums] | None = None,
        own_bar: bool = True,
    ) -> StoredArray:
        """Write an array shard by shard. `blocks` hold the rows, as bytes, of the shards not `finished`.

        `own_bar` is False for a caller that shows the progress itself.
        """
        prefix, blocks, sums = f"{self._group}/{name}", iter(blocks), dict(finished or {})
        self._write_json(f"{prefix}/{METADATA}", grid.metadata())
        label, show = f"Writing the {self._header['kind']} ({name})", own_bar and self._progress
        with progress_bar(label, grid.chunks, show) as advance:
            for shard in range(grid.shards):
                if shard not in sums:
                    file, sums[shard] = grid.encode(shard, blocks)
                    with _showing(advance):
                        self._write(f"{prefix}/{grid.key(shard)}", file)
                    del file  # before the next one is filled
                advance(len(grid.chunks_of(shard)))
        checksums = np.concatenate([np.zeros(0, "<u4"), *(sums[shard] for shard in range(grid.shards))])
        self._arrays[name] = grid, checksums
        return StoredArray(self._work, prefix, grid, checksums)

    def write_array(self, name: str, array: NDArray[Any]) -> None:
        """Write an array that is in memory."""
        grid = Grid.of(array.shape, array.dtype)
        flat = np.ascontiguousarray(array, grid.dtype).reshape(-1).view(np.uint8)
        rows = flat.reshape(len(array), grid.row_bytes)
        self.write_rows(name, grid, row_blocks(grid, lambda start, stop: rows[start:stop]))

    def commit(self, attributes: Mapping[str, Any]) -> None:
        """Make this the store that readers see, and delete the earlier one."""
        checksums = np.concatenate(
            [np.zeros(0, "<u4"), *(self._arrays[name][1] for name in sorted(self._arrays))]
        )
        self.write_array(CHECKSUMS, checksums)
        header = self._header | {
            "group": self._group,
            "arrays": {name: grid.entry() for name, (grid, _) in sorted(self._arrays.items())},
            "checksums_sha256": hashlib.sha256(checksums.data).hexdigest(),
        }
        # Through JSON first, so that the checksum is of what a reader will see.
        manifest = group(
            with_checksum(json.loads(json.dumps({"chebgrav": header, **attributes}, allow_nan=False)))
        )
        if self._work is self._target:
            # Listed first, while the earlier manifest can still tell its arrays from a user's folders.
            spent = [key for key in self._own(self._group) if key == f"{self._group}/{CHECKPOINT}"]
            spent += self._own(GROUPS[self._group == GROUPS[0]])
            self._write_json(METADATA, manifest)
            with suppress(ChebgravError):  # the next writer clears what is left
                self._remove(spent)
        else:
            with reporting("write", self._target.name):
                when_free(lambda: self._pack(manifest))
            with suppress(ChebgravError):
                self.discard()

    def _pack(self, manifest: dict[str, Any]) -> None:
        assert isinstance(self._work, Folder)
        assert isinstance(self._target, Folder)
        if not is_empty(self._target):  # a file may have been put there during a long build
            _zipped_kind(self._target)
        folder, keys = self._work.path, [f"{self._group}/{METADATA}"]
        for name, (grid, _) in self._arrays.items():
            keys += [
                f"{self._group}/{name}/{file}" for file in (METADATA, *map(grid.key, range(grid.shards)))
            ]
        total = sum((folder / key).stat().st_size for key in keys)
        with (
            progress_bar(f"Packing {self._target.path.name}", total, self._progress) as advance,
            replacing(self._target.path, folder / PART) as stream,
            zipfile.ZipFile(stream, "w") as archive,
        ):
            archive.writestr(_member(METADATA), json.dumps(manifest, indent=1))
            for key in sorted(keys, key=lambda key: key.split("/")):
                archive.writestr(_member(key), (folder / key).read_bytes())
                advance((folder / key).stat().st_size)

    def discard(self) -> None:
        """Delete all that this writer has written."""
        keys = [key for key in self._own(self._group) if key not in self._others]
        self._remove(keys if self._earlier else [*keys, METADATA])


def _member(key: str) -> zipfile.ZipInfo:
    """An entry with no date, so that equal stores give equal zip files."""
    member = zipfile.ZipInfo(key)
    member.external_attr = 0o100644 << 16
    return member


def row_blocks(grid: Grid, read: Callable[[int, int], Bytes]) -> Iterator[Bytes]:
    """The rows of each shard, for `StoreWriter.write_rows`. `read(start, stop)` gives a range of rows."""
    for shard in range(grid.shards):
        rows = grid.rows_of(grid.chunks_of(shard))
        yield read(rows.start, rows.stop)


@contextmanager
def open_writer(
    path: PathLike,
    kind: str,
    version: int,
    force: bool,
    job: str | None = None,
    *,
    replaces: str | None = None,
    progress: bool | None = None,
) -> Iterator[StoreWriter]:
    """A writer to fill and commit. `job` identifies the work, so that only the same work resumes it.

    After a failure its files are deleted, unless it has saved a checkpoint.
    """
    check_target(path, force, replaces)
    target = locate(path)
    work = _staging_place(target)
    with ExitStack() as stack:
        if isinstance(work, Folder):
            if work is not target or not work.path.exists():
                stack.callback(work.remove_if_empty)
            stack.enter_context(locked(work.path / LOCK, target.name, wait=False))
            check_target(path, force, replaces)  # another writer may have just finished
        with reporting("write", target.name):
            writer = StoreWriter(target, work, kind, version, progress)
        try:
            writer._begin(job, force)
            yield writer
        except BaseException:
            with suppress(ChebgravError):
                # An interrupt may fall between the write of the manifest and the next statement.
                if not writer._resumable and writer._group_in_use() != writer._group:
                    writer.discard()
            raise


def save_store(
    path: PathLike,
    kind: str,
    version: int,
    attributes: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
    force: bool = False,
    replaces: str | None = None,
) -> None:
    """Write numeric arrays and JSON attributes to a folder, a .zip file or a URL, for `open_store`."""
    with open_writer(path, kind, version, force, replaces=replaces) as writer:
        for name, array in arrays.items():
            writer.write_array(name, array)
        writer.commit(attributes)
