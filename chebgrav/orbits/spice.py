"""NAIF's binary kernels, read through jplephem: SPK for positions and PCK for the Moon's orientation.

A kernel is a list of segments, each for one body and one span of time. As in SPICE, the last segment that
covers a time is the one that holds then, and in an SPK it also says from which centre the body is measured.
"""

import os
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from erfa import ufunc
from numpy.typing import NDArray

from chebgrav.dates import joined_spans
from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.rotation.attitude import Attitude, from_euler_angles
from chebgrav.orbits.time import DAY, J2000, Epoch, Floats
from chebgrav.packing import packing_of
from chebgrav.text import PathLike, as_path

_ICRF, _ECLIPTIC = 1, 17  # NAIF's frames J2000 and ECLIPJ2000
_FROM_ECLIPTIC = ufunc.rx(-np.radians(84381.448 / 3600), np.eye(3))  # by the obliquity of IAU 1976
_FRAMES = {"SPK": {_ICRF: "J2000", _ECLIPTIC: "ECLIPJ2000"}, "PCK": {_ICRF: "J2000"}}
_TYPES = {"SPK": (2, 3), "PCK": (2,)}  # Chebyshev series
_LUNAR_FRAMES = range(31000, 32000)
_PLANETS = (199, 299, *range(499, 1000, 100))  # those for which the barycentre of their system can stand
_RECORD = 1024  # bytes

Mask = NDArray[np.bool_]


class _Segment(NamedTuple):
    kind: str
    body: int
    first: float  # TDB seconds from J2000
    last: float
    data: Any  # jplephem's segment


@contextmanager
def _segments(path: PathLike, kind: str) -> Iterator[list[_Segment]]:
    """The segments of a kernel of `kind`, SPK or PCK. Whatever goes wrong in reading them names the file."""
    from jplephem.daf import DAF
    from jplephem.pck import PCK
    from jplephem.spk import SPK

    try:
        with open(path, "rb") as file:
            if packing := packing_of(file.peek(10)):
                raise ChebgravError(f"{path} is packed with {packing.name}; a kernel must be unpacked first")
            daf, integers = DAF(file), 6 if kind == "SPK" else 5
            if daf.locidw not in (b"NAIF/DAF", f"DAF/{kind}".encode()) or daf.ni != integers:
                raise ValueError("it is another kind of kernel")
            if any(islice(daf.summary_records(), os.path.getsize(path) // _RECORD + 1, None)):
                raise ValueError("its list of segments has no end")
            if kind == "SPK":
                yield [_Segment(kind, s.target, s.start_second, s.end_second, s) for s in SPK(daf).segments]
            else:
                yield [_Segment(kind, s.body, s.initial_second, s.final_second, s) for s in PCK(daf).segments]
    except OSError as error:
        raise ChebgravError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, IndexError, OverflowError, struct.error) as error:
        raise ChebgravError(f"{path} is not a whole binary {kind} kernel ({error})") from None


class _Dates:
    """Two-part TDB dates, in one row."""

    def __init__(self, date: tuple[Floats, Floats]) -> None:
        self.shape = np.shape(date[0])
        self.whole, self.fraction = np.ravel(date[0]), np.ravel(date[1])
        self.seconds = (self.whole - J2000) * DAY + self.fraction * DAY
        self.all = np.ones(len(self.seconds), bool)

    def shares(self, segments: Sequence[_Segment], wanted: Mask) -> Iterator[tuple[_Segment | None, Mask]]:
        """Each segment with the wanted dates at which it holds, and then None with any that are left."""
        earliest, latest = self.seconds.min(initial=np.inf), self.seconds.max(initial=-np.inf)
        for segment in reversed(segments):
            if segment.first <= latest and earliest <= segment.last:
                inside = wanted & (segment.first <= self.seconds) & (self.seconds <= segment.last)
                if inside.any():
                    yield segment, inside
                    wanted = wanted & ~inside
        if wanted.any():
            yield None, wanted


def _evaluate(path: PathLike, segment: _Segment, dates: _Dates, inside: Mask) -> Floats:
    """A segment's position in km or its three angles, in the ICRF."""
    kind, data = segment.kind, segment.data
    if data.data_type not in _TYPES[kind]:
        raise ChebgravError(
            f"{path} gives NAIF body {segment.body} as {kind} type {data.data_type}; only type "
            f"{' or '.join(map(str, _TYPES[kind]))} can be read"
        )
    if data.frame not in _FRAMES[kind]:
        known = " or ".join(f"{name} ({number})" for number, name in _FRAMES[kind].items())
        raise ChebgravError(
            f"{path} gives NAIF body {segment.body} in frame {data.frame}; only {known} can be read"
        )
    # A date that rounds to the segment's start must not fall before it.
    margin = np.spacing(abs(segment.first)) * (dates.seconds[inside] == segment.first)
    date = dates.whole[inside], dates.fraction[inside] + margin / DAY
    with np.errstate(all="ignore"):
        values = (data.compute(*date) if kind == "SPK" else data.compute(*date, False))[:3].T
    if not np.isfinite(values).all():
        raise ValueError(f"the numbers of NAIF body {segment.body} are not finite")
    return values @ _FROM_ECLIPTIC.T if data.frame == _ECLIPTIC else values


def _not_covered(path: PathLike, segments: Iterable[_Segment], second: float, what: str) -> ChebgravError:
    spans = joined_spans((segment.first, segment.last) for segment in segments)

    nearest = sorted(sorted(spans, key=lambda span: min(abs(end - second) for end in span))[:3])
    close = any(abs(end - second) < DAY for span in nearest for end in span)

    def text(second: float) -> str:
        year, month, day, clock, _ = ufunc.d2dtf("TDB", 0, J2000, second / DAY)
        return f"{year}-{month:02}-{day:02}" + " {:02}:{:02}:{:02} TDB".format(*clock.item()) * close

    covered = " and ".join(f"{text(first)} to {text(last)}" for first, last in nearest)
    more = f" (and {len(spans) - 3} more)" if spans[3:] else ""
    return ChebgravError(f"{path} covers {covered}{more}, but is needed on {text(second)}, for {what}")


def kernel_path(path: PathLike, kind: str) -> Path:
    """The absolute path of a kernel, once it has been seen to open."""
    with _segments(as_path(path), kind):
        return as_path(path).absolute()


class _Chain(NamedTuple):
    """A body, its centre, that one's centre and so on, at some of the dates."""

    bodies: list[int]
    links: list[_Segment | None]  # from each body to the next; None where they are taken to coincide
    inside: Mask


def _chains(by_body: dict[int, list[_Segment]], dates: _Dates, chain: _Chain) -> Iterator[_Chain]:
    """`chain`, continued as far as the kernel goes. It divides where its dates take different segments."""
    body = chain.bodies[-1]
    for segment, inside in dates.shares(by_body.get(body, []), chain.inside):
        # Planetary kernels hold only the barycentres of most systems: 5 stands for 599.
        stand_in = body // 100 if body in _PLANETS and body not in by_body else None
        centre = segment.data.center if segment else stand_in
        if centre is None or centre in chain.bodies:
            yield chain._replace(inside=inside)
        else:
            yield from _chains(
                by_body, dates, _Chain([*chain.bodies, centre], [*chain.links, segment], inside)
            )


def spk_position(path: PathLike, target: int, centre: int, date: tuple[Floats, Floats]) -> Floats:
    """The position, in metres, of one NAIF body from another at two-part TDB dates."""
    dates = _Dates(date)
    position = np.zeros((len(dates.seconds), 3))
    with _segments(path, "SPK") as segments:
        by_body = defaultdict(list)
        for segment in segments:
            by_body[segment.body].append(segment)
        for up in _chains(by_body, dates, _Chain([target], [], dates.all)):
            for down in _chains(by_body, dates, _Chain([centre], [], up.inside)):
                common = next((body for body in down.bodies if body in up.bodies), None)
                if common is None:
                    second = dates.seconds[down.inside][0]
                    for body in up.bodies[-1], down.bodies[-1]:
                        own = by_body.get(body, [])
                        if own and not any(each.first <= second <= each.last for each in own):
                            raise _not_covered(path, own, second, f"NAIF body {body}")
                    raise ChebgravError(
                        f"{path} does not link NAIF body {target} to {centre}; "
                        f"it holds {sorted(by_body)[:30]}"
                    )
                for chain, scale in (up, 1e3), (down, -1e3):
                    for link in filter(None, chain.links[: chain.bodies.index(common)]):
                        position[down.inside] += scale * _evaluate(path, link, dates, down.inside)
    return position.reshape(*dates.shape, 3)


@dataclass(frozen=True)
class LunarPck:
    """The Moon's principal axes, from a file such as moon_pa_de440_200625.bpc."""

    path: Path
    rate: float

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        dates = _Dates(epoch.julian("TDB", seconds))
        angles = np.empty((len(dates.seconds), 3))
        with _segments(self.path, "PCK") as segments:
            lunar = [segment for segment in segments if segment.body in _LUNAR_FRAMES]
            if not lunar:
                raise ChebgravError(f"{self.path} holds no orientation of the Moon")
            for segment, inside in dates.shares(lunar, dates.all):
                if segment is None:
                    raise _not_covered(self.path, lunar, dates.seconds[inside][0], "the Moon's orientation")
                angles[inside] = _evaluate(self.path, segment, dates, inside)
        if len(frames := sorted({segment.body for segment in lunar})) > 1:
            warn(
                f"{self.path} holds the lunar frames {frames}; at each time, the last that covers it is used"
            )
        return from_euler_angles(*np.moveaxis(angles.reshape(*dates.shape, 3), -1, 0))
