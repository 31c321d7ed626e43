"""The ILRS's Consolidated Prediction Format, versions 1 and 2."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import warn
from chebgrav.fitting.formats.common import Settings
from chebgrav.fitting.formats.ephemeris import Ephemeris, Section, States
from chebgrav.fitting.formats.rows import Lines, batches, day_calendars, numbers, until
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.text import PathLike, line_error, read_lines

NAME = "ILRS CPF"

_START = re.compile(r"H1\s+CPF\b", re.I)
_END = re.compile(r"99\b")
_NAME_AT = {"1": 9, "2": 10}  # the place of the target's name among the words of H1, by version
_FRAME_AT, _REFLECTOR_AT = 19, 21  # among the words of H2
_FRAMES = {"0": "ITRF", "1": "TOD", "2": "EME2000"}
_UNUSED = {"00", "30", "40", "50", "60", "70", "H3", "H4", "H5", "H9"}


def recognises(head: Sequence[str]) -> bool:
    return any(map(_START.match, head))


def _frame(path: PathLike, line: int, text: str) -> str:
    words = text.split()
    if words[0].upper() != "H2" or len(words) <= _REFLECTOR_AT or words[_FRAME_AT] not in _FRAMES:
        raise line_error(path, line, f"expected the record H2, with the frame 0, 1 or 2; got {shown(text)}")
    if words[_REFLECTOR_AT] == "1":
        warn(f"{path} predicts the reflectors, whose offset from the centre of mass is not removed")
    return _FRAMES[words[_FRAME_AT]]


def _records(path: PathLike, rows: Lines) -> Iterator[tuple[int, str, int, str]]:
    """The line and text of each position record, and those of the velocity record after it, if any."""
    position, velocity = None, (0, "")
    for line, text in rows:
        kind = text.split(None, 1)[0].upper()
        if kind == "10":
            if position:
                yield *position, *velocity
            position, velocity = (line, text), (0, "")
        elif kind == "20":
            velocity = line, text
        elif kind not in _UNUSED:
            raise line_error(path, line, f"this is not a CPF record: {shown(text)}")
    if position:
        yield *position, *velocity


def _section(path: PathLike, rows: Lines, frame: str, scale: str) -> Section:
    times, states, leaps = Times(path), States(), list[float]()
    for lines, texts, rate_lines, rate_texts in batches(_records(path, rows)):
        table = numbers(path, lines, texts, (8,), "10, a direction, a day, a second, a leap flag and x, y, z")
        if table[:, 1].any():
            cause = "this position includes the light time (direction 1 or 2); only direction 0 is supported"
            raise line_error(path, lines[np.flatnonzero(table[:, 1])[0]], cause)
        rates = np.full((len(table), 3), np.nan)
        if any(rate_lines):
            given = list(filter(None, rate_lines)), list(filter(None, rate_texts))
            records = numbers(path, *given, (5,), "20, a direction and a velocity")
            rates[np.flatnonzero(rate_lines)] = records[:, 2:]
        times.extend(lines, day_calendars(table[:, 2], table[:, 3]), scale)
        states.extend(np.hstack([table[:, 5:], rates]))
        leaps += np.sign(table[:, 4]).astype(int).tolist()
    epoch, seconds = times.resolve()
    if any(leaps) and scale == "UTC":
        warn(f"{path} flags a leap second, so its times are taken to run on as if there were none")
        seconds -= leaps
    return Section(epoch, seconds, states.table(), frame, "EARTH")


def read(path: PathLike, settings: Settings) -> Positions:
    """One target's positions, with any velocities."""
    ephemeris = Ephemeris(path, settings)
    lines = ((line, text) for line, raw in read_lines(path) if (text := raw.strip()) and text[:2] != "00")
    for line, text in lines:
        if not _START.match(text):
            continue
        words = [*text.split(), *[""] * 10]
        if (place := _NAME_AT.get(words[2].lstrip("0"))) is None:
            raise line_error(path, line, f"CPF version {shown(words[2])} is not supported, only 1 and 2")
        if ephemeris.wants(words[place]):
            frame = _frame(path, *next(lines, (line, text)))
            rows = until(path, lines, _END, "record 99")
            ephemeris.add(_section(path, rows, settings.frame or frame, settings.scale or "UTC"))
    return ephemeris.positions()
