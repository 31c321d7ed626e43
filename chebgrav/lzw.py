"""Unpacking the .Z files of Unix compress, in which orbit archives are still kept.

After three bytes of header come the codes of Lempel-Ziv-Welch coding, low bit first. A code is a place in a
table of strings, which starts as the 256 single bytes. Each code after the first adds a string: the one
before it, plus its own first byte. Codes are 9 bits wide at first, and grow by a bit whenever the table needs
it. They are written in groups of eight, and a change of width skips the rest of its group.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

_HEADER = re.compile(rb"\x1f\x9d[\x09-\x10\x89-\x90]")
_RESETS = 0x80  # the header's flag for streams in which the code 256 empties the table
_RESET = 256
_BATCH = 4096  # codes; a whole number of groups
_BATCH_LIMIT = 16_000_000  # bytes from one batch, which holds the table to 16 times that
_PROBE = 72  # bytes: the 64 codes that confirm a header
_AHEAD = 2 * _BATCH + _PROBE + 6  # bytes


def _codes(data: bytes | bytearray, width: int) -> np.ndarray:
    bits = np.arange(8 * len(data) // width) * width
    words = np.ndarray(len(data), "<u4", bytes(data) + b"\0\0\0", strides=1)  # one starts at every byte
    return (words[bits >> 3] >> (bits & 7)) & ((1 << width) - 1)


def _stream_end(data: bytearray, within: int) -> int:
    """Where the next of several joined streams starts, or else `within`.

    A stream has no end mark, and the bytes of a header turn up by chance once in a megabyte. But the chance
    that 64 valid first codes follow them is 1e-16.
    """
    for header in _HEADER.finditer(data, 0, within + 2):
        codes = _codes(_HEADER.split(data[header.end() : header.end() + _PROBE + 3])[0][:_PROBE], 9)
        if len(codes) >= 8 and codes[0] < 256 and (codes < 257 + np.arange(len(codes))).all():
            return header.start()
    return within


def _strings(codes: list[int], table: list[bytes], previous: bytes) -> list[bytes]:
    """The strings of codes that add to the table. Raises IndexError for a code that is not in it."""
    strings = []
    for code in codes:
        try:
            string = table[code]
        except IndexError:
            if code > len(table) or not previous:
                raise
            string = previous + previous[:1]  # the string that this very code adds
        if previous:
            table.append(previous + string[:1])
        strings.append(string)
        previous = string
    return strings


def _stream(data: bytearray, read: Callable[[int], bytes]) -> Iterator[bytes]:
    """Unpack the stream at the start of `data`, and leave there what has been read past its end."""
    if not _HEADER.match(data):
        raise ValueError("its header is not valid")
    widest, resets = data[2] & 0x1F, bool(data[2] & _RESETS)
    del data[:3]
    first_table = [bytes([byte]) for byte in range(256)] + [b""] * resets
    table, previous, width = first_table.copy(), b"", 9
    while True:
        data += read(max(_AHEAD - len(data), 0))
        full = len(table) == 1 << widest
        count = _BATCH if full else min(_BATCH, (1 << width) - len(table) + (not previous))
        size = -(-count // 8) * width
        end = min(len(data), _stream_end(data, size))
        codes = _codes(data[:end], width)[:count].tolist()
        if reset := resets and _RESET in codes:
            count = codes.index(_RESET)
            codes, size = codes[:count], (count // 8 + 1) * width
        elif len(codes) < count and 8 * end - width * len(codes) >= 8:
            raise EOFError("it ends inside a code")
        try:
            strings = [table[code] for code in codes] if full else _strings(codes, table, previous)
        except IndexError:
            raise ValueError("a code is not in the table") from None
        if sum(map(len, strings)) > _BATCH_LIMIT:
            raise MemoryError
        yield b"".join(strings)
        del data[: min(end, size)]
        if end < size:
            return
        previous = strings[-1] if strings else b""
        if reset:
            table, previous, width = first_table.copy(), b"", 9
        elif len(table) == 1 << width and width < max(widest, 10):  # even "9-bit" streams go on to 10 bits
            width += 1


def unpack(read: Callable[[int], bytes]) -> Iterator[bytes]:
    """Yield the content of a .Z file, of which `read(size)` gives the next bytes.

    Raises ValueError or EOFError if it is damaged, and MemoryError if its table grows too large. The format
    has no checksum, so not all damage shows.
    """
    data = bytearray(read(_AHEAD))
    while data:
        yield from _stream(data, read)
