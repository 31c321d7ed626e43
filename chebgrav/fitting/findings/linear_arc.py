"""The observations of an arc as one linear problem, about a reference that stays near all of them.

A fit across a large manoeuvre ends too far from the observations for its partials to describe them. The
reference is then a chain of pieces, each an orbit that follows the observations for as long as it can. Where
piece q ends and piece p begins, an orbit that is δ from q is δ + q − p from p. Carrying these known steps
along with the transition matrices gives residuals and partials for the whole arc that refer to one state,
and that are wrong only by the square of each piece's own small residuals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.first_guess import first_guess
from chebgrav.fitting.measurements.model import Orbit
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.stack import OrbitMeasurements, Sigma
from chebgrav.fitting.solver.least_squares import solve
from chebgrav.fitting.solver.linear import Editing, Prior
from chebgrav.fitting.solver.problem import ForceParameters, ObservedArc, Problem
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.bodies import aligned_at
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import Epoch

LINEAR = 2e-4  # of the orbit's size: the partials describe residuals up to this
_MOST_TIMES = 12_000
_SEED_REVOLUTIONS = 1.5
_SEED_TIMES = (6, 3, 2)
_GROWTH, _LEAST_GROWTH = 4, 1.2
_MOST_PIECES, _MOST_SHORT_PIECES = 200, 12


class Observed:
    """The observations at each of `times`, in seconds from `epoch`. A long arc is thinned evenly."""

    def __init__(self, sets: Sequence[Observations], forces: Forces, epoch: Epoch, sigma: Sigma) -> None:
        # The pieces start at other times, at which a spin without an epoch would begin anew.
        self.forces = forces if forces.body.naif else replace(forces, body=aligned_at(forces.body, epoch))
        self.epoch, self._sigma = epoch, sigma
        seconds = [data.seconds + (data.epoch - epoch) for data in sets]
        every = np.unique(np.concatenate(seconds).round(3))
        self.thinned = len(every) > _MOST_TIMES
        self.times = every[np.linspace(0, len(every) - 1, _MOST_TIMES).astype(int)] if self.thinned else every
        self.only_positions = all(isinstance(data, Positions) for data in sets)
        self._sets = []
        for data, own in zip(sets, seconds, strict=True):
            if (kept := np.isin(own.round(3), self.times) if self.thinned else np.True_).any():
                self._sets.append(
                    (data[kept], self.index(own[kept])) if self.thinned else (data, self.index(own))
                )

    def index(self, seconds: Floats) -> NDArray[np.intp]:
        """The place of the nearest of `times`."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, seconds)

    def sets(self, first: int, stop: int) -> list[Observations]:
        """The observations at times[first:stop]."""
        ranges = ((data, np.searchsorted(index, [first, stop])) for data, index in self._sets)
        return [data[low:high] for data, (low, high) in ranges if low < high]

    def measurements(self, first: int, stop: int, origin: float) -> OrbitMeasurements:
        """Their models, for an orbit that starts at the time `origin`."""
        return OrbitMeasurements(self.sets(first, stop), self.forces.body, self.epoch + origin, self._sigma)


@dataclass(frozen=True)
class Piece:
    """An orbit that starts at the time `origin`, and the rows that it is the reference for."""

    origin: float
    orbit: Orbit
    span: tuple[float, float]  # the times that the orbit covers
    index: NDArray[np.intp]  # of each row's time
    sigma: Floats
    size: Floats  # each row's scale on this orbit
    residuals: Floats
    jacobian: Floats
    offset: float  # of most of the observations from the orbit, over their scale

    def vectors(self, seconds: Floats) -> Floats:
        return self.orbit.vectors(np.clip(seconds, *self.span) - self.origin)

    def transition(self, seconds: Floats) -> Floats:
        return self.orbit.partials(np.clip(seconds, *self.span) - self.origin)[..., :6]


def piece_of(
    observed: Observed,
    measurements: OrbitMeasurements,
    orbit: Orbit,
    origin: float,
    span: tuple[float, float],
) -> Piece:
    """The rows of `measurements` about `orbit`. Both count their seconds from the time `origin`."""
    index = observed.index(measurements.rows.seconds + origin)
    size = measurements.scales(orbit.vectors(0.0)[:3], observed.forces.field.gm)
    residuals, jacobian = measurements.linearize(orbit)
    most = 9 * (len(size) - 1) // 10
    offset = float(np.partition(np.abs(residuals) / size, most)[most])
    return Piece(origin, orbit, span, index, measurements.sigma, size, residuals, jacobian, offset)


def best_time(
    cost: Callable[[Floats], Floats], low: float, high: float, points: int = 33, passes: int = 5
) -> float:
    """The time between `low` and `high` at which a smooth `cost` is least, by ever finer grids."""
    for _ in range(passes):
        grid = np.linspace(low, high, points)
        best = int(np.argmin(cost(grid)))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    return float(grid[best])


def _joint(before: Piece, after: Piece, times: Floats) -> float:
    """The time at which two pieces are nearest, between the observations of one and those of the other."""
    low, high = max(times[before.index.max()], after.span[0]), min(after.origin, before.span[1])
    if low > high:
        raise ChebgravError("the pieces of the orbit do not overlap")
    return best_time(
        lambda t: np.linalg.norm((before.vectors(t) - after.vectors(t))[:, :3], axis=1), low, high
    )


@dataclass(frozen=True)
class LinearArc:
    """`rows` has the partials by one state and then the residual, over sigma and in order of time."""

    times: Floats
    index: NDArray[np.intp]  # of each row's time
    rows: Floats
    sizes: Floats  # each row's scale, over sigma
    offset: float  # the largest of the pieces'
    _pieces: Sequence[Piece]
    _joints: Sequence[float]
    _chain: Sequence[Floats]  # the derivatives of each piece's start by that of the first

    @classmethod
    def joining(cls, pieces: Sequence[Piece], times: Floats) -> "LinearArc":
        joints, chain, offset, parts = list[float](), [np.eye(6)], np.zeros(6), []
        for before, piece in zip([None, *pieces], pieces, strict=False):
            if before:
                joints.append(_joint(before, piece, times))
                at = np.array(joints[-1])
                old, back = before.transition(at), np.linalg.inv(piece.transition(at))
                chain.append(back @ old @ chain[-1])
                offset = back @ (before.vectors(at) - piece.vectors(at) + old @ offset)
            own = piece.jacobian[:, :6]
            part = np.column_stack([own @ chain[-1], piece.residuals - own @ offset, piece.size])
            parts.append(part / piece.sigma[:, None])
        index = np.concatenate([piece.index for piece in pieces])
        order = np.argsort(index, kind="stable")
        rows = np.concatenate(parts)[order]
        furthest = max(piece.offset for piece in pieces)
        return cls(times, index[order], rows[:, :7], rows[:, 7], furthest, pieces, joints, chain)

    def _by_piece(self, seconds: Floats) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        owners = np.searchsorted(self._joints, seconds)
        return ((number, owners == number) for number in np.unique(owners).tolist())

    def vectors(self, seconds: Floats) -> Floats:
        """The reference's position and velocity, (n, 6)."""
        out = np.empty((len(seconds), 6))
        for number, own in self._by_piece(seconds):
            out[own] = self._pieces[number].vectors(seconds[own])
        return out

    def transition(self, seconds: Floats) -> Floats:
        """The derivatives of those by the state that `rows` refers to, (n, 6, 6)."""
        out = np.empty((len(seconds), 6, 6))
        for number, own in self._by_piece(seconds):
            out[own] = self._pieces[number].transition(seconds[own]) @ self._chain[number]
        return out


def _far(piece: Piece) -> NDArray[np.bool_]:
    return np.abs(piece.residuals) > LINEAR * piece.size


def _departure(piece: Piece) -> int:
    """The first of two successive times at which the piece is far off, or else the time after its last."""
    far = np.unique(piece.index[_far(piece)])
    return int(next(iter(far[:-1][np.diff(far) == 1]), piece.index.max() + 1))


def _propagated(observed: Observed, start: State, first: int, stop: int) -> Piece:
    """The piece from `start` over times[first:stop], and on to the times beside them if it hits nothing."""
    times, origin = observed.times, float(observed.times[first])
    measurements = observed.measurements(first, stop, origin)
    low, high = measurements.span
    before, after = origin - times[max(first - 1, 0)], times[min(stop, len(times) - 1)] - times[stop - 1]
    for back, on in (1, 1), (1, 0.5), (0.5, 1), (0.5, 0.5), (1, 0), (0, 1):
        span = min(low, 0.0) - back * before, high + on * after
        with suppress(ChebgravError):
            orbit = Propagator(span).propagate(start, observed.forces)
            return piece_of(observed, measurements, orbit, origin, (origin + span[0], origin + span[1]))
    raise ChebgravError("the piece of the orbit hits a body")


def _state_scales(state: State, gm: float) -> Floats:
    radius = math.hypot(*state.position)
    return np.repeat([radius, math.sqrt(gm / radius)], 3)


def _fitted(observed: Observed, guess: State, first: int, stop: int) -> State:
    """`guess` fitted roughly to the observations at times[first:stop]."""
    forces = observed.forces
    measurements = observed.measurements(first, stop, float(observed.times[first]))
    sigma = LINEAR / 100 * measurements.scales(guess.position, forces.field.gm)
    x = solve(
        Problem([ObservedArc(measurements, guess)], ForceParameters(forces), COMPONENTS),
        guess.vector,
        names=COMPONENTS,
        sigma=sigma,
        prior=Prior(guess.vector, (0.1 * _state_scales(guess, forces.field.gm)) ** 2),
        editing=Editing(5.0, 10 * sigma, *measurements.editing_groups()) if stop - first > 5 else None,
        tolerance=1.0,
        max_iterations=8,
    ).parameters
    return State(guess.epoch, x[:3], x[3:])


def _guesses(observed: Observed, known: State | None, first: int, stop: int) -> Iterator[State]:
    if known:
        yield known
    positions = [data for data in observed.sets(first, stop) if isinstance(data, Positions)]
    if positions:
        with suppress(ChebgravError):
            epoch = observed.epoch + float(observed.times[first])
            yield first_guess(max(positions, key=len), observed.forces, epoch)[0]


def _seed(observed: Observed, known: State | None, first: int) -> tuple[State, int]:
    """A state that follows a few observations from times[first], and the place of the time after them."""
    times, counts = observed.times, list(_SEED_TIMES)
    if known:
        radius, speed = _state_scales(known, observed.forces.field.gm)[2:4]
        end = times[first] + _SEED_REVOLUTIONS * math.tau * radius / speed
        counts.insert(0, max(int(np.searchsorted(times, end)) - first, counts[0]))
    for stop in dict.fromkeys(min(first + count, len(times)) for count in counts):
        for guess in _guesses(observed, known, first, stop):
            with suppress(ChebgravError):
                state = _fitted(observed, guess, first, stop)
                if _departure(_propagated(observed, state, first, stop)) == stop:
                    return state, stop
    raise ChebgravError("no orbit follows these observations")


def _longest(observed: Observed, known: State | None, first: int) -> Piece:
    """A piece that begins at times[first], and goes on until the observations leave it."""
    state, stop = _seed(observed, known, first)
    best, scales, count = (state, stop), _state_scales(state, observed.forces.field.gm), len(observed.times)
    with suppress(ChebgravError):
        while stop < count:
            piece = _propagated(observed, state, first, min(first + _GROWTH * (stop - first), count))
            if (reached := _departure(piece)) > best[1]:
                best = state, reached
            if reached == count and piece.index.max() + 1 == count:
                return piece
            if reached - first < _LEAST_GROWTH * (stop - first):
                break
            stop, rows = reached, (piece.index < reached) & ~_far(piece)
            size = piece.size[rows]
            step = np.linalg.lstsq(
                piece.jacobian[rows] * scales / size[:, None], piece.residuals[rows] / size, 1e-7
            )[0]
            x = state.vector + step * scales
            state = State(state.epoch, x[:3], x[3:])
    return _propagated(observed, best[0], first, best[1])


def followed(observed: Observed, start: State | None) -> LinearArc | None:
    """The arc about a chain of pieces, or None if no orbits under these forces follow it."""
    times, pieces, first, short = observed.times, list[Piece](), 0, 0
    known = None
    with suppress(ChebgravError):
        if start:
            lead = observed.epoch + float(times[0]) - start.epoch
            known = Propagator((lead, lead)).propagate(start, observed.forces).at(lead)
    try:
        while first < len(times):
            pieces.append(piece := _longest(observed, known, first))
            short += piece.index.max() - first < _SEED_TIMES[1]
            if short > _MOST_SHORT_PIECES or len(pieces) > _MOST_PIECES:
                return None
            if (first := int(piece.index.max()) + 1) < len(times):
                x = piece.vectors(times[first])
                known = State(observed.epoch + float(times[first]), x[:3], x[3:])
        return LinearArc.joining(pieces, times)
    except ChebgravError:
        return None
