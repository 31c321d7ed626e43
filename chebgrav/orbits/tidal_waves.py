"""The waves of the tides, each named by its Doodson number without the point: 255555 is M2.

The digits, less 5 for all but the first, multiply Doodson's six arguments to give the wave's phase.
data/README.md describes the bundled tables.
"""

import math
from functools import cache
from importlib.resources import files

import numpy as np
from erfa import ufunc
from numpy.typing import ArrayLike, NDArray

from chebgrav.orbits.time import J2000, Floats

Date = tuple[Floats, Floats]  # Julian, in two parts

_RATES = np.array([14.49205211, 0.54901653, 0.04106864, 0.00464183, 0.00220641, 0.00000196])  # degrees/hour


@cache
def bundled_table(name: str, file: str = "tides.npz") -> Floats:
    """One array of a file in data/."""
    with (files("chebgrav.orbits") / "data" / file).open("rb") as stream, np.load(stream) as arrays:
        return arrays[name]


def _multipliers(waves: ArrayLike) -> Floats:
    return np.asarray(waves)[:, None] // 10 ** np.arange(5, -1, -1) % 10 - np.array([0, 5, 5, 5, 5, 5])


def doodson_arguments(tt: Date, ut1: Date) -> Floats:
    """Mean lunar time, then the mean longitudes of the Moon, the Sun, the Moon's perigee, the negative of its
    node, and the perihelion: (..., 6), in radians.
    """
    t = (tt[0] - J2000 + tt[1]) / 36525
    node = ufunc.faom03(t)
    moon = ufunc.faf03(t) + node
    sun, lunar_time = moon - ufunc.fad03(t), ufunc.gmst06(*ut1, *tt) + math.pi - moon
    return np.stack([lunar_time, moon, sun, moon - ufunc.fal03(t), -node, sun - ufunc.falp03(t)], -1)


def phasors(waves: ArrayLike, arguments: Floats) -> NDArray[np.complex128]:
    """exp(i phase) of each wave, (..., waves)."""
    return np.exp(1j * (arguments @ _multipliers(waves).T))


def heights(waves: ArrayLike) -> Floats:
    """The signed amplitude of each wave in the tide-raising potential, in metres; 0 if it has none."""
    known, height = bundled_table("potential").T
    return (np.asarray(waves)[:, None] == known) @ height


@cache
def _admittance(main: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The other waves, and the share [other, main] that each has in a main wave's pattern."""
    known, height = bundled_table("potential").T
    minor = ~np.isin(known, main)
    waves, height, given = known[minor], height[minor], np.array(main)
    shares = np.zeros((len(waves), len(main)))
    for species in range(3):
        pivots = np.flatnonzero((given // 100_000 == species) & (heights(given) != 0))
        pivots, own = pivots[np.argsort(_multipliers(given[pivots]) @ _RATES)], waves // 100_000 == species
        rates, pivot_rates = _multipliers(waves[own]) @ _RATES, _multipliers(given[pivots]) @ _RATES
        for pivot, unit in zip(pivots, np.eye(len(pivots)), strict=True):
            shares[own, pivot] = np.interp(rates, pivot_rates, unit) * height[own] / heights(given)[pivot]
    return waves, shares


def phasors_with_minor_waves(main: tuple[int, ...], arguments: Floats) -> NDArray[np.complex128]:
    """`phasors` of the waves that an ocean model has, each with its share of those that the model lacks.

    The ocean's response over a wave's height, its admittance, varies slowly with frequency. So it is taken as
    linear between the main waves of one species, and as constant beyond the outermost.
    """
    waves, shares = _admittance(main)
    return phasors(main, arguments) + phasors(waves, arguments) @ shares
