"""A starting state from positions alone.

Two positions a short way apart give a velocity. Fits to ever longer arcs then refine it, so that each starts
where the problem is nearly linear. They use only the field's lower degrees.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.force_file.replay import low_part, model_of
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.positions import Positions, inertial_states
from chebgrav.fitting.measurements.stack import OrbitMeasurements
from chebgrav.fitting.solver.least_squares import solve
from chebgrav.fitting.solver.linear import Editing
from chebgrav.fitting.solver.problem import STATE, ForceParameters, ObservedArc, Problem
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch

_DEGREE = 20
_BEST_ANGLE = 0.5  # radians of a circular orbit between the two positions
_WIDEST_ANGLE = 2.0  # beyond this an eccentric orbit may have gone half way round
_CANDIDATES = 5  # velocities; that of median energy is taken, so that an outlier does no harm
_GROWTH = 12
_ROWS = 60  # in each arc
_RESOLUTION = 1e-7  # of the radius


def _stumpff(z: float) -> tuple[float, float]:
    if abs(z) < 1e-3:
        return 1 / 2 - z / 24 + z * z / 720, 1 / 6 - z / 120 + z * z / 5040
    root = cmath.sqrt(z)
    return ((1 - cmath.cos(root)) / z).real, ((root - cmath.sin(root)) / root**3).real


def _velocity_between(first: Floats, second: Floats, seconds: float, gm: float) -> Floats:
    """The velocity at `first` on the short conic to `second`: Lambert's problem in universal variables."""
    a, b = math.hypot(*first), math.hypot(*second)
    reach = math.sqrt(max(a * b + float(first @ second), 1e-12 * a * b))
    low, high = -(math.pi**2), 3 * math.pi**2
    y = a
    for _ in range(50):  # the time of flight rises with z
        z = (low + high) / 2
        c, s = _stumpff(z)
        y = max(a + b + reach * (z * s - 1) / math.sqrt(c), 1e-16 * a)
        if (y / c) ** 1.5 * s + reach * math.sqrt(y) < math.sqrt(gm) * seconds:
            low = z
        else:
            high = z
    return (second - (1 - y / a) * first) / (reach * math.sqrt(y / gm))


def _rough_state(
    data: Positions, seconds: Floats, positions: Floats, forces: Forces, epoch: Epoch
) -> tuple[int, Floats, float]:
    """A row, the velocity there, and the seconds over which it was found."""
    found, gm, segment = [], forces.field.gm, data.segment
    for row in range(len(seconds) - 1):
        unit = math.sqrt(math.hypot(*positions[row]) ** 3 / gm)  # seconds for a radian
        after = int(np.searchsorted(seconds, seconds[row] + _BEST_ANGLE * unit))
        for other in (min(after, len(seconds) - 1), after - 1):
            gap = seconds[other] - seconds[row]
            if 0 < gap <= _WIDEST_ANGLE * unit and segment[other] == segment[row] and positions[other].any():
                found.append((row, _velocity_between(positions[row], positions[other], gap, gm), gap))
                break
        if len(found) == _CANDIDATES or (found and seconds[row] > seconds[found[0][0]] + 10 * found[0][2]):
            break
    if found:
        found.sort(key=lambda each: each[1] @ each[1] / 2 - gm / math.hypot(*positions[each[0]]))
        return found[(len(found) - 1) // 2]
    if data.velocities is not None and len(rows := np.flatnonzero(np.isfinite(data.velocities).all(axis=1))):
        velocity = np.ravel(np.asarray(inertial_states(data[rows[0]], forces.body, epoch)[2]))
        return rows[0], velocity, _BEST_ANGLE * math.sqrt(math.hypot(*positions[rows[0]]) ** 3 / gm)
    if seconds[0] == seconds[-1]:
        raise ChebgravError("too few observations: positions at one time cannot determine an orbit")
    raise ChebgravError(
        "a first guess needs two positions within a third of a revolution; give a starting state"
    )


def _refined(state: State, data: Positions, forces: Forces) -> tuple[State, int]:
    """`state` fitted to `data`, and the evaluations that it took."""
    measurements = OrbitMeasurements([data], forces.body, state.epoch)
    problem = Problem([ObservedArc(measurements, state)], ForceParameters(forces), STATE)
    resolution = _RESOLUTION * math.hypot(*state.position)
    editing = Editing(10.0, 100 * resolution, *measurements.editing_groups())
    x = solve(
        problem,
        state.vector,
        names=STATE,
        editing=editing if len(data) > _CANDIDATES else None,
        tolerance=1.0,
        resolution=resolution,
        max_iterations=12,
    ).parameters
    return State(state.epoch, x[:3], x[3:]), problem.counts()[2]


def _grown(
    data: Positions,
    seconds: Floats,
    forces: Forces,
    epoch: Epoch,
    row: int,
    position: Floats,
    velocity: Floats,
    arc: float,
) -> tuple[State, int]:
    """The state at `epoch` after fits to growing arcs around `row`, and the evaluations that they took."""
    then = float(seconds[row])
    rough = Propagator((-then, -then))
    vector = rough.propagate(State(epoch + then, position, velocity), forces).vectors(-then)
    state, evaluations = State(epoch, vector[:3], vector[3:]), rough.counts()[2]
    distance = np.where(data.segment == data.segment[row], np.abs(seconds - then), np.inf)
    # The first arc is about one revolution. One near the whole span is left to the fit itself.
    arcs = arc * _GROWTH ** np.arange(1.0, 12)
    for arc in arcs[(3 * arcs < seconds[-1] - seconds[0]) | (arcs == arcs[0])]:
        rows = np.flatnonzero(distance <= arc)
        if len(np.unique(seconds[rows])) > 2:
            state, count = _refined(state, data[rows[:: 1 + len(rows) // _ROWS]], forces)
            evaluations += count
    return state, evaluations


def largest_positions(sets: Sequence[Observations], how_to_give: str) -> Positions:
    """The set from which to guess a start. Without one the user must give it, and the error says how."""
    if not (positions := [data for data in sets if isinstance(data, Positions)]):
        raise ChebgravError(f"observations other than positions need a starting state ({how_to_give})")
    return max(positions, key=len)


def first_guess(data: Positions, forces: Forces, epoch: Epoch) -> tuple[State, int]:
    """A state at `epoch` near the orbit through `data`, and the evaluations of the whole field it took."""
    seconds, positions, _ = inertial_states(replace(data, velocities=None), forces.body, epoch)
    typical, surface = float(np.median(np.linalg.norm(positions, axis=1))), forces.environment.radius
    if typical <= surface * (1 - forces.body.flattening):
        raise ChebgravError(
            f"the positions are about {typical:.7g} m from the centre, inside {forces.body}; check their unit"
        )
    model = model_of(forces.field)
    cheap = model is not None and model.degree > _DEGREE
    if cheap:
        forces = replace(forces, field=low_part(forces.field, _DEGREE))

    row, velocity, arc = _rough_state(data, seconds, positions, forces, epoch)
    try:
        state, evaluations = _grown(data, seconds, forces, epoch, row, positions[row], velocity, arc)
    except ChebgravError as error:
        raise ChebgravError(
            f"the first positions give no starting orbit: {error}. Are they in {data.frame}, as assumed? "
            "Check their frame, times and unit, or give a starting state"
        ) from None
    return state, 0 if cheap else evaluations
