"""The files of a store, wherever they are: in a folder, behind an fsspec URL, or inside a zip file."""

import os
import re
import struct
import sys
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

from chebgrav.errors import ChebgravError
from chebgrav.output_files import replacing
from chebgrav.store.keys import DESKTOP_FILES, LOCK, METADATA, PART
from chebgrav.store.remote import Remote
from chebgrav.text import PathLike, as_path, without_secrets

T = TypeVar("T")

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)|(?i:file:/)")
_FILE_URL = re.compile(r"file:(?://([^/]*)|(?=/))(.*)", re.IGNORECASE | re.DOTALL)
_FLATTENED_URL = re.compile(r"[A-Za-z][\w+.-]+:(?=[/\\])")  # a Path makes s3:/bucket of s3://bucket
_BUSY_PAUSES = (0.01, 0.05, 0.2, 0.5) if sys.platform == "win32" else ()  # seconds
_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member; ends with the lengths of its name and extra field


class WriteError(ChebgravError):
    """The place for a store is full, read-only or out of reach."""


class ReadError(ChebgravError):
    """A store is out of reach. It may well be whole."""


@contextmanager
def reporting(action: str, name: object) -> Iterator[None]:
    """Give whatever a file system raises as a ChebgravError. `action` is "read" or "write"."""
    try:
        yield
    except (ChebgravError, MemoryError):
        raise
    except Exception as error:  # a damaged zip file can make zipfile raise nearly anything
        cause = (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__
        kind = WriteError if action == "write" else ReadError
        raise kind(f"cannot {action} {name}: {cause}") from None


def when_free(action: Callable[[], T]) -> T:
    """Do something to a file. Windows refuses while another process has it open, so there wait a moment."""
    for pause in _BUSY_PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


class Folder:
    """Files on this machine, by their keys."""

    remote = False

    def __init__(self, name: str, path: Path) -> None:
        self.name, self.path = name, path

    def size(self, key: str) -> int | None:
        """The size of a file, or None if there is none."""
        return (self.path / key).stat().st_size if (self.path / key).is_file() else None

    def read(self, key: str, start: int, stop: int) -> bytes:
        """Part of a file; less if it ends sooner."""
        with open(os.path.join(self.path, key) if key else self.path, "rb") as stream:
            stream.seek(start)
            return stream.read(stop - start)

    def unzip(self, action: Callable[[zipfile.ZipFile], T]) -> T:
        """Do something with the zip file that is at this place."""
        with zipfile.ZipFile(self.path) as archive:
            return action(archive)

    def entries(self) -> list[str] | None:
        """The names at the top level, or None if this is a file."""
        if os.path.isdir(self.path):
            return os.listdir(self.path)
        return None if os.path.lexists(self.path) else []

    def files(self, folder: str) -> list[str]:
        """The keys of all files under a folder. An empty folder, or a link to a folder, ends with /."""
        if not os.path.isdir(path := self.path / folder):
            return []
        if path.is_symlink() or not (keys := [f"{folder}/{name}" for name in os.listdir(path)]):
            return [f"{folder}/"]
        return [file for key in keys for file in (self.files(key) if (self.path / key).is_dir() else [key])]

    def write(self, key: str, data: bytes | bytearray) -> None:
        """Create or replace a file in one step."""

        def replace() -> None:
            with replacing(self.path / key, self.path / PART) as stream:
                stream.write(data)

        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        when_free(replace)

    def remove(self, key: str) -> None:
        """Delete one file or link, if it is there. A folder stays."""
        if (path := self.path / key).is_symlink() or not path.is_dir():
            when_free(lambda: path.unlink(missing_ok=True))

    def remove_if_empty(self, folder: str = "") -> None:
        """Delete a folder unless there is something in it."""
        with suppress(OSError):
            (self.path / folder).rmdir()


class Archive:
    """Files inside a zip file, to read. `holder` is the zip file itself, under the key ""."""

    def __init__(self, holder: Folder | Remote) -> None:
        self.name, self.remote, self._holder = holder.name, holder.remote, holder
        with reporting("read", self.name):
            listed = holder.unzip(zipfile.ZipFile.infolist)
        members = {member.filename: member for member in listed if not member.filename.endswith("/")}
        self.names = list(members)
        # A folder that was zipped by hand has its own name before every key.
        tops = [name.removesuffix(METADATA) for name in members if name.rpartition("/")[2] == METADATA]
        self.top = top = min(tops, key=len, default="")
        self._members = {name[len(top) :]: member for name, member in members.items() if name.startswith(top)}
        self._starts: dict[str, int] = {}
        self._lock = threading.Lock()
        self._expanded: tuple[str, bytes] = ("", b"")

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._holder,)

    def size(self, key: str) -> int | None:
        return self._members[key].file_size if key in self._members else None

    def files(self, folder: str) -> list[str]:
        return [key for key in self._members if key.startswith(f"{folder}/")]

    def read(self, key: str, start: int, stop: int) -> bytes:
        member = self._members[key]
        if member.compress_type != zipfile.ZIP_STORED:
            with self._lock:
                if self._expanded[0] != key:
                    self._expanded = key, self._holder.unzip(lambda archive: archive.read(member.filename))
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
    return entries is not None and set(entries) <= {LOCK, PART, *DESKTOP_FILES}


def is_url(path: object) -> bool:
    """Whether `path` is a URL, or a chain of them as fsspec writes it."""
    return isinstance(path, str) and _URL.match(path) is not None


def _local_path(url: str) -> str | None:
    """The path that a file: URL names (RFC 8089), or None for any other URL."""
    if not (parts := _FILE_URL.fullmatch(url)):
        return None
    host, path = parts[1] or "", parts[2]
    if not path or re.fullmatch(r"\.\.?|~|[A-Za-z]:.*", host):  # not a host: fsspec allows a path there
        path = host + path
    elif host.lower() not in ("", "localhost", "127.0.0.1"):
        if sys.platform != "win32":
            raise ChebgravError(
                f"{without_secrets(url)} names a host; for a file on this machine, write a plain path or "
                "file:///absolute/path"
            )
        path = f"//{host}{path}"
    if sys.platform == "win32":
        path = re.sub(r"^/([A-Za-z])(:|%3[Aa])", r"\1:", path)
    return unquote(path, errors="surrogateescape")


def locate(path: PathLike) -> Folder | Remote:
    """The place that a user names, whether or not anything is there."""
    if isinstance(path, str) and is_url(path):
        if (local := _local_path(path)) is None:
            links, chained, last = path.rpartition("::")
            if (local := _local_path(last)) is not None:
                last = f"file://{as_path(local).absolute().as_posix()}"
            with reporting("read", without_secrets(path)):
                return Remote(links + chained + last)
        path = local
    name = str(as_path(path))
    if (scheme := _FLATTENED_URL.match(name)) and not os.path.isdir(scheme[0]):
        raise ChebgravError(f"a URL starts with {scheme[0]}//, and must be given as text and not as a Path")
    return Folder(name, Path(os.path.realpath(name)))


def is_archive(place: Folder | Remote) -> bool:
    """Whether a store at this place is a zip file: by what is there, or else by the name."""
    if isinstance(place, Remote):
        return place.is_zip
    return (
        not os.path.isdir(place.path) if os.path.exists(place.path) else place.name.lower().endswith(".zip")
    )
