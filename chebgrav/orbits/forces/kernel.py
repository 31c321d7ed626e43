"""The compiled part of a force: a few functions from values to values.

They do not know how an orbit is stored, or how many orbits and partial derivatives are integrated together.
The loop over those belongs to orbits/dynamics.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from chebgrav.compiled import FAILED, OK, call_pair, evaluate, floats_at, ints_at
from chebgrav.vectors import ZERO, Matrix, Vector, inline, load_matrix, store, times, transposed_times

# Where a run keeps the first failure of a field: its status, its handle and the body-fixed position.
STATUS, HANDLE, POSITION, FAILURE_WORDS = 0, 1, 2, 5

# Slots of a field's handle that name the integration point, for a field that varies or remembers its answers.
POINT_KEY = 3  # the same for the same point of every run over the same steps, or NO_KEY
POINT_TIME = 4  # the bits of the float64 time
NO_KEY = -1


class Scratch(NamedTuple):
    """Among a force's inputs, so many floats that its kernel may write to. Each run starts with zeros."""

    size: int


class Point(NamedTuple):
    """Where a force is evaluated. Vectors are inertial and from the central body."""

    seconds: float  # from the start of the run
    r: Vector
    v: Vector
    rotation: Matrix  # to the central body's fixed frame, so that its last row is the pole
    earlier: Vector  # the acceleration from the central field and from the forces before this one
    gain: float  # the mass at the start over the mass now, by which burns have raised area over mass
    step: float  # of a fixed-step run, or 0
    level: int  # at which fields are to be evaluated
    failure: int  # an address, for `evaluate_field`


class Kernel(NamedTuple):
    """Functions decorated with `vectors.inline`. Each first takes the force's inputs, see `Force.inputs`."""

    # (inputs, point) -> the acceleration, and `kept`: any numbers or tuples that the functions below need.
    acceleration: Callable[..., tuple[Vector, Any]]
    # (inputs, kept, dr, dv) -> (∂a/∂r) dr + (∂a/∂v) dv. Without it the transition matrix ignores the force.
    variation: Callable[..., Vector] | None = None
    # (inputs, kept, index) -> ∂a/∂p, for the parameter at this place in `Force.parameters`.
    sensitivity: Callable[..., Vector] | None = None
    # For a force that a shadow cuts off within one step: (inputs, kept) -> the share of it that acts, its
    # whole size, and the skew of `shadow.sunlight` times the whole force. The integrators need all three.
    edge: Callable[..., tuple[float, float, Vector]] | None = None
    # For a force that makes the orbit decay: (inputs, kept) -> the rate (1/s) at which it damps the velocity.
    # A fixed step is given up when such a force grows strong, and an explicit method when it dominates.
    damping: Callable[..., float] | None = None
    # If `acceleration` has loops or library calls: the same without them, which then vectorises across the
    # members of an ensemble. Where it does not apply it gives nan, and `acceleration` is called.
    usual: Callable[..., tuple[Vector, Any]] | None = None


@inline
def keep_failure(failure: int, status: int, handle: int, fixed: Vector) -> None:
    """Note the first failure of a field or a Callback, so that it ends the run."""
    if status != OK and ints_at(failure)[STATUS] == OK:
        ints_at(failure)[STATUS], ints_at(failure)[HANDLE] = status, handle
        store(floats_at(failure), POSITION, fixed)


@inline
def call_python(failure: int, callback: int, first: int, second: int) -> None:
    """Call a Callback among a force's inputs. Whatever it raises comes out of the run."""
    if call_pair(callback, first, second):
        keep_failure(failure, FAILED, callback, ZERO)


@inline
def evaluate_field(failure: int, handle: Any, fixed: Vector, level: int, values: Any) -> None:
    """`compiled.evaluate`, with a failure kept so that it ends the run."""
    keep_failure(failure, evaluate(handle, fixed[0], fixed[1], fixed[2], level, values), handle, fixed)


@inline
def half_rotated_gradient(rotation: Matrix, values: Any) -> Matrix:
    """G R, for the body-fixed gradient G among a field's `values`."""
    g = load_matrix(values, 4)
    return (
        transposed_times(rotation, g[0]),
        transposed_times(rotation, g[1]),
        transposed_times(rotation, g[2]),
    )


@inline
def field_variation(rotation: Matrix, half_rotated: Matrix, dr: Vector) -> Vector:
    """Rᵀ G R dr, the change of a field's inertial acceleration."""
    return transposed_times(rotation, times(half_rotated, dr))
