"""The compiled equations of motion of a block of members, which Gauss-Jackson advances as one long vector.

The integrated vector holds each member's position and then each one's velocity. The forces read them
component by component, from `rows`, so that a force's own kernel vectorises across the members. Members of
one epoch stand together, and share the rotation and every other time series.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from chebgrav.compiled import ACCELERATION, OK, OUTPUTS, call_pair, floats_at, ints_at, stack_floats
from chebgrav.jit import c_function
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.equations import read_time_series
from chebgrav.orbits.dynamics.force_call import specialised
from chebgrav.orbits.dynamics.records import layout, member_value_at, record_at
from chebgrav.orbits.dynamics.workspace import ForceCall, call, force_call_at, workspace_at
from chebgrav.orbits.forces.kernel import (
    NO_KEY,
    POINT_KEY,
    STATUS,
    Kernel,
    Point,
    evaluate_field,
    keep_failure,
)
from chebgrav.orbits.forces.series import rotation_matrix
from chebgrav.vectors import (
    FUSED,
    ZERO,
    Matrix,
    Vector,
    add,
    dot,
    inline,
    load,
    load_matrix,
    plus,
    store,
    times,
    transposed_times,
)

WIDEST = 256  # members in a block
STRIDE = WIDEST + 8  # words in a row; with a power of two, the rows would compete for one part of the cache

# The rows. A vector takes three. The mass is as in a Workspace, and SHIFT is a member's start in the series.
_POSITION, _VELOCITY, _SUM, _GAIN, MASS, MASS_RATE, SHIFT = 0, 3, 6, 9, 10, 11, 12
# What the run leaves behind: the least and the greatest square of the distance, the least square of that
# from the centre of the body once it is stretched to a sphere, and the greatest square of a force that damps.
NEAREST, FARTHEST, DEEPEST, BRAKING, ROWS = range(13, 18)

_CALL_BYTES, _THREE_ROWS = layout(ForceCall).itemsize, 3 * STRIDE


class Block(NamedTuple):
    """What a Workspace points to. All but the last two are addresses."""

    rows: int
    epoch_ends: int  # for each member, the first one after it that has another epoch
    saved: int  # for each member that begins an epoch, the rotation and then the series' present values
    batch: int  # of the field, or 0
    request: int  # to that function, whose points and accelerations serve without it too
    starting: bool  # whether the integrator wants the sums of the forces that have an edge
    hardest: float  # a force that damps times the square of the distance, above which the steps pause


block_at = record_at(Block)


@inline
def _column(rows: Any, row: int, member: int) -> Vector:
    at = row * STRIDE + member
    return rows[at], rows[at + STRIDE], rows[at + 2 * STRIDE]


@inline
def _put(rows: Any, row: int, member: int, a: Vector) -> None:
    at = row * STRIDE + member
    rows[at], rows[at + STRIDE], rows[at + 2 * STRIDE] = a


@inline
def _point(rows: Any, member: int, t: float, rotation: Matrix, step: float, failure: int) -> Point:
    r = _column(rows, _POSITION, member)
    v = _column(rows, _VELOCITY, member)
    earlier = _column(rows, _SUM, member)
    return Point(t, r, v, rotation, earlier, rows[_GAIN * STRIDE + member], step, ACCELERATION, failure)


# As in dynamics/force_call.py, each force compiles a copy of `_add_force` with its own values of these.
inputs_at: Any = None
acceleration: Any = None
usual: Any = None
edge: Any = None
damping: Any = None


def _add_force(address: int, t: float, run_address: int, first: int, stop: int) -> int:
    given, run = force_call_at(address, 0).inputs, workspace_at(run_address, 0)
    block, step, failure, edges = block_at(run.block, 0), run.step, run.failure, floats_at(run.edges)
    rows, rotation = floats_at(block.rows), load_matrix(floats_at(run.vectors), workspace.ROTATION)
    found = stack_floats(_THREE_ROWS)  # on the stack, where the compiler knows that it overlaps no input
    if usual is not None:
        for m in range(first, stop):
            _put(found, 0, m, usual(inputs_at(given, m), _point(rows, m, t, rotation, step, failure))[0])
    for m in range(first, stop):
        if usual is None or math.isnan(found[m]):
            inputs = inputs_at(given, m)
            a, kept = acceleration(inputs, _point(rows, m, t, rotation, step, failure))
            _put(found, 0, m, a)
            if edge is not None and block.starting:
                add(edges, 3 * (run.orbits + m), edge(inputs, kept)[2])
    pauses, hardest = 0, block.hardest**2
    for m in range(first, stop):
        a = _column(found, 0, m)
        _put(rows, _SUM, m, plus(_column(rows, _SUM, m), 1.0, a))
        if damping is not None:
            rows[BRAKING * STRIDE + m] = max(rows[BRAKING * STRIDE + m], dot(a, a))
            pauses += dot(a, a) * rows[NEAREST * STRIDE + m] ** 2 > hardest
    run.inside |= pauses > 0  # as for an impact, since the steps would soon go wild
    if edge is not None and block.starting:
        for m in range(first, stop):
            add(edges, 3 * m, _column(found, 0, m))
    return OK


@cache
def compiled_block_force(kernel: Kernel, inputs: type) -> Any:
    """The C function of a ForceCall that takes the first member of an epoch and the one after its last."""
    return specialised(_add_force, kernel, member_value_at(inputs, STRIDE))


@inline
def _to_fixed(run: Any, rows: Any, rotation: Matrix, first: int, stop: int, points: Any) -> None:
    """Fill the members' body-fixed points, and note how near the surface they are."""
    stretch, surface, inside, fixed = 1 / (1 - run.flattening), run.radius**2, 0, stack_floats(_THREE_ROWS)
    for m in range(first, stop):
        r = _column(rows, _POSITION, m)
        x, y, z = times(rotation, r)
        _put(fixed, 0, m, (x, y, z))
        square, depth = dot(r, r), x * x + y * y + (z * stretch) ** 2
        rows[NEAREST * STRIDE + m] = min(rows[NEAREST * STRIDE + m], square)
        rows[FARTHEST * STRIDE + m] = max(rows[FARTHEST * STRIDE + m], square)
        rows[DEEPEST * STRIDE + m] = min(rows[DEEPEST * STRIDE + m], depth)
        inside += depth < surface
    for m in range(first, stop):
        store(points, 3 * m, _column(fixed, 0, m))
    run.inside |= inside > 0


@inline
def _central_field(run: Any, block: Any) -> None:
    request, values = ints_at(block.request), stack_floats(OUTPUTS)
    points, pulls = floats_at(request[1]), floats_at(request[3])
    request[0] = run.orbits
    if block.batch:
        keep_failure(
            run.failure, np.int64(call_pair(block.batch, run.handle, block.request)), run.handle, ZERO
        )
        return
    for m in range(run.orbits):
        evaluate_field(run.failure, run.handle, load(points, 3 * m), ACCELERATION, values)
        store(pulls, 3 * m, load(values, 1))


def _equations(address: int, t: float, key: int, y_address: int, out_address: int) -> int:
    run, y, out = workspace_at(address, 0), floats_at(y_address), floats_at(out_address)
    block, count, channels = block_at(run.block, 0), run.orbits, run.channels
    rows, ends, request = floats_at(block.rows), ints_at(block.epoch_ends), ints_at(block.request)
    vectors, now, pulls = floats_at(run.vectors), floats_at(run.now), floats_at(request[3])
    for m in range(count):
        _put(rows, _POSITION, m, load(y, 3 * m))
    for m in range(count if run.force_count else 0):
        _put(rows, _VELOCITY, m, load(y, 3 * (count + m)))
        rows[_GAIN * STRIDE + m] = 1 / (rows[MASS * STRIDE + m] + rows[MASS_RATE * STRIDE + m] * t)
    for k in range(6 * count if block.starting else 0):
        floats_at(run.edges)[k] = 0.0

    first = 0
    while first < count:
        saved = floats_at(block.saved + 8 * (9 + channels) * first)
        rotation = rotation_matrix(read_time_series(run, t + rows[SHIFT * STRIDE + first]))
        for row in range(3):
            store(saved, 3 * row, rotation[row])
        for channel in range(channels):
            saved[9 + channel] = now[channel]
        _to_fixed(run, rows, rotation, first, ends[first], floats_at(request[1]))
        first = ends[first]

    ints_at(run.handle)[POINT_KEY] = NO_KEY
    _central_field(run, block)

    first = 0
    while first < count:
        saved, stop = floats_at(block.saved + 8 * (9 + channels) * first), ends[first]
        rotation = load_matrix(saved, 0)
        for m in range(first, stop):
            _put(rows, _SUM, m, transposed_times(rotation, load(pulls, 3 * m)))
        for k in range(9):
            vectors[workspace.ROTATION + k] = saved[k]
        for channel in range(channels):
            now[channel] = saved[9 + channel]
        for index in range(run.force_count):
            call(run.forces + _CALL_BYTES * index, t, address, first, stop)
        first = stop
    for m in range(count):
        store(out, 3 * m, _column(rows, _SUM, m))
    return ints_at(run.failure)[STATUS]


@cache
def compiled_block_equations() -> Any:
    """The C function of a Workspace that has a Block, compiled on first use."""
    return c_function(workspace.SIGNATURE, _equations, fastmath=FUSED)
