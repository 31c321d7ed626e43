"""BLQ files: how the ocean tides load each of some stations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chebgrav.checks import shown
from chebgrav.fitting.formats.common import number
from chebgrav.fitting.measurements.station_tides import LOADING_WAVES
from chebgrav.number_text import parse_number
from chebgrav.text import PathLike, line_error, read_lines

_COMMENT = "$$"
_LARGEST = 0.5  # m, some five times the largest on the Earth


def _is_row(text: str) -> bool:
    return len(words := text.split()) == len(LOADING_WAVES) and None not in map(parse_number, words)


def recognises(head: Sequence[str]) -> bool:
    return head[0].startswith(_COMMENT) or (
        len(head) > 6 and not _is_row(head[0]) and all(map(_is_row, head[1:7]))
    )


def read(path: PathLike) -> dict[str, NDArray[np.complex128]]:
    """For each name, amplitude × exp(−i lag) as [up, north or east, wave]."""
    lines = ((line, text.strip()) for line, text in read_lines(path))
    lines, found = ((line, text) for line, text in lines if text and not text.startswith(_COMMENT)), {}
    for line, name in lines:
        # Onsala's service ends its mail with these.
        if name.lower().startswith(("errors:", "warnings:")):
            break
        if _is_row(name):
            raise line_error(path, line, "expected the name of a station; got a row of numbers")
        rows = []
        for line, text in (next(lines, (line, "the end of the file")) for _ in range(6)):
            if len(words := text.split()) != len(LOADING_WAVES):
                raise line_error(
                    path, line, f"expected six rows of 11 numbers for {shown(name)}; got {shown(text)}"
                )
            rows.append([number(path, line, word) for word in words])
            if len(rows) <= 3 and not 0 <= min(rows[-1]) <= max(rows[-1]) < _LARGEST:
                raise line_error(path, line, f"amplitudes must be from 0 to {_LARGEST} m; got {shown(text)}")
        amplitudes, lags = np.reshape(rows, (2, 3, -1))
        up, west, south = amplitudes * np.exp(-1j * np.radians(lags))
        found[name] = np.array([up, -south, -west])
    if not found:
        raise line_error(path, 1, "the file has the loading of no station")
    return found
