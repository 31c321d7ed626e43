"""NRLMSISE-00 (Picone, Hedin, Drob and Aikin 2002), tabulated from pymsis for the compiled loop.

The model's indices hold for three hours, so a run restarts at each such slot. Within one, the logarithm of
the density on each of some fixed heights is a series: Chebyshev in time, and Fourier in local time and
colatitude. A cubic joins four neighbouring heights. A layer is fitted when the orbit first comes near it,
which is the only time that the loop calls Python.
"""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from chebgrav import checks
from chebgrav.callbacks import Callback
from chebgrav.compiled import GRADIENT, address_of, array_at, floats_at, stack_floats
from chebgrav.dates import date_of
from chebgrav.errors import ChebgravError
from chebgrav.orbits.forces.kernel import Point, Scratch, call_python
from chebgrav.orbits.space_weather import (
    LARGEST_AP,
    LARGEST_FLUX,
    SLOTS,
    Indices,
    SpaceWeather,
    bundled_space_weather,
    read_space_weather,
    steady,
)
from chebgrav.orbits.time import DAY, Epoch, Floats, tai_minus_utc
from chebgrav.text import PathLike
from chebgrav.vectors import inline, times

_SLOT = DAY / SLOTS
_HEIGHTS = np.concatenate([np.arange(-5e3, 130e3, 5e3), 130e3 * 1.08 ** np.arange(41)])
_LAYERS, _TOP = len(_HEIGHTS), float(_HEIGHTS[-2])  # above the top there is no air
_TIMES, _ORDERS, _LATITUDES = 3, 7, 16  # terms in time; harmonics in local time; terms in colatitude
_WAVES = 2 * _ORDERS + 1
_PLANE = _WAVES * _LATITUDES
_HEAD = 2  # a layer in a run's memory is its height, whether it has been filled, and then its terms
_STRIDE = _HEAD + _TIMES * _PLANE
_CONDITIONS = 11  # the slot, whether ap is daily, and the nine indices
_KEPT_LAYERS = 16384  # 47 MB, which serves a year of a low orbit twice over
MEMORY = Scratch(_LAYERS * _STRIDE)


@cache
def _grid() -> tuple[Any, ...]:
    """The seconds, longitudes and latitudes of a layer's samples, and what turns them into its terms."""
    seconds = np.round(_SLOT / 2 * (1 + chebyshev.chebpts1(_TIMES)))  # pymsis takes whole seconds
    local = math.tau / _WAVES * np.arange(_WAVES)
    colatitude = math.pi / _LATITUDES * (np.arange(_LATITUDES) + 0.5)
    k, waves = np.arange(_LATITUDES), []
    for wave in range(_WAVES):
        # Across a pole, an odd harmonic of local time changes its sign.
        order = (wave + 1) // 2
        along = np.sin(np.outer(colatitude, k + 1)) if order % 2 else np.cos(np.outer(colatitude, k))
        waves.append(np.kron((np.cos if wave % 2 or not wave else np.sin)(order * local)[:, None], along))
    t, angle, latitude = (
        each.ravel() for each in np.meshgrid(seconds, local, math.pi / 2 - colatitude, indexing="ij")
    )
    by_time = np.linalg.inv(chebyshev.chebvander(2 * seconds / _SLOT - 1, _TIMES - 1))
    return t, np.degrees(angle), np.degrees(latitude), by_time, np.linalg.inv(np.hstack(waves)).T


@lru_cache(_KEPT_LAYERS)
def _layer(conditions: tuple[float, ...], height: float) -> Any:
    import pymsis

    slot, is_daily, flux, mean_flux, *ap = conditions
    seconds, local, latitude, by_time, by_place = _grid()
    seconds, ones = seconds + _SLOT * (slot % SLOTS), np.ones(len(seconds))
    dates = np.datetime64(date_of(int(slot // SLOTS)), "s") + seconds.astype("m8[s]")
    where = (local - seconds * 360 / DAY + 180) % 360 - 180, latitude, ones * height / 1e3
    # With all three indices given, pymsis downloads nothing.
    indices = ones * flux, ones * mean_flux, np.outer(ones, ap)
    density = pymsis.calculate(
        dates, *where, *indices, version=0, geomagnetic_activity=1 if is_daily else -1
    )[:, 0]
    # Near 110 km the model breaks down over the poles in the greatest storms.
    valid = np.isfinite(density) & (density > 0)
    logarithm = np.log(
        density if valid.all() else np.where(valid, density, np.median(density[valid])), dtype=float
    )
    terms = np.einsum("tp,pq->tq", by_time @ logarithm.reshape(_TIMES, _PLANE), by_place)
    return terms.astype(np.float32).ravel()


def _fill(conditions: int, address: int) -> None:
    layer = array_at(address, _STRIDE)
    layer[_HEAD:] = _layer(tuple(array_at(conditions, _CONDITIONS).tolist()), float(layer[0]))
    layer[1] = 1.0


@cache
def layer_source() -> Callback:
    """What the kernel calls for a layer that it lacks."""
    return Callback(_fill)


@inline
def _summed(terms: Any, by_height: Any, by_time: Any, by_wave: Any, by_latitude: Any) -> float:
    """The series of four layers. Each inner loop runs over neighbouring terms, so that it vectorises."""
    plane, line, total = stack_floats(_PLANE), stack_floats(_LATITUDES), 0.0
    for k in range(_PLANE):
        plane[k] = 0.0
    for layer in range(4):
        at, weight = _STRIDE * layer + _HEAD, by_height[layer]
        first, second = weight * by_time[0], weight * by_time[1]
        for k in range(_PLANE):
            plane[k] += (
                weight * terms[at + k] + first * terms[at + _PLANE + k] + second * terms[at + 2 * _PLANE + k]
            )
    for k in range(_LATITUDES):
        line[k] = 0.0
    for wave in range(_WAVES):
        odd = _LATITUDES * ((wave + 1) // 2 % 2)
        for k in range(_LATITUDES):
            line[k] += by_wave[wave] * by_latitude[odd + k] * plane[_LATITUDES * wave + k]
    for k in range(_LATITUDES):
        total += line[k]
    return total


@inline
def tabulated_density(air: Any, point: Point, height: float, sin_latitude: float) -> tuple[float, float]:
    """The density at a geodetic height and latitude, and the derivative of its logarithm by that height."""
    if not height < _TOP:
        return 0.0, 0.0
    height = max(height, _HEIGHTS[0])
    low = max(np.searchsorted(_HEIGHTS, height) - 2, 0)
    terms = floats_at(address_of(air.layers) + 8 * _STRIDE * low)
    weights, slopes = stack_floats(4), stack_floats(4)
    for k in range(4):
        if not terms[_STRIDE * k + 1]:
            terms[_STRIDE * k] = _HEIGHTS[low + k]
            call_python(
                point.failure, air.source, address_of(air.conditions), address_of(terms) + 8 * _STRIDE * k
            )
        weights[k], slopes[k], scale = 1.0, 0.0, 1.0
        for j in range(4):
            if j != k:
                apart, scale = height - _HEIGHTS[low + j], scale * (_HEIGHTS[low + k] - _HEIGHTS[low + j])
                weights[k], slopes[k] = weights[k] * apart, slopes[k] * apart + weights[k]
        weights[k], slopes[k] = weights[k] / scale, slopes[k] / scale

    elapsed, fixed = point.seconds - air.slot_start, times(point.rotation, point.r)
    x = 2 * elapsed / _SLOT - 1
    local = math.atan2(fixed[1], fixed[0]) + math.tau * (air.conditions[0] % SLOTS / SLOTS + elapsed / DAY)
    by_wave, by_latitude = stack_floats(_WAVES), stack_floats(32)
    cos, sin, c, s = math.cos(local), math.sin(local), 1.0, 0.0
    by_wave[0] = 1.0
    for order in range(1, _ORDERS + 1):
        c, s = c * cos - s * sin, s * cos + c * sin
        by_wave[2 * order - 1], by_wave[2 * order] = c, s
    cos, sin, c, s = sin_latitude, math.sqrt(max(1 - sin_latitude**2, 0.0)), 1.0, 0.0
    for k in range(_LATITUDES):
        by_latitude[k] = c
        c, s = c * cos - s * sin, s * cos + c * sin
        by_latitude[_LATITUDES + k] = s
    by_time = x, 2 * x * x - 1
    slope = _summed(terms, slopes, by_time, by_wave, by_latitude) if point.level == GRADIENT else 0.0
    return math.exp(_summed(terms, weights, by_time, by_wave, by_latitude)), slope


def slot_starts(epoch: Epoch, first: float, last: float) -> tuple[int, Floats]:
    """The number of a slot before `first`, and the seconds at which each begins from it to past `last`."""
    low, high = (
        SLOTS * epoch.day + math.floor((epoch.second + seconds) / _SLOT) for seconds in (first, last)
    )
    slots = np.arange(low - 1, high + 2)
    return low - 1, (slots - SLOTS * epoch.day) * _SLOT + tai_minus_utc(slots / SLOTS) - epoch.second


def _slot_at(epoch: Epoch, seconds: float) -> tuple[int, float]:
    """The number of the slot that holds a time, and the seconds at which it begins."""
    number, starts = slot_starts(epoch, seconds, seconds)
    place = int(np.searchsorted(starts, seconds, "right")) - 1
    return number + place, float(starts[place])


@dataclass(frozen=True)
class NRLMSISE00:
    """The Earth's atmosphere under the space weather of the day. It needs the package pymsis.

    weather: a file of space weather from CelesTrak, as CSV or text. By default, the bundled copy.
    f107, ap: a solar flux and a geomagnetic index that hold at all times, in place of any record.
    daily_ap: use only each day's Ap, in place of the history of the 3-hourly ap.
    """

    weather: PathLike | None = None
    _: KW_ONLY
    f107: float | None = None
    ap: float | None = None
    daily_ap: bool = False

    def __post_init__(self) -> None:
        if not find_spec("pymsis"):
            raise ChebgravError("NRLMSISE-00 needs pymsis: pip install 'chebgrav[msis]'")
        if not isinstance(self.daily_ap, bool):
            raise ChebgravError(f"daily_ap must be True or False; got {checks.shown(self.daily_ap)}")
        source: SpaceWeather | Indices
        if self.f107 is None and self.ap is None:
            source = bundled_space_weather() if self.weather is None else read_space_weather(self.weather)
        elif self.f107 is None or self.ap is None or self.weather is not None:
            raise ChebgravError("give both f107 and ap, or else neither and any file of space weather")
        else:
            source = steady(
                checks.number("f107", self.f107, 30, LARGEST_FLUX),
                checks.number("ap", self.ap, 0, LARGEST_AP),
            )
        vars(self)["_source"] = source

    def _conditions(self, epoch: Epoch, seconds: float) -> tuple[Floats, float]:
        """What fixes the layers at a time, and the seconds at which that begins to hold."""
        (slot, start), source = _slot_at(epoch, seconds), vars(self)["_source"]
        flux, mean_flux, ap = source if isinstance(source, Indices) else source.indices(slot)
        return np.array([slot, self.daily_ap, flux, mean_flux, *ap], float), start

    def _doubt(self, first: Epoch, last: Epoch) -> str:
        if isinstance(source := vars(self)["_source"], Indices):
            return ""
        return source.doubt(
            _slot_at(first, 0.0)[0] // SLOTS, _slot_at(last, -1e-6 * (last > first))[0] // SLOTS
        )
