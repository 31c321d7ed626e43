"""The memory that Python and the compiled loops share during a run.

The integrated vector y holds `columns` positions, three numbers each, and then as many velocities. Column 0
is the orbit; the others are its derivatives by the initial state, the force parameters and the field's
parameters.
"""

import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from chebgrav.orbits.dynamics.records import record_at
from chebgrav.vectors import inline

TERMS = 8  # in each polynomial of the time series

# Where `vectors` holds the latest point's rotation matrix, the sums of the forces that have an edge and of
# their skews, its position, the central field's acceleration, and then that of each other force.
ROTATION, EDGED, SKEW, POSITION, GRAVITY, FORCES = 0, 9, 12, 15, 18, 21

DEEPEST = 0.999  # of the central body's polar radius: adaptive steps ask the field for no point below this


@inline
def sum_polynomials(terms: Any, count: int, x: float, out: Any) -> None:
    """Fill `count` channels from the terms of one segment of a time series, which lie as [power, channel]."""
    for channel in range(count):
        value = 0.0
        for power in range(TERMS - 1, -1, -1):
            value = value * x + terms[power * count + channel]
        out[channel] = value


class Workspace(NamedTuple):
    """One run. Integers that are not counts are addresses."""

    function: int  # the compiled equations of motion
    columns: int
    orbits: int  # the first so many columns are orbits: one, or all those of a block of an ensemble
    edges: int  # the sums of the forces that have an edge for each orbit, and then those of their skews
    step: float  # of a fixed-step run, or 0
    vectors: int
    failure: int  # see forces/kernel.py
    # The time series: its coefficients are [segment, power, channel], and `now` receives the channels.
    coefficients: int
    segments: int
    channels: int
    begin: float
    segments_per_second: float
    now: int
    # The central body.
    handle: int
    gm: float
    radius: float
    flattening: float
    # The spacecraft's mass, as a share of that at the start, is mass + mass_rate t.
    mass: float
    mass_rate: float
    # The other bodies and forces.
    surfaces: int
    surface_count: int
    forces: int
    force_count: int
    # The derivatives of the central field by its own parameters, which take the last columns.
    partials_handle: int
    partials: int
    partials_count: int
    block: int = 0  # see ensembles/block_equations.py
    shape: int = 0  # the handle of the central body's surface, if that is a polyhedron
    # What the run leaves behind.
    evaluations: int = 0
    nearest: float = math.inf
    farthest: float = 0.0
    lit: float = 1.0  # at the latest point, the share that acts of the forces that have an edge
    edge_size: float = 0.0  # and their whole size, m/s²
    braking_squared: float = 0.0  # the greatest square of a force that damps
    damping: float = 0.0  # that force's rate at the latest point, 1/s
    gain: float = 1.0  # at the latest point, the inverse of the share of mass
    stiff: bool = False  # whether the damping has grown too quick for an explicit method
    time: float = math.nan  # of the latest point
    approach: float = -1.0  # the most seconds from the start at which a surface may just have been touched
    inside: bool = False  # whether some point lay inside a body


class Surface(NamedTuple):
    """A third body that an orbit can hit."""

    position: int
    radius: float
    polar_radius: float
    # The latest point, from the body.
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class ForceCall(NamedTuple):
    """One force of a run."""

    function: int
    inputs: int
    acceleration: int  # where to keep it
    wanted: int  # pairs of a column and the index of the force's parameter that it belongs to
    wanted_count: int


workspace_at, surface_at, force_call_at = record_at(Workspace), record_at(Surface), record_at(ForceCall)

SIGNATURE = types.int64(types.int64, types.float64, types.int64, types.int64, types.int64)


@intrinsic
def call(typing: Any, record: Any, t: Any, word: Any, y: Any, out: Any) -> Any:
    """Call the function that the first field of a Workspace or ForceCall points to, with these arguments.

    For a Workspace, `word` is the point's key, `out` is filled with the second derivatives of y's positions,
    and the result is a status of `chebgrav.compiled`. For a ForceCall, `word` is the Workspace and the force
    is added to `out`. `record`, `y` and `out` are addresses. Calling through a pointer lets each integrator
    and each force be compiled once, whichever are used together.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = args[0].type
        function = builder.load(builder.inttoptr(args[0], integer.as_pointer()))
        kind = ir.FunctionType(integer, [argument.type for argument in args])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), args)

    return SIGNATURE, emit
