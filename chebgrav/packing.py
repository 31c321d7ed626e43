"""Unpacking gzip, bzip2, xz and Unix compress, as a stream and within limits. The content tells which."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, NamedTuple

from chebgrav.errors import ChebgravError, warn

BLOCK = 1 << 18  # bytes
MEMORY_LIMIT = 256_000_000  # bytes, for the decoder; xz -9 needs 67 million
_FREE_EXPANSION = 4_000_000  # up to this many bytes, any ratio is allowed
_CHUNK = 1 << 13  # packed bytes at a time: few, so that the ratio is known early
# Damage shows only at the next checksum. Unpacking this far ahead reaches it in a small file, or in a block
# of bzip2, before a reader can stumble over the damaged text and blame that.
_AHEAD = 2_000_000


class _Input(io.RawIOBase):
    """A file or a pipe that shows its first bytes beforehand, and counts those that are read."""

    def __init__(self, raw: IO[bytes]) -> None:
        self.start = raw.read(10)
        self.count = 0
        self._raw = raw

    def read(self, size: int = -1) -> bytes:
        data = self.start[self.count : self.count + size]
        data += self._raw.read(size - len(data))
        self.count += len(data)
        return data


def _gzip(source: _Input) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=source) as stream:
        yield from iter(partial(stream.read, BLOCK), b"")


def _streams(
    decoder: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], source: _Input
) -> Iterator[bytes]:
    """Streams one after another. BZ2File and LZMAFile would drop a damaged later one without a word."""
    data = b""
    while data := data or source.read(_CHUNK):
        if not (data := data.lstrip(b"\0")):  # padding
            continue
        stream = decoder()
        while not stream.eof:
            if stream.needs_input and not (data := data or source.read(_CHUNK)):
                raise EOFError("it ends before its end mark")
            try:
                yield stream.decompress(data, BLOCK)
            except OSError as error:  # how bz2 reports damage
                raise ValueError(error) from None
            data = b""
        data = stream.unused_data


def _compress(source: _Input) -> Iterator[bytes]:
    from chebgrav.lzw import unpack

    return unpack(source.read)


class Packing(NamedTuple):
    name: str
    ending: str  # of a file's name, in lower case
    mark: bytes  # pattern of its first bytes
    expansion_limit: int
    unpack: Callable[[_Input], Iterator[bytes]]
    checked: bool = True  # whether it has an end mark and a checksum


_XZ_DECODER = partial(lzma.LZMADecompressor, lzma.FORMAT_XZ, MEMORY_LIMIT)
# Tables of numbers shrink by 3 to 40 in gzip. One of zeros shrinks by 31 in gzip, 94 in bzip2 and 271 in xz.
PACKINGS = (
    Packing("gzip", ".gz", rb"\x1f\x8b", 100, _gzip),
    Packing("bzip2", ".bz2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", 1000, partial(_streams, bz2.BZ2Decompressor)),
    Packing("xz", ".xz", rb"\xfd7zXZ", 1000, partial(_streams, _XZ_DECODER)),
    Packing("Unix compress", ".z", rb"\x1f\x9d", 100, _compress, checked=False),
)
ENDINGS = tuple(packing.ending for packing in PACKINGS)


def packing_of(start: bytes) -> Packing | None:
    """The packing of a file that starts with these bytes."""
    return next((packing for packing in PACKINGS if re.match(packing.mark, start)), None)


def unpacked_name(name: str) -> str:
    """A file's name without the ending of a packing: "orbit.sp3" for "orbit.sp3.Z"."""
    stem, _, ending = name.rpartition(".")
    return stem if stem and f".{ending.lower()}" in ENDINGS else name


def _pieces(path: object, packing: Packing, source: _Input) -> Iterator[bytes]:
    too_much = f"needs more than the limit of {MEMORY_LIMIT / 1e6:g} MB of memory to unpack"
    try:
        yield from packing.unpack(source)
    except MemoryError:
        raise ChebgravError(f"{path} {too_much}") from None
    except lzma.LZMAError as error:  # one class for both causes
        raise ChebgravError(f"{path} is a damaged xz file, or {too_much} ({error})") from None
    except (EOFError, ValueError, zlib.error, gzip.BadGzipFile) as error:
        raise ChebgravError(f"{path} is a damaged or incomplete {packing.name} file ({error})") from None


def unpacked_blocks(path: object, raw: IO[bytes]) -> Iterator[bytes]:
    """Yield the content of an open file or pipe, packed or not, BLOCK bytes at a time. Errors name `path`."""
    source = _Input(raw)
    if not (packing := packing_of(source.start)):
        yield from iter(partial(source.read, BLOCK), b"")
        return
    held, size = bytearray(), 0
    for piece in _pieces(path, packing, source):
        held += piece
        size += len(piece)
        if size > max(_FREE_EXPANSION, packing.expansion_limit * source.count):
            raise ChebgravError(
                f"{path} expands to more than {packing.expansion_limit} times its size, the limit for "
                f"{packing.name}; if it is sound, unpack it first"
            )
        while len(held) >= BLOCK + _AHEAD:
            yield bytes(held[:BLOCK])
            del held[:BLOCK]
    if not packing.checked and held[-1:] not in b"\n\r\0\x1a":
        warn(
            f"{path} ends inside a line and may be cut short; {packing.name} has no checksum that would tell"
        )
    for start in range(0, len(held), BLOCK):
        yield bytes(held[start : start + BLOCK])
