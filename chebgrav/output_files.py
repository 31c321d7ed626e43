"""Writing files. Every writer goes through here, so that one rule holds for all output:

a file is replaced only by one of its own kind, unless the user forces it, and only once the new one is whole.
"""

import bz2
import gzip
import lzma
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from chebgrav.errors import ChebgravError
from chebgrav.progress import progress_bar
from chebgrav.text import PathLike, as_path, byte_blocks

FORCE_HINT = "pass force=True (--force on the command line)"
_PACKED = (".gz", ".bz2", ".xz")
_BATCH = 10_000  # lines


class Kind(NamedTuple):
    """A kind of output file.

    name: what an error calls it, such as "an OEM".
    start: a regular expression that only such a file matches, from its first byte.
    """

    name: str
    start: bytes

    def is_at(self, path: Path) -> bool:
        """Whether that file is of this kind, or is empty and so has nothing to lose."""
        with suppress(ChebgravError), closing(byte_blocks(path, sys.maxsize)) as blocks:
            first = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
            return not first or bool(re.match(self.start, first))
        return False


def format_suffix(path: PathLike) -> str:
    """The ending that names a file's format, in lower case: ".csv" for orbit.CSV.gz."""
    name = Path(as_path(path).name.lower())
    return Path(name.stem).suffix if name.suffix in _PACKED else name.suffix


def _is_device(path: Path) -> bool:
    """Whether it is a pipe, a terminal or the like, which is written in place."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def check_output(path: PathLike, kind: Kind, force: bool = False) -> Path:
    """Refuse an output file that could or should not be written. Call it before the work that fills it."""
    if _is_device(given := as_path(path)):
        return given
    where = Path(os.path.realpath(given))
    if os.path.isdir(where):
        raise ChebgravError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(where.parent):
        raise ChebgravError(f"cannot write {path}: there is no folder {where.parent}")
    exists = os.path.exists(where)
    if not os.access(where if exists else where.parent, os.W_OK):
        raise ChebgravError(f"cannot write {path}: permission denied")
    if exists and not (force or kind.is_at(where)):
        raise ChebgravError(
            f"{path} exists and is not {kind.name}; choose another name, or {FORCE_HINT} to replace it"
        )
    return where


def _identity(path: PathLike) -> object:
    """What two names of one file share, through links and on a file system that ignores case."""
    with suppress(OSError):
        status = os.stat(as_path(path))
        return status.st_dev, status.st_ino
    return os.path.realpath(as_path(path))


def check_apart(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse a command's output that is another of its outputs, an input, or inside an input's folder.

    Nothing forces this.
    """
    read, written = {_identity(path): path for path in inputs}, set()
    for path in outputs:
        if _is_device(as_path(path)):
            continue
        for place in (path, *Path(os.path.realpath(as_path(path))).parents):
            if (found := read.get(_identity(place))) is not None:
                raise ChebgravError(f"cannot write {path}: that would change {found}, which is an input")
        if _identity(path) in written:
            raise ChebgravError(f"{path} is named for two outputs; choose another name for one")
        written.add(_identity(path))


@contextmanager
def replacing(path: Path, part: Path) -> Iterator[IO[bytes]]:
    """A stream to `part`, which takes the place of `path` once it is whole and on the disk."""
    try:
        with open(part, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(path, part)
        os.replace(part, path)
    finally:
        with suppress(OSError):
            part.unlink()


def _packing(raw: IO[bytes], name: Path) -> AbstractContextManager[Any]:
    match name.suffix.lower():
        case ".gz":
            return gzip.GzipFile(name.stem, "wb", compresslevel=6, fileobj=raw)
        case ".bz2":
            return bz2.BZ2File(raw, "wb")
        case ".xz":
            return lzma.LZMAFile(raw, "wb")
    return nullcontext(raw)


@contextmanager
def output_stream(path: PathLike, kind: Kind, force: bool = False) -> Iterator[IO[bytes]]:
    """A stream to a file, packed if it is named .gz, .bz2 or .xz. A failure leaves any earlier file whole."""
    where = check_output(path, kind, force)
    part = where.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with (
            open(where, "wb") if _is_device(where) else replacing(where, part) as raw,
            _packing(raw, as_path(path)) as stream,
        ):
            yield stream
    except OSError as error:
        raise ChebgravError(f"cannot write {path}: {error.strerror or error}") from None


def write_lines(
    path: PathLike, lines: Iterable[str], kind: Kind, force: bool = False, count: int = 0
) -> None:
    """Write lines as UTF-8, each with a newline added. With their rough `count`, a long write shows a bar."""
    rest = iter(lines)
    with (
        output_stream(path, kind, force) as stream,
        progress_bar(f"Writing {as_path(path).name}", count, None if count else False) as advance,
    ):
        while batch := list(islice(rest, _BATCH)):
            stream.write("\n".join([*batch, ""]).encode(errors="replace"))
            advance(len(batch))
