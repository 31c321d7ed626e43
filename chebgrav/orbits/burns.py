"""Burns, and the schedule of impulses, thrust and mass that they make within one run.

At the very time of an impulse an orbit has the state from before it. So a run makes the impulses from its
earlier end up to but not including its later one, and consecutive runs make each exactly once.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.arguments import as_tuple
from chebgrav.orbits.frames import INERTIAL, frame_name
from chebgrav.orbits.rtn import apply_impulse, velocity_before
from chebgrav.orbits.state import LIGHT_SPEED, checked_vector
from chebgrav.orbits.time import Duration, Epoch, EpochLike, Floats, epoch_or_seconds, seconds_after

RTN = "RTN"
STANDARD_GRAVITY = 9.80665  # m/s², which turns a specific impulse into an exhaust speed
MOST_BURNS = 10_000
_SAME_TIME = 1e-9  # s; differences of epochs are rounded by less
_STEP_SHARE = 0.01  # of the speed or the mass, by which a thrust may change them in one fixed step


def _frame(label: str) -> str:
    name = str(label).strip().upper()
    name = RTN if name in ("RIC", "RSW") else frame_name(name, quiet=True) or name
    return checks.choice("the frame of a burn", name, (RTN, *INERTIAL))


def _isp(value: float) -> float:
    return checks.number("the specific impulse", value, 1, LIGHT_SPEED / STANDARD_GRAVITY, "s")


@dataclass(frozen=True, init=False)
class Burn:
    """An impulsive burn: a change of velocity in no time.

    time: seconds from the start of the run, or an epoch.
    delta_v: the change, in m/s.
    frame: its axes. "RTN" is radial, along-track and along the orbit's normal, just before the burn. An
        inertial frame such as "GCRF" serves too.
    isp: the specific impulse in seconds. Without it the burn uses no mass.
    """

    time: float | Epoch
    delta_v: tuple[float, float, float]
    frame: str
    isp: float | None

    def __init__(
        self, time: Duration | EpochLike, delta_v: ArrayLike, frame: str = RTN, *, isp: float | None = None
    ) -> None:
        vars(self).update(
            time=epoch_or_seconds("the time of a burn", time),
            delta_v=tuple(checked_vector("delta_v", delta_v, LIGHT_SPEED, "m/s").tolist()),
            frame=_frame(frame),
            isp=None if isp is None else _isp(isp),
        )


@dataclass(frozen=True, init=False)
class FiniteBurn:
    """A constant thrust that uses up mass. The run then needs the spacecraft's `mass`.

    time: when it begins, in seconds from the start of the run or as an epoch.
    duration: how long it lasts, in seconds.
    thrust: the force, in newtons.
    frame: its axes, as for Burn. In "RTN" the thrust turns with the orbit.
    isp: the specific impulse in seconds.
    """

    time: float | Epoch
    duration: float
    thrust: tuple[float, float, float]
    frame: str
    isp: float

    def __init__(
        self,
        time: Duration | EpochLike,
        duration: Duration,
        thrust: ArrayLike,
        frame: str = RTN,
        *,
        isp: float,
    ) -> None:
        vars(self).update(
            time=epoch_or_seconds("the time of a burn", time),
            duration=checks.positive("the duration of a burn", duration, "s"),
            thrust=tuple(checked_vector("thrust", thrust, 1e12, "N").tolist()),
            frame=_frame(frame),
            isp=_isp(isp),
        )


class Firing(NamedTuple):
    """A burn, or as much of a finite one as lies within a run."""

    burn: Burn | FiniteBurn
    number: int  # its place among the burns that were given, from 1
    first: float  # seconds from the start; never above `last`
    last: float


def checked_burns(given: Any) -> tuple[Burn | FiniteBurn, ...]:
    """One burn or several, as a tuple."""
    burns = as_tuple(given)
    if len(burns) > MOST_BURNS:
        raise ChebgravError(f"a run takes at most {MOST_BURNS:,} burns; got {len(burns):,}")
    for burn in burns:
        if not isinstance(burn, Burn | FiniteBurn):
            raise ChebgravError(f"burns must be Burn(...) or FiniteBurn(...); got {checks.shown(burn)}")
    return burns


def _in_rtn_and_inertial(frame: str, vector: tuple[float, float, float]) -> Floats:
    """A vector as the sum of two: (2, 3)."""
    return np.array([vector, np.zeros(3)] if frame == RTN else [np.zeros(3), vector @ INERTIAL[frame]])


class Schedule:
    """The burns of a run of `duration` seconds from `epoch`, at which the spacecraft has `mass` in kg."""

    def __init__(
        self, burns: Iterable[Burn | FiniteBurn], epoch: Epoch, duration: float, mass: float | None
    ) -> None:
        self.mass, self._is_backward = mass, duration < 0
        low, high = self.span = min(0.0, duration), max(0.0, duration)
        self.firings: list[Firing] = []
        self.outside: list[Firing] = []  # those that the run does not reach
        for number, burn in enumerate(burns, 1):
            first = seconds_after(epoch, "the time of a burn", burn.time)
            first = next((end for end in (low, high) if abs(first - end) < _SAME_TIME), first)
            if isinstance(burn, Burn):
                last, within = first, low <= first < high
            elif mass is None:
                raise ChebgravError("a finite burn needs the spacecraft's mass at the start (mass=; --mass)")
            elif within := max(first, low) < min(last := first + burn.duration, high):
                first, last = max(first, low), min(last, high)
            (self.firings if within else self.outside).append(Firing(burn, number, first, last))
        self.firings.sort(key=lambda firing: firing.first)
        self._impulses: dict[float, list[tuple[int, Burn]]] = {}
        for burn, number, first, _ in self.firings:
            if isinstance(burn, Burn):
                self._impulses.setdefault(first, []).append((number, burn))
        self.finite = any(isinstance(firing.burn, FiniteBurn) for firing in self.firings)
        # Nothing changes within each of the gaps before, between and after these times.
        self.times = np.unique([time for firing in self.firings for time in (firing.first, firing.last)])
        self._thrust, self._rate = np.zeros((len(self.times) + 1, 2, 3)), np.zeros(len(self.times) + 1)
        for burn, _, first, last in self.firings:
            if isinstance(burn, FiniteBurn) and mass:
                gaps = slice(self._gap(first) + 1, self._gap(last) + 1)
                self._thrust[gaps] += _in_rtn_and_inertial(burn.frame, burn.thrust) / mass
                self._rate[gaps] -= math.hypot(*burn.thrust) / (STANDARD_GRAVITY * burn.isp * mass)

    @property
    def impulse_times(self) -> Iterable[float]:
        return self._impulses.keys()

    def _gap(self, seconds: Any) -> Any:
        return np.searchsorted(self.times, seconds)

    @cached_property
    def _intercepts(self) -> Floats:
        """In each gap the mass, as a share of that at the start, is its intercept plus its rate times t."""
        count, rates = len(self._rate), self._rate
        intercepts = np.ones(count)
        for gap, following in pairwise(range(count)[:: -1 if self._is_backward else 1]):
            time = float(self.times[min(gap, following)])
            burns = (burn for _, burn in self._impulses.get(time, ()))
            spent = sum(
                math.hypot(*burn.delta_v) / (STANDARD_GRAVITY * burn.isp) for burn in burns if burn.isp
            )
            share = intercepts[gap] + rates[gap] * time
            if share <= 0 or spent > 50:
                number = next(each.number for each in self.firings if each.first <= time <= each.last)
                when = -intercepts[gap] / rates[gap] if share <= 0 else time
                raise ChebgravError(
                    f"burn {number} uses up the spacecraft's whole mass, {when:g} s from the start"
                )
            intercepts[following] = share * math.exp((gap - following) * spent) - rates[following] * time
        return intercepts

    def mass_line(self, seconds: Any) -> tuple[Any, Any]:
        """The intercept and the rate of the share of mass around these times."""
        gap = self._gap(seconds)
        return self._intercepts[gap], self._rate[gap]

    def thrust(self, seconds: float) -> Floats:
        """The thrust over the mass at the start, in RTN and in inertial axes: (2, 3)."""
        return self._thrust[self._gap(seconds)]

    def longest_step(self, first: float, last: float, speed: float) -> float:
        """The longest fixed step that follows the thrust between two neighbouring break times."""
        intercept, rate = self.mass_line((first + last) / 2)
        if not rate:
            return math.inf
        push = float(np.linalg.norm(self.thrust((first + last) / 2), axis=1).sum())
        return _STEP_SHARE * (intercept + rate * max(first, last)) / max(-rate, push / max(speed, 1e-3))

    def across(self, seconds: float, y: Floats) -> Floats:
        """The integrated vector on the far side of any impulses at this time."""
        y = y.reshape(2, -1, 3).copy()
        for number, burn in self._impulses.get(seconds, [])[:: -1 if self._is_backward else 1]:
            sign = -1.0 if self._is_backward else 1.0
            rtn, inertial = _in_rtn_and_inertial(burn.frame, burn.delta_v)
            y[1, 0] += sign * inertial
            if not rtn.any():
                continue
            before = velocity_before(y[0, 0], y[1, 0], rtn) if self._is_backward else y[1, 0]
            if not np.cross(y[0, 0], before).any() and rtn[1:].any():
                cause = (
                    "no orbit leads to this state by it" if self._is_backward else "the orbit has no plane"
                )
                raise ChebgravError(f"burn {number} cannot be in RTN, since {cause}; give it in GCRF")
            apply_impulse(y, before, rtn, self._is_backward)
        return y.ravel()
