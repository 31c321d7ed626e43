"""CCSDS Orbit Ephemeris Messages."""

from collections.abc import Iterator, Sequence

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import warn
from chebgrav.fitting.formats.ccsds import Entry, message_type, read_segments
from chebgrav.fitting.formats.common import KM, Settings
from chebgrav.fitting.formats.ephemeris import (
    SAME_TIME,
    UNNAMED,
    Ephemeris,
    Section,
    States,
    center_name,
    fixed_frame,
)
from chebgrav.fitting.formats.header import Header
from chebgrav.fitting.formats.rows import batches, calendars, numbers
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.frames import OF_DATE, frame_name
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike, line_error

NAME = "CCSDS OEM"

_ROW = "a time, a position and a velocity"
_ROUNDED_TIME = 1.0  # s; the metadata's times may be coarser than the rows'
_OF_EPOCH = {"TEMEOFEPOCH": "TEME", "TOE_EARTH": "TOD", "MOE_EARTH": "MOD"}


def recognises(head: Sequence[str]) -> bool:
    return message_type(head) == "OEM"


def _time(segment: Header, key: str, scale: str) -> Epoch | None:
    return segment.time(key, scale) if segment.text(key, "") else None


def _frame(segment: Header, given: str | None, center: str, scale: str) -> tuple[str, Epoch | None]:
    """The frame, and the epoch at which it is held if it has one."""
    label = given or segment.text("REF_FRAME").upper()
    if label in _OF_EPOCH:
        segment.text("REF_FRAME_EPOCH")
        label = _OF_EPOCH[label]
    if label == "FIXED_CB" or (label in ("TDR", "GRC") and center != "EARTH"):
        return fixed_frame(center), None
    held = label != "TEMEOFDATE" and frame_name(label, quiet=True) in OF_DATE
    return label, _time(segment, "REF_FRAME_EPOCH", scale) if held else None


def _rows(path: PathLike, data: Iterator[Entry]) -> Iterator[tuple[int, str, str]]:
    for line, key, text in data:
        if key or len(parts := text.split(None, 1)) != 2:
            raise line_error(path, line, f"expected {_ROW}; got {shown(key or text)}")
        yield line, parts[0], parts[1]


def _section(segment: Header, data: Iterator[Entry], settings: Settings) -> Section:
    """The rows that a segment calls usable."""
    path, center = segment.path, center_name(segment.text("CENTER_NAME"))
    scale = settings.scale or segment.text("TIME_SYSTEM")
    frame, frame_epoch = _frame(segment, settings.frame, center, scale)
    times, states = Times(path), States()
    for lines, stamps, texts in batches(_rows(path, data)):
        states.extend(KM * numbers(path, lines, texts, (6, 9), _ROW))
        times.extend(lines, calendars(path, lines, stamps, scale), scale)
    epoch, seconds = times.resolve()

    def limit(key: str, default: float) -> float:
        time = _time(segment, key, scale)
        return time - epoch if time else default

    first, last = limit("USEABLE_START_TIME", -np.inf), limit("USEABLE_STOP_TIME", np.inf)
    if limit("STOP_TIME", 0) > seconds.max() + np.diff(seconds).max(initial=0) + _ROUNDED_TIME:
        warn(f"{path} seems cut short: its rows end before STOP_TIME, {segment.text('STOP_TIME')}")
    usable = (seconds >= first - SAME_TIME) & (seconds <= last + SAME_TIME)
    jumps = np.arange(usable.sum()) == 0
    return Section(epoch, seconds[usable], states.table()[usable], frame, center, jumps, frame_epoch)


def read(path: PathLike, settings: Settings) -> Positions:
    """One object's positions, from all of its segments."""
    ephemeris = Ephemeris(path, settings)
    for segment, data in read_segments(path):
        if ephemeris.wants(segment.text("OBJECT_NAME", UNNAMED)):
            ephemeris.add(_section(segment, data, settings))
    return ephemeris.positions()
