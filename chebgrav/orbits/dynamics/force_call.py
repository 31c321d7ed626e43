"""A force's kernel as a C function that adds it to one orbit and to that orbit's derivatives."""

import inspect
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from chebgrav.compiled import ACCELERATION, GRADIENT, OK, floats_at, ints_at
from chebgrav.jit import c_function
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.records import value_at
from chebgrav.orbits.dynamics.workspace import force_call_at, workspace_at
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.source_hash import source_hash
from chebgrav.vectors import FUSED, add, dot, load, load_matrix, store

# Each force compiles a copy of `_add_force` that has its own values of these globals. numba drops the
# branches of those that are None. A closure would do the same, but numba cannot cache one over functions.
inputs_at: Any = None
acceleration: Any = None
variation: Any = None
sensitivity: Any = None
edge: Any = None
damping: Any = None


def _add_force(address: int, t: float, run_address: int, y_address: int, out_address: int) -> int:
    force, run = force_call_at(address, 0), workspace_at(run_address, 0)
    y, out, vectors = floats_at(y_address), floats_at(out_address), floats_at(run.vectors)
    inputs, columns, rotation = inputs_at(force.inputs), run.columns, load_matrix(vectors, workspace.ROTATION)
    level = GRADIENT if columns > 1 else ACCELERATION
    r, v = load(y, 0), load(y, 3 * columns)
    point = Point(t, r, v, rotation, load(out, 0), run.gain, run.step, level, run.failure)
    a, kept = acceleration(inputs, point)
    add(out, 0, a)
    store(floats_at(force.acceleration), 0, a)
    if variation is not None:
        for column in range(1, columns):
            dr, dv = load(y, 3 * column), load(y, 3 * (columns + column))
            add(out, 3 * column, variation(inputs, kept, dr, dv))
    if sensitivity is not None:
        wanted = ints_at(force.wanted)
        for pair in range(force.wanted_count):
            add(out, 3 * wanted[2 * pair], sensitivity(inputs, kept, wanted[2 * pair + 1]))
    if edge is not None:
        lit, size, skew = edge(inputs, kept)
        run.lit, run.edge_size = run.lit * lit, run.edge_size + size
        add(vectors, workspace.EDGED, a)
        add(vectors, workspace.SKEW, skew)
    if damping is not None:
        run.braking_squared, run.damping = max(run.braking_squared, dot(a, a)), damping(inputs, kept)
    return OK


def specialised(template: Any, kernel: Kernel, inputs_at: Any) -> Any:
    """The C function of a ForceCall: a copy of `template` whose globals hold this kernel's functions."""
    first = inspect.unwrap(kernel.acceleration)
    function = FunctionType(
        template.__code__, template.__globals__ | kernel._asdict() | {"inputs_at": inputs_at}
    )
    # A kernel from outside the package may have no source file by which a stale copy would be known.
    cached = first.__module__.partition(".")[0] == "chebgrav"
    if cached:
        source = Path(first.__code__.co_filename)
        function.__name__ = f"{source.stem}{first.__name__}_{source_hash(source)}"
    return c_function(workspace.SIGNATURE, function, cache=cached, fastmath=FUSED)


@cache
def compiled_force(kernel: Kernel, inputs: type) -> Any:
    """The C function for a kernel and the class of its inputs, compiled on first use."""
    return specialised(_add_force, kernel, value_at(inputs))
