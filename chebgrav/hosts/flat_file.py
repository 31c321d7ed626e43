"""A table as one file that C and Java map into memory. docs/export-format.md defines it."""

import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import google_crc32c

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.output_files import Kind, check_output, format_suffix, output_stream
from chebgrav.progress import progress_bar
from chebgrav.store.filesystems import is_url
from chebgrav.text import PathLike, as_path, one_line

if TYPE_CHECKING:  # `chebgrav info` reads a header without loading numba
    from chebgrav.tables.evaluation.evaluator import Evaluator

FORMAT = 1
_MAGIC = b"\x89CHEB\r\n\x1a"  # a transfer as text changes it
KIND = Kind("an exported table", _MAGIC)
_PREFIX = struct.Struct("<8sII")  # the magic, the format, and the checksum of all that follows
_HEADER = struct.Struct("<Q8I5d64s32s128s")
_ALIGNMENT = 64
_TAIL = bytes(32)  # so that a reader may load whole vectors at the end of the last record
_BLOCK_BYTES = 1 << 24


def _text(text: str, size: int) -> bytes:
    """As many whole characters as fit in that size with a closing zero."""
    return one_line(text).encode(errors="replace")[: size - 1].decode(errors="ignore").encode()


def _head(table: "Evaluator") -> bytes:
    """What lies between the prefix and the records."""
    model, terms, layout = table.model, table.plan.terms, table.plan.layout
    arrays = (
        layout.shell_edges.astype("<f8"),
        layout.shell_bands.astype("<u4"),
        layout.band_cells.astype("<u4"),
    )
    lists = b"".join(array.tobytes() for array in arrays)
    lists += bytes(-(_PREFIX.size + _HEADER.size + len(lists)) % _ALIGNMENT)
    size = _PREFIX.size + _HEADER.size + len(lists) + table.plan.nbytes + len(_TAIL)
    counts = terms.degree, terms.leading, layout.shells, len(layout.band_cells), model.degree, model.order
    numbers = model.gm, model.radius, table.tolerance, *table.altitude
    texts = model.fingerprint.encode(), _text(model.tide_system, 32), _text(model.name, 128)
    return _HEADER.pack(size, table.central, *counts, 0, *numbers, *texts) + lists


def check_export(path: PathLike, force: bool) -> None:
    """Refuse a place where an exported table could not be mapped, or should not be written."""
    if is_url(path):
        raise ChebgravError("an exported table is a local file, which is mapped into memory; got a URL")
    if format_suffix(path) != as_path(path).suffix.lower():
        raise ChebgravError(
            f"cannot write {path}: an exported table is mapped into memory, so it is not packed"
        )
    where = check_output(path, KIND, force)
    if where.exists() and not where.is_file():
        raise ChebgravError(f"cannot write {path}: an exported table must be an ordinary file")


def export(table: "Evaluator", path: PathLike, force: bool = False, progress: bool | None = None) -> None:
    """Write the file, a block of records at a time."""
    check_export(path, force)
    head, (cells, record_bytes) = _head(table), table.records.shape
    step, checksum = _BLOCK_BYTES // record_bytes, google_crc32c.value(head)
    with (
        output_stream(path, KIND, force) as stream,
        progress_bar(f"Writing {as_path(path).name}", cells, progress) as advance,
    ):
        stream.write(bytes(_PREFIX.size) + head)
        for start in range(0, cells, step):
            block = table.records.read(start, min(start + step, cells)).tobytes()
            checksum = google_crc32c.extend(checksum, block)
            stream.write(block)
            advance(len(block) // record_bytes)
        stream.write(_TAIL)
        stream.seek(0)
        stream.write(_PREFIX.pack(_MAGIC, FORMAT, google_crc32c.extend(checksum, _TAIL)))


def is_exported(path: PathLike) -> bool:
    """Whether a local file starts as an exported table does."""
    with suppress(OSError, ValueError):
        if as_path(path).is_file():
            with as_path(path).open("rb") as stream:
                return stream.read(len(_MAGIC)) == _MAGIC
    return False


def describe(path: PathLike) -> dict[str, Any]:
    """What an exported table holds, in JSON's types and SI units, once its checksum is found right."""
    with as_path(path).open("rb") as stream:
        start = stream.read(_PREFIX.size + _HEADER.size).ljust(_PREFIX.size + _HEADER.size, b"\0")
        _, version, expected = _PREFIX.unpack_from(start)
        checksum = google_crc32c.value(start[_PREFIX.size :])
        if version > FORMAT:
            raise ChebgravError(
                f"{path} has format {version}, and this release knows {FORMAT}; use a later chebgrav"
            )
        while block := stream.read(_BLOCK_BYTES):
            checksum = google_crc32c.extend(checksum, block)
    if (version, checksum) != (FORMAT, expected):
        raise ChebgravError(
            f"{path} is damaged or cut short, since its checksum is wrong; copy or export it again"
        )
    size, central, terms, _, _, _, degree, order, _, gm, radius, tolerance, low, high, *texts = (
        _HEADER.unpack_from(start, _PREFIX.size)
    )
    fingerprint, tide_system, name = (text.partition(b"\0")[0].decode(errors="replace") for text in texts)
    model = {"name": name, "gm": gm, "radius": radius, "degree": degree, "order": order}
    return {
        "format": version,
        "quantity": "gravity" if central else "magnetic",
        "model": model | {"tide_system": tide_system, "fingerprint": fingerprint},
        "altitude": [low, high],
        "tolerance": tolerance,
        "chebyshev_degree": terms,
        "nbytes": size,
    }


@contextmanager
def exported(table: "Evaluator | PathLike") -> Iterator[Path]:
    """The path of a file for a host to open: the one that is given, or a temporary export of a table."""
    from chebgrav.tables.evaluation.evaluator import Evaluator

    if isinstance(table, Evaluator):
        # The host's mapping outlives the name. Windows refuses to delete the file while it is mapped.
        with tempfile.TemporaryDirectory(prefix="chebgrav-", ignore_cleanup_errors=True) as folder:
            export(table, path := Path(folder, "table.cheb"))
            yield path
    elif isinstance(table, str | os.PathLike):
        yield as_path(table)
    else:
        raise ChebgravError(f"expected a Table or the path of an exported one; got {checks.shown(table)}")
