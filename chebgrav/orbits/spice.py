"""NAIF's binary kernels, read through jplephem: SPK for positions and PCK for the Moon's orientation."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from erfa import ufunc

from chebgrav.errors import ChebgravError
from chebgrav.orbits.rotation.attitude import Attitude, from_euler_angles
from chebgrav.orbits.time import DAY, J2000, Epoch, Floats
from chebgrav.text import PathLike, as_path

_ICRF = 1  # NAIF's frame J2000
_LUNAR_FRAMES = range(31000, 32000)


@contextmanager
def _segments(path: PathLike, kind: str) -> Iterator[Sequence[Any]]:
    """The segments of a kernel of `kind`, SPK or PCK. Whatever goes wrong in reading them names the file."""
    from jplephem.daf import DAF
    from jplephem.pck import PCK
    from jplephem.spk import SPK

    try:
        with open(path, "rb") as file:
            daf = DAF(file)
            if daf.ni != (6 if kind == "SPK" else 5):
                raise ValueError("it is another kind of kernel")
            yield (SPK if kind == "SPK" else PCK)(daf).segments
    except OSError as error:
        raise ChebgravError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, IndexError, struct.error) as error:
        raise ChebgravError(f"{path} is not a whole binary {kind} kernel ({error})") from None


def _evaluate(
    path: PathLike,
    segments: Sequence[Any],
    spans: Sequence[tuple[float, float]],
    date: tuple[Floats, Floats],
    compute: Callable[..., Floats],
) -> Floats:
    """Three numbers at each two-part TDB date, from the last of `segments` whose span covers it."""
    whole, fraction = np.ravel(date[0]), np.ravel(date[1])
    seconds = (whole - J2000 + fraction) * DAY
    values, missing = np.empty((len(seconds), 3)), np.ones(len(seconds), bool)
    for segment, (first, last) in zip(reversed(segments), reversed(spans), strict=True):
        inside = missing & (first <= seconds) & (seconds <= last)
        if inside.any():
            if segment.frame != _ICRF:
                raise ChebgravError(f"{path} uses NAIF frame {segment.frame}; only J2000 (1) can be read")
            values[inside] = compute(segment, whole[inside], fraction[inside])[:3].T
            missing &= ~inside
    if missing.any():
        begin, end, needed = (
            "{}-{:02}-{:02}".format(*ufunc.jd2cal(J2000, second / DAY))
            for second in (np.min(spans), np.max(spans), seconds[missing][0])
        )
        raise ChebgravError(f"{path} covers {begin} to {end}, but is needed on {needed}")
    return values.reshape(*np.shape(date[0]), 3)


def kernel_path(path: PathLike, kind: str) -> Path:
    """The absolute path of a kernel, once it has been seen to open."""
    with _segments(as_path(path), kind):
        return as_path(path).absolute()


def spk_position(path: PathLike, target: int, centre: int, date: tuple[Floats, Floats]) -> Floats:
    """The position, in metres, of one NAIF body from another at two-part TDB dates."""
    with _segments(path, "SPK") as segments:
        parents = {segment.target: segment.center for segment in segments}

        def ancestry(body: int) -> list[int]:
            # Planetary kernels hold only the barycentres of most systems: 5 stands for 599.
            line = [body // 100 if body not in parents and body % 100 == 99 and body != 399 else body]
            while line[-1] in parents and parents[line[-1]] not in line:
                line.append(parents[line[-1]])
            return line

        up, down = ancestry(target), ancestry(centre)
        if up[-1] != down[-1]:
            raise ChebgravError(
                f"{path} does not link NAIF body {target} to {centre}; it holds {sorted(parents)[:30]}"
            )
        position = np.zeros((*np.shape(date[0]), 3))
        for body in sorted(set(up) ^ set(down)):
            own = [each for each in segments if (each.target, each.center) == (body, parents[body])]
            spans = [(each.start_second, each.end_second) for each in own]
            km = _evaluate(path, own, spans, date, lambda segment, *date: segment.compute(*date))
            position += 1e3 * km if body in up else -1e3 * km
        return position


@dataclass(frozen=True)
class LunarPck:
    """The Moon's principal axes, from a file such as moon_pa_de440_200625.bpc."""

    path: Path
    rate: float

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        with _segments(self.path, "PCK") as segments:
            lunar = [segment for segment in segments if segment.body in _LUNAR_FRAMES]
            if not lunar:
                raise ChebgravError(f"{self.path} holds no orientation of the Moon")
            spans, date = (
                [(each.initial_second, each.final_second) for each in lunar],
                epoch.julian("TDB", seconds),
            )
            angles = _evaluate(self.path, lunar, spans, date, lambda each, *date: each.compute(*date, False))
        return from_euler_angles(*np.moveaxis(angles, -1, 0))
