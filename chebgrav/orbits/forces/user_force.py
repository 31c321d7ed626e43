"""A force that the user writes as a function: in Python, or compiled by numba and called without Python."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from chebgrav.callbacks import Callback
from chebgrav.compiled import GRADIENT, address_of, array_at, call_pair, floats_at, stack_floats
from chebgrav.errors import ChebgravError
from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.forces.kernel import Kernel, Point, call_python
from chebgrav.orbits.time import Epoch, EpochLike, Floats, Times, as_epoch, as_seconds
from chebgrav.orbits.user_function import UserFunction, checked_name, value_of
from chebgrav.vectors import (
    ZERO,
    Matrix,
    Vector,
    inline,
    length,
    load,
    load_matrix,
    plus,
    scaled,
    store,
    transposed_times,
)

_DIFFERENCE = 3e-8  # of the distance and the speed, for the force's derivatives by the state


class _Inputs(NamedTuple):
    compiled: int  # the address of the numba form, or 0
    python: Callback
    origin: float  # the function's time at the start of the run
    earliest: float  # of its times between two breaks
    latest: float


@inline
def _called(user: _Inputs, failure: int, t: float, r: Vector, v: Vector) -> Vector:
    given, out = stack_floats(7), stack_floats(3)
    given[0] = t
    store(given, 1, r)
    store(given, 4, v)
    store(out, 0, ZERO)
    # Where the compiled form fails, the same call from Python gives the reason.
    if user.compiled == 0 or call_pair(user.compiled, address_of(given), address_of(out)):
        call_python(failure, user.python, address_of(given), address_of(out))
    return load(out, 0)


@inline
def _value(user: _Inputs, point: Point, r: Vector, v: Vector) -> Vector:
    """Beyond a break the force is continued by reflection, which keeps its value and its slope."""
    t = point.seconds + user.origin
    inside = min(max(t, user.earliest), user.latest)
    a = _called(user, point.failure, inside, r, v)
    if inside == t:
        return a
    mirrored = min(max(2 * inside - t, user.earliest), user.latest)
    return plus(scaled(2.0, a), -1.0, _called(user, point.failure, mirrored, r, v))


@inline
def _acceleration(user: _Inputs, point: Point) -> tuple[Vector, Any]:
    state, values = stack_floats(6), stack_floats(21)
    sizes = _DIFFERENCE * length(point.r), _DIFFERENCE * max(length(point.v), 1e-3)
    for k in range(7):  # the force itself, and then its derivative by each number of the state
        store(values, 3 * k, ZERO)
        if k == 0 or point.level == GRADIENT:
            store(state, 0, point.r)
            store(state, 3, point.v)
            if k:
                state[k - 1] += sizes[k // 4]
            a = _value(user, point, load(state, 0), load(state, 3))
            store(values, 3 * k, scaled(1 / sizes[k // 4], plus(a, -1.0, load(values, 0))) if k else a)
    return load(values, 0), (load_matrix(values, 3), load_matrix(values, 12))


@inline
def _variation(user: _Inputs, kept: tuple[Matrix, Matrix], dr: Vector, dv: Vector) -> Vector:
    return plus(transposed_times(kept[0], dr), 1.0, transposed_times(kept[1], dv))


def _compiled(function: Any, label: str) -> Any:
    """A numba function as the C function of a Callback."""

    def call(given: int, out: int) -> int:
        numbers, result = numba.carray(floats_at(given), 7), floats_at(out)
        try:
            a = function(numbers[0], numbers[1:4], numbers[4:7])
        except Exception:
            return 1
        if len(a) != 3:
            return 1
        result[0], result[1], result[2] = a[0], a[1], a[2]
        return not math.isfinite(result[0] + result[1] + result[2])

    try:
        return numba.cfunc("int32(int64, int64)")(call)
    except NumbaError as error:
        raise ChebgravError(
            f"numba cannot compile {label} for a number and two arrays, to give three numbers: {error}"
        ) from error


@lru_cache(32)
def _entries(function: UserFunction, label: str) -> tuple[Any, Callback]:
    """The ways into a function from compiled code: the direct one if it has one, and that by Python."""

    def answer(given: int, out: int) -> None:
        numbers = array_at(given, 7)
        array_at(out, 3)[:] = value_of(
            function, label, "m/s²", (3,), float(numbers[0]), numbers[1:4], numbers[4:]
        )

    return _compiled(function, label) if is_jitted(function) else None, Callback(answer)


@dataclass(frozen=True, init=False, eq=False)
class UserForce(Force):
    """A force of your own, for `Forces(..., others=[...])`.

    function: takes the seconds and the inertial position and velocity, and returns the inertial acceleration
        in m/s². One that is decorated with `numba.njit` runs inside the compiled loop.
    name: what `accelerations` calls it. By default, the function's name.
    breaks: the times at which it jumps, in its own seconds or as epochs. The integrator restarts at each.
    epoch: the time from which its seconds count. By default, the start of each run.
    """

    function: UserFunction
    breaks: Times
    epoch: Epoch | None

    kernel = Kernel(_acceleration, _variation)
    is_smooth = False

    def __init__(
        self,
        function: UserFunction,
        name: str | None = None,
        *,
        breaks: Times = (),
        epoch: EpochLike | None = None,
    ) -> None:
        name, origin = checked_name("a force", function, name), None if epoch is None else as_epoch(epoch)
        as_seconds(breaks, origin or Epoch("2000-01-01"))  # a wrong time is refused now
        vars(self).update(function=function, _name=name, breaks=breaks, epoch=origin)

    @property
    def name(self) -> str:
        return vars(self)["_name"]

    def _times(self, span: Span) -> tuple[float, Any]:
        """In the function's own seconds, the start of the run and the breaks."""
        epoch = self.epoch or span.start.epoch
        return span.start.epoch - epoch, as_seconds(self.breaks, epoch).ravel()

    def break_times(self, span: Span) -> Sequence[float]:
        origin, breaks = self._times(span)
        return (breaks - origin).tolist()

    def member_keys(self, seconds: Floats, vectors: Floats) -> ArrayLike:
        return seconds if self.epoch or np.size(np.array(self.breaks, object)) else 0.0

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        origin, breaks = self._times(span)
        is_past = breaks <= span.middle + origin
        earliest, latest = breaks[is_past].max(initial=-np.inf), breaks[~is_past].min(initial=np.inf)
        entries = _entries if isinstance(self.function, Hashable) else _entries.__wrapped__
        compiled, python = entries(self.function, f"the force {self.name!r}")
        inside = math.nextafter(earliest, math.inf), math.nextafter(latest, -math.inf)
        return _Inputs(compiled.address if compiled else 0, python, origin, *inside)
