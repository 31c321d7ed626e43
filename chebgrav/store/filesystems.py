"""The files of a store, wherever they are: in a folder, behind an fsspec URL, or inside a zip file."""

import os
import re
import shutil
import struct
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from chebgrav.errors import ChebgravError
from chebgrav.output_files import replacing
from chebgrav.text import PathLike, as_path

METADATA = "zarr.json"
PART = ".chebgrav-part"  # a file while it is being written
LOCK = ".chebgrav-lock"

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")
_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member; ends with the lengths of its name and extra field


class WriteError(ChebgravError):
    """The place for a store is full, read-only or out of reach."""


@contextmanager
def reporting(action: str, name: object) -> Iterator[None]:
    """Give whatever a file system raises as a ChebgravError. `action` is "read" or "write"."""
    try:
        yield
    except (ChebgravError, MemoryError):
        raise
    except Exception as error:  # fsspec passes on the exceptions of every client library
        cause = (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__
        kind = WriteError if action == "write" else ChebgravError
        raise kind(f"cannot {action} {name}: {cause}") from None


class Folder:
    """Files on this machine, by their keys, which have / between the parts."""

    remote = False

    def __init__(self, name: str, path: Path) -> None:
        self.name, self.path = name, path

    def size(self, key: str) -> int | None:
        """The size of a file, or None if there is none."""
        return (self.path / key).stat().st_size if (self.path / key).is_file() else None

    def read(self, key: str, start: int, stop: int) -> bytes:
        """Part of a file; less if it ends sooner."""
        with self.open(key) as stream:
            stream.seek(start)
            return stream.read(stop - start)

    def open(self, key: str) -> IO[bytes]:
        """A file as a stream that can seek."""
        return open(os.path.join(self.path, key) if key else self.path, "rb")

    def entries(self) -> list[str] | None:
        """The names at the top level, or None if this is a file."""
        if os.path.isdir(self.path):
            return os.listdir(self.path)
        return None if os.path.lexists(self.path) else []

    def write(self, key: str, data: bytes | bytearray) -> None:
        """Create or replace a file in one step."""
        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path / key, self.path / PART) as stream:
            stream.write(data)

    def remove(self, key: str) -> None:
        """Delete a file or a folder, if it is there. A link is not followed."""
        if (self.path / key).is_dir() and not (self.path / key).is_symlink():
            shutil.rmtree(self.path / key)
        else:
            (self.path / key).unlink(missing_ok=True)


class Remote:
    """Files behind an fsspec URL, with the methods of Folder."""

    remote = True

    def __init__(self, url: str) -> None:
        try:
            from fsspec.core import url_to_fs
        except ImportError:
            raise ChebgravError("a URL needs fsspec: pip install 'chebgrav[remote]'") from None
        self.name = re.sub(r"(?<=://)[^/]*@|\?.*", "", url)  # without passwords and tokens
        self._url = url
        with reporting("read", self.name):
            self._system, root = url_to_fs(url)
        self._root = root.rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self._url,)  # so that no credentials are pickled

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    def size(self, key: str) -> int | None:
        self._system.invalidate_cache()  # another process may have written since the last listing
        try:
            found = self._system.info(self._path(key))
        except FileNotFoundError:
            return None
        return found["size"] if found["type"] == "file" else None

    def read(self, key: str, start: int, stop: int) -> bytes:
        data = self._system.cat_file(self._path(key), start=start, end=stop)
        # A plain web server ignores the range and sends the whole file.
        return bytes(data[start:stop] if len(data) > stop - start else data)

    def open(self, key: str) -> IO[bytes]:
        return self._system.open(self._path(key), "rb")

    def entries(self) -> list[str] | None:
        if self.size("") is not None:
            return None
        try:
            paths = {path.rstrip("/") for path in self._system.ls(self._root, detail=False)}
        except FileNotFoundError:
            return []
        return [path.rpartition("/")[2] for path in paths - {self._root}]

    def write(self, key: str, data: bytes | bytearray) -> None:
        protocols = self._system.protocol
        if {"s3", "gs", "abfs"} & {*protocols}:  # an object appears whole or not at all
            self._system.pipe_file(self._path(key), bytes(data))
            return
        self._system.makedirs(self._path(key).rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(self._path(PART), bytes(data))
        self._system.mv(self._path(PART), self._path(key))

    def remove(self, key: str) -> None:
        self._system.invalidate_cache()
        with suppress(FileNotFoundError):
            self._system.rm(self._path(key), recursive=True)


class Archive:
    """Files inside a zip file, to read. `holder` is the zip file itself, under the key ""."""

    def __init__(self, holder: Folder | Remote) -> None:
        self.name, self.remote, self._holder = holder.name, holder.remote, holder
        with (
            reporting("read", self.name),
            self._holder.open("") as stream,
            zipfile.ZipFile(stream) as archive,
        ):
            members = {member.filename: member for member in archive.infolist()}
        # A folder that was zipped by hand has its own name before every key.
        tops = [name.removesuffix(METADATA) for name in members if name.rpartition("/")[2] == METADATA]
        top = min(tops, key=len, default="")
        self._members = {name[len(top) :]: member for name, member in members.items() if name.startswith(top)}
        self._starts: dict[str, int] = {}
        self._lock = threading.Lock()
        self._expanded: tuple[str, bytes] = ("", b"")

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._holder,)

    def size(self, key: str) -> int | None:
        return self._members[key].file_size if key in self._members else None

    def read(self, key: str, start: int, stop: int) -> bytes:
        member = self._members[key]
        if member.compress_type != zipfile.ZIP_STORED:
            with self._lock:
                if self._expanded[0] != key:
                    with self._holder.open("") as stream, zipfile.ZipFile(stream) as archive:
                        self._expanded = key, archive.read(member.filename)
                return self._expanded[1][start:stop]
        if key not in self._starts:
            end = member.header_offset + _LOCAL_HEADER.size
            self._starts[key] = end + sum(
                _LOCAL_HEADER.unpack(self._holder.read("", member.header_offset, end))
            )
        return self._holder.read("", self._starts[key] + start, self._starts[key] + stop)


Location = Folder | Remote | Archive


def is_empty(place: Folder | Remote) -> bool:
    """Whether there is nothing at a place, or an empty folder, or only what a killed writer left."""
    entries = place.entries()
    return entries is not None and set(entries) <= {LOCK, PART}


def is_url(path: object) -> bool:
    """Whether `path` is for fsspec."""
    return isinstance(path, str) and _URL.match(path) is not None


def locate(path: PathLike) -> Folder | Remote:
    """The place that a user names, whether or not anything is there."""
    if isinstance(path, str) and path.startswith("file://"):
        from urllib.request import url2pathname

        path = url2pathname(path.removeprefix("file://"))
    if is_url(path):
        return Remote(str(path))
    return Folder(str(as_path(path)), Path(os.path.realpath(as_path(path))))


def is_archive(place: Folder | Remote) -> bool:
    """Whether a store at this place is a zip file: by what is there, or else by the name."""
    if isinstance(place, Folder) and os.path.exists(place.path):
        return not os.path.isdir(place.path)
    return place.name.lower().endswith(".zip")
