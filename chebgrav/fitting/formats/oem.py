"""CCSDS Orbit Ephemeris Messages."""

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.ccsds import Segment, read_segments
from chebgrav.fitting.formats.common import KM, Settings, choose_satellite, number
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike, line_error

_SAME_TIME = 1e-6  # s
_ROUNDED_TIME = 1.0  # s; the metadata's times may be coarser than the rows'
_NO_JUMP = np.repeat([1e-2, 1e-5], 3)  # m and m/s


def _rows(segment: Segment, scale: str) -> tuple[Epoch, Floats, Floats]:
    """The epoch, seconds and states of the rows that a segment calls usable."""
    times, states = Times(segment.path), []
    for line, key, text in segment.data:
        stamp, *cells = text.split() or [""]
        if key or len(cells) not in (6, 9):
            cause = f"expected a time, a position and a velocity; got {shown(key or text)}"
            raise line_error(segment.path, line, cause)
        times.add(line, stamp, scale)
        states.append([number(segment.path, line, cell) for cell in cells[:6]])
    epoch, seconds = times.resolve()

    def limit(key: str, default: float) -> float:
        if not segment.text(key, ""):
            return default
        time = Times(segment.path)
        time.add(segment.line_of(key), segment.text(key), scale)
        return time.resolve()[0] - epoch

    first, last = limit("USEABLE_START_TIME", -np.inf), limit("USEABLE_STOP_TIME", np.inf)
    if limit("STOP_TIME", 0) > seconds.max() + np.diff(seconds).max(initial=0) + _ROUNDED_TIME:
        warn(f"{segment.path} seems cut short: its rows end before STOP_TIME, {segment.text('STOP_TIME')}")
    usable = (seconds >= first - _SAME_TIME) & (seconds <= last + _SAME_TIME)
    return epoch, seconds[usable], np.array(states)[usable] * KM


def read(path: PathLike, settings: Settings, xml: bool) -> Positions:
    """One object's positions, from all of its segments."""
    segments = [segment for segment in read_segments(path, xml) if segment.data]
    names = [segment.text("OBJECT_NAME", "SATELLITE") for segment in segments]
    name = choose_satellite(path, dict.fromkeys(names), settings.satellite)
    segments = [segment for segment, held in zip(segments, names, strict=True) if held == name]
    centers = {segment.text("CENTER_NAME").upper() for segment in segments}
    if len(centers) > 1:
        raise ChebgravError(f"{path} changes its central body: {', '.join(sorted(centers))}")
    frames = [settings.frame or segment.text("REF_FRAME").upper() for segment in segments]
    mixed = len(set(frames)) > 1

    epoch, parts = None, []
    for segment, frame in zip(segments, frames, strict=True):
        if segment.text("REF_FRAME_EPOCH", "") and frame in ("TOD", "MOD", "TEME"):
            raise segment.error("REF_FRAME_EPOCH", f"{frame} is supported of date only, not of a fixed epoch")
        start, seconds, states = _rows(segment, settings.scale or segment.text("TIME_SYSTEM"))
        if mixed and len(seconds):
            states[:, :3], states[:, 3:] = to_gcrf(frame, start, seconds, states[:, :3], states[:, 3:])
        epoch = epoch or start
        if len(seconds):
            parts.append(np.column_stack([seconds + (start - epoch), states]))
    if epoch is None or not parts:
        raise ChebgravError(f"{path} has no row between USEABLE_START_TIME and USEABLE_STOP_TIME")

    # A segment that starts on the state where the one before it ends is the same orbit going on.
    joined = [parts[0]]
    for part in parts[1:]:
        if np.all(np.abs(part[0] - joined[-1][-1]) <= [_SAME_TIME, *_NO_JUMP]):
            joined[-1] = np.vstack([joined[-1], part[1:]])
        else:
            joined.append(part)
    table = np.vstack(joined)
    first = table[:, 0].min()
    return Positions(
        epoch + first,
        table[:, 0] - first,
        table[:, 1:4],
        frame="GCRF" if mixed else frames[0],
        velocities=table[:, 4:],
        segment=np.repeat(np.arange(len(joined)), [len(part) for part in joined]),
        name=name,
        center=centers.pop(),
    )
