"""The compiled equations of motion, and their variational equations.

A column δ of the variational equations obeys δ'' = (∂a/∂r) δ + (∂a/∂v) δ' + ∂a/∂p. The central field's share
is added here, and each other force adds its own.
"""

from functools import cache
from typing import Any

from chebgrav.compiled import ACCELERATION, GRADIENT, OK, OUTPUTS, evaluate, floats_at, ints_at, stack_floats
from chebgrav.jit import c_function
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.records import layout
from chebgrav.orbits.dynamics.workspace import ForceCall, call, sum_polynomials, surface_at, workspace_at
from chebgrav.orbits.forces.kernel import (
    POINT_KEY,
    POINT_TIME,
    STATUS,
    evaluate_field,
    field_variation,
    half_rotated_gradient,
)
from chebgrav.orbits.forces.series import rotation_matrix
from chebgrav.vectors import (
    FUSED,
    ZERO,
    Vector,
    add,
    dot,
    inline,
    length,
    load,
    plus,
    store,
    times,
    transposed_times,
)

_CALL_BYTES = layout(ForceCall).itemsize
_NEAR = 1.001  # radii; the margin is for a path that bends towards the body from the line between two points


@inline
def read_time_series(run: Any, t: float) -> Any:
    """Fill the present values of every series, and return them."""
    place = (t - run.begin) * run.segments_per_second
    segment = max(0, min(run.segments - 1, int(place)))
    x, count = 2 * (place - segment) - 1, run.channels
    terms, now = floats_at(run.coefficients + 8 * workspace.TERMS * count * segment), floats_at(run.now)
    sum_polynomials(terms, count, x, now)
    return now


@inline
def _passes_near(r: Vector, before: Vector, follows: bool, radius: float) -> bool:
    """Whether `r`, or the line to it from the point that it follows, may lie near a sphere at the origin."""
    chord = plus(r, -1.0, before)
    return dot(r, r) - (dot(chord, chord) if follows else 0.0) < (_NEAR * radius) ** 2


@inline
def _watch_surfaces(run: Any, t: float, r: Vector, fixed: Vector) -> None:
    """Note a point near a body, for the search in impact.py, and one that is surely inside."""
    vectors = floats_at(run.vectors)
    follows = (t - run.time) * run.step >= 0  # not at the first point, nor where a starter goes back
    if run.shape:
        seen = stack_floats(OUTPUTS)
        if evaluate(run.shape, fixed[0], fixed[1], fixed[2], ACCELERATION, seen) == OK and seen[1]:
            run.approach = max(run.approach, abs(t))
            run.inside |= seen[2] != 0
    elif _passes_near(r, load(vectors, workspace.POSITION), follows, run.radius):
        stretched = fixed[0], fixed[1], fixed[2] / (1 - run.flattening)
        run.approach = max(run.approach, abs(t))
        run.inside |= dot(stretched, stretched) < run.radius**2
    for index in range(run.surface_count):
        body = surface_at(run.surfaces, index)
        apart = plus(r, -1.0, load(floats_at(body.position), 0))
        if _passes_near(apart, (body.x, body.y, body.z), follows, body.radius):
            run.approach = max(run.approach, abs(t))
            run.inside |= dot(apart, apart) < body.polar_radius**2
        body.x, body.y, body.z = apart
    run.time = t
    store(vectors, workspace.POSITION, r)


def _equations(address: int, t: float, key: int, y_address: int, out_address: int) -> int:
    run, y, out = workspace_at(address, 0), floats_at(y_address), floats_at(out_address)
    columns, handle, vectors = run.columns, run.handle, floats_at(run.vectors)
    r, rotation = load(y, 0), rotation_matrix(read_time_series(run, t))
    fixed = times(rotation, r)
    _watch_surfaces(run, t, r, fixed)
    run.nearest, run.farthest = min(run.nearest, length(r)), max(run.farthest, length(r))

    values, level = stack_floats(OUTPUTS), GRADIENT if columns > 1 else ACCELERATION
    ints_at(handle)[POINT_KEY], floats_at(handle)[POINT_TIME] = key, t
    run.evaluations += 1
    evaluate_field(run.failure, handle, fixed, level, values)
    gravity = transposed_times(rotation, load(values, 1))
    store(out, 0, gravity)
    store(vectors, workspace.GRAVITY, gravity)
    if columns > 1:
        gradient = half_rotated_gradient(rotation, values)
        for column in range(1, columns):
            store(out, 3 * column, field_variation(rotation, gradient, load(y, 3 * column)))

    if run.force_count:
        for row in range(3):
            store(vectors, workspace.ROTATION + 3 * row, rotation[row])
        store(vectors, workspace.EDGED, ZERO)
        store(vectors, workspace.SKEW, ZERO)
        run.lit, run.edge_size, run.gain = 1.0, 0.0, 1 / (run.mass + run.mass_rate * t)
        for index in range(run.force_count):
            call(run.forces + _CALL_BYTES * index, t, address, y_address, out_address)

    if run.partials_count:
        partials, first = floats_at(run.partials), columns - run.partials_count
        evaluate_field(run.failure, run.partials_handle, fixed, level, partials)
        for index in range(run.partials_count):
            add(out, 3 * (first + index), transposed_times(rotation, load(partials, 3 * index)))
    return ints_at(run.failure)[STATUS]


@cache
def compiled_equations() -> Any:
    """The C function of a Workspace, compiled on first use."""
    return c_function(workspace.SIGNATURE, _equations, fastmath=FUSED)
