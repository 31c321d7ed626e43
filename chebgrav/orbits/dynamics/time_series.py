"""Whatever depends on time alone, fitted ahead by polynomials so that the compiled loop calls no library."""

import math
from dataclasses import dataclass

import numpy as np

from chebgrav.orbits.bodies import SUN, Body
from chebgrav.orbits.dynamics.workspace import TERMS
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.atmosphere import HarrisPriester
from chebgrav.orbits.forces.tides import tidal_matrix
from chebgrav.orbits.rotation.attitude import Attitude
from chebgrav.orbits.time import DAY, Epoch, Floats

_LONGEST_SEGMENT = 1.25 * DAY  # eight terms then follow the Moon to a centimetre
_BATCH = 256  # segments fitted at once, between which Ctrl-C is heard
_NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True)
class TimeSeries:
    """Polynomials in x, which runs from −1 to 1 across each of some equal segments."""

    begin: float  # s
    segment: float  # s
    coefficients: Floats  # [segment, power, channel]
    channels: dict[str, int]  # the first channel of "attitude", "light", "tides" and each third body by name


def _attitude_channels(body: Body, attitude: Attitude, seconds: Floats) -> Floats:
    """The twelve channels of an attitude, with the spin made continuous and small within each segment."""
    expected = attitude.spin[:, :1] % math.tau + body.orientation.rate * (seconds - seconds[:, :1])
    spin = expected + ((attitude.spin - expected + math.pi) % math.tau - math.pi)
    return np.concatenate(
        [attitude.equator.reshape(*seconds.shape, 9), spin[..., None], attitude.polar_motion], -1
    )


def _sample(forces: Forces, epoch: Epoch, seconds: Floats) -> dict[str, Floats]:
    """Each group of channels at `seconds`, as [segment, node, channel]."""
    centre = forces.body
    attitude = centre.orientation.attitude(epoch, seconds)
    groups = {"attitude": _attitude_channels(centre, attitude, seconds)}
    ephemeris = Ephemeris(centre, epoch, seconds, forces.ephemeris)
    if forces.radiation or (forces.drag and isinstance(forces.drag.atmosphere, HarrisPriester)):
        groups["light"] = ephemeris.position(SUN)
    if forces.tides:
        system = forces.field.model.tide_system if forces.tides is True else forces.tides  # type: ignore[attr-defined]
        assert centre.radius
        matrix = tidal_matrix(
            epoch, seconds, attitude.equator, ephemeris, forces.field.gm, centre.radius, system
        )
        groups["tides"] = matrix.reshape(*seconds.shape, 9)
    for third in forces.third_bodies:
        body, parts = third.body, [ephemeris.position(third.body)]
        if third.field is not None:
            parts.append(_attitude_channels(body, body.orientation.attitude(epoch, seconds), seconds))
        groups[body.name] = np.concatenate(parts, -1)
    return groups


def tabulate(forces: Forces, epoch: Epoch, duration: float, margin: float = 0.0) -> TimeSeries:
    """The time_series from `epoch` to `duration` seconds after it, and `margin` seconds beyond both."""
    margin = max(margin, 1.0)
    begin, span = min(duration, 0.0) - margin, abs(duration) + 2 * margin
    count = math.ceil(span / _LONGEST_SEGMENT)
    batches = []
    for first in range(0, count, _BATCH):
        places = np.arange(first, min(first + _BATCH, count))[:, None] + (_NODES + 1) / 2
        groups = _sample(forces, epoch, begin + span / count * places)
        values = np.concatenate(list(groups.values()), -1)
        # Fitting the change, not the value, keeps rounding out of the channels that are constant.
        batches.append(_FIT @ (values - values[:, :1]))
        batches[-1][:, 0] += values[:, 0]
    starts = np.cumsum([0, *(group.shape[-1] for group in groups.values())]).tolist()
    return TimeSeries(begin, span / count, np.concatenate(batches), dict(zip(groups, starts, strict=False)))
