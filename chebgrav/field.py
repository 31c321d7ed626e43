"""The Field protocol, and the Python side that all compiled fields share."""

import math
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.compiled import (
    ACCELERATION,
    GRADIENT,
    OK,
    OUTPUTS,
    OUTSIDE,
    POTENTIAL,
    Handle,
    evaluate,
    ints_at,
    stack_floats,
)
from chebgrav.errors import ChebgravError
from chebgrav.jit import kernel
from chebgrav.point_call import COUNTED, DECLINED, PointCall
from chebgrav.units import in_unit

if TYPE_CHECKING:
    from chebgrav.models.model import Model
    from chebgrav.polyhedra.field import Polyhedron

Floats = NDArray[np.float64]

GRAVITATIONAL_CONSTANT = 6.67430e-11  # m³/(kg s²), CODATA 2018
MAX_THREADS = 1024
_PARTS_PER_THREAD, _SMALLEST_PART = 16, 1000
_FLOAT64 = np.dtype(np.float64)
_HANDLES = "_idle_handles", "_point_call"  # the attributes in which a field keeps them between calls


@runtime_checkable
class Field(Protocol):
    """A potential field in the body-fixed frame and SI units. Positions are (3,) or (..., 3).

    A field may also have any of the attributes of `Traits`, which the propagator then uses.
    """

    @property
    def gm(self) -> float:
        """The body's gravitational parameter, m³/s²."""

    def potential(self, r: ArrayLike, /) -> Any:
        """The potential, positive like GM/r, with shape (...).

        r: body-fixed positions in metres, (3,) or (..., 3).
        """

    def acceleration(self, r: ArrayLike, /) -> Floats:
        """The potential's first derivatives, with shape (..., 3).

        r: body-fixed positions in metres, (3,) or (..., 3).
        """

    def gradient(self, r: ArrayLike, /) -> Floats:
        """The acceleration's derivatives, with shape (..., 3, 3).

        r: body-fixed positions in metres, (3,) or (..., 3).
        """


class Traits(NamedTuple):
    """What a field may say of itself beyond the Field protocol, with the values of one that does not."""

    radius: float = 0.0  # the body's reference radius, m
    model: "Model | None" = None  # the spherical harmonics that it stands for
    quantity: str = "gravity"  # or "magnetic"
    central: bool = True  # whether it includes the GM/r term
    polyhedron: "Polyhedron | None" = None  # whose surface an orbit hits, in place of the body's spheroid
    cell_jump: float = 0.0  # the share of itself by which it may jump, if an adaptive step would notice that


def traits(field: object) -> Traits:
    """The optional attributes of any field, a user's own included."""
    found = Traits._make([getattr(field, name, default) for name, default in Traits._field_defaults.items()])
    is_ours = found.polyhedron is None or isinstance(found.polyhedron, CompiledField)
    return found if is_ours else found._replace(polyhedron=None)  # a user's field may hold another library's


def shape_text(field: object) -> str | None:
    """Such as "eros, 7,790 faces, exact", for a polyhedron or its table."""
    if (shape := traits(field).polyhedron) is None:
        return None
    jump = traits(field).cell_jump
    return (
        f"{' '.join(shape.name.split())}, {len(shape.faces):,} faces, "
        f"{f'table within {jump:g}' if jump else 'exact'}"
    )


class FieldValues(NamedTuple):
    """Everything that a field gives at some positions."""

    potential: Any
    acceleration: Floats
    gradient: Floats


def as_positions(r: ArrayLike, name: str = "positions", unit: str = "m") -> Floats:
    """`r`, or other vectors, as a contiguous float64 array of shape (..., 3)."""
    try:
        array = np.asarray(in_unit(name, r, unit))
        if array.dtype.kind not in "fiuO":
            raise TypeError
        array = np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ChebgravError(
            f"{name} must be real numbers of shape (3,) or (..., 3); got {checks.shown(r)}"
        ) from None
    if array.shape[-1:] != (3,):
        hint = "; transpose it" if array.ndim == 2 and len(array) == 3 else ""
        raise ChebgravError(f"{name} must have shape (3,) or (..., 3); got {array.shape}{hint}")
    return array


class CompiledField(ABC):
    """A Field whose kernel follows the convention of `chebgrav.compiled`.

    A subclass gives `gm`, `radius` and `handle`. It may override `_run` with a faster batch loop.
    """

    gm: float
    radius: float  # the body's reference radius, m
    _is_brief = False  # whether its kernel takes under a microsecond
    _point_call: PointCall

    @abstractmethod
    def handle(self) -> Handle:
        """A new handle for `chebgrav.compiled.evaluate`, for one thread at a time.

        It keeps alive what the kernel reads, but not the field itself, which keeps handles in turn: the
        garbage collector does not see a cycle that runs through an array.
        """

    @property
    def fingerprint(self) -> str | None:
        """Text that is equal only for fields that give the same values, or None if that is unknown."""
        return None

    def settle(self, handle: Handle) -> None:  # noqa: B027
        """Take up what a handle has counted, and warn if need be. Call it after a compiled loop.

        handle: one that came from this field's `handle()`.
        """

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        """The exception to raise for a kernel's status other than OK.

        status: what the kernel returned.
        position: the body-fixed position that it was given, in metres.
        label: what the message calls that position.
        """
        point = [float(value) for value in np.asarray(position)]
        distance = math.hypot(*point)
        where = f"{label}, ({', '.join(f'{value:.10g}' for value in point)}) m,"
        if not all(map(math.isfinite, point)):
            return ChebgravError(f"{where} is not finite")
        if distance == 0:
            return ChebgravError(f"{where} is the centre of the body, where the field has no value")
        hint = ""
        if distance < 0.1 * self.radius < 200 * distance:
            hint = ". Is it in km? Python calls take metres"
        return ChebgravError(
            f"{where} is {distance:.7g} m from the centre, where the field has no finite value "
            f"(the body's radius is {self.radius:.8g} m){hint}"
        )

    def potential(self, r: ArrayLike, threads: int = 1) -> Any:
        """The potential in m²/s², positive like GM/r, with shape (...).

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        if type(r) is ndarray and r.dtype is _FLOAT64 and r.shape == (3,) and threads == 1:
            return self._at_point(r, POTENTIAL)[0]
        return self._values(r, threads, (True, False, False)).potential

    def acceleration(self, r: ArrayLike, threads: int = 1) -> Floats:
        """The acceleration in m/s², with shape (..., 3).

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        # A user's own integrator spends its time here.
        if threads == 1:
            try:
                call: PointCall | None = self._point_call
            except AttributeError:
                call = self._first_point_call(r)
            out = call.accelerate(r) if call else DECLINED
            if type(out) is ndarray:
                return out
            if call and out != DECLINED:
                try:
                    self._conclude(out, call.handle, r)
                finally:
                    out = call.release()
                return out
        return self._values(r, threads, (False, True, False)).acceleration

    def gradient(self, r: ArrayLike, threads: int = 1) -> Floats:
        """The acceleration's derivatives in 1/s², symmetric, with shape (..., 3, 3).

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        if type(r) is ndarray and r.dtype is _FLOAT64 and r.shape == (3,) and threads == 1:
            return self._at_point(r, GRADIENT)[4:].reshape(3, 3)
        return self._values(r, threads, (False, False, True)).gradient

    def evaluate(self, r: ArrayLike, threads: int = 1) -> FieldValues:
        """Potential, acceleration and gradient together, for about the price of the gradient.

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        return self._values(r, threads, (True, True, True))

    def _batch(self) -> int:
        """The address of a C function that is quicker for many points than the kernel is, or 0.

        It takes the addresses of a handle and of five words: the count of points, and the addresses of the
        points and of the outputs of `_run`, or 0 for one that is not wanted. It returns the status. After a
        failure, the first word is the index of that point.
        """
        return 0

    def _run(
        self, handle: Handle, points: Floats, potential: Floats, acceleration: Floats, gradient: Floats
    ) -> tuple[int, int]:
        """Fill the outputs, (n,), (n, 3) and (n, 3, 3), that are not empty.

        Returns the status, and the index of the point that failed if there is one.
        """
        return _each_point(handle, points, potential, acceleration, gradient)

    @cached_property
    def _idle_handles(self) -> list[tuple[int, Handle]]:
        """Handles, with their addresses, kept between one-point calls: making one costs twenty such calls."""
        return []

    def _first_point_call(self, r: ArrayLike) -> PointCall | None:
        if isinstance(r, ndarray) and r.shape == (3,):
            return vars(self).setdefault("_point_call", PointCall(self.handle(), self._is_brief))
        return None

    def _forget_handles(self) -> None:
        for name in _HANDLES:
            vars(self).pop(name, None)

    def _conclude(self, status: int, handle: Handle, r: ArrayLike) -> None:
        """Act on a one-point call's status other than OK."""
        if status != COUNTED:
            raise self.failure(status, r)
        self.settle(handle)

    def _at_point(self, r: Floats, level: int) -> Floats:
        """The kernel's outputs at one position."""
        idle, out = self._idle_handles, np.empty(OUTPUTS)
        try:
            address, handle = held = idle.pop()
        except IndexError:
            handle = self.handle()
            address, _ = held = handle.ctypes.data, handle
        x, y, z = r.tolist()
        if status := _one_point(address, x, y, z, level, out):
            self._conclude(status, handle, r)
        idle.append(held)
        return out

    def __getstate__(self) -> dict[str, Any]:
        """Handles hold addresses, which mean nothing in a copy."""
        return {name: value for name, value in vars(self).items() if name not in _HANDLES}

    def _values(self, r: ArrayLike, threads: int, wanted: tuple[bool, bool, bool]) -> FieldValues:
        positions = as_positions(r)
        if type(threads) is not int or threads != 1:
            threads = checks.integer("threads", threads, 1, MAX_THREADS)
        if positions.ndim == 1:
            level = GRADIENT if wanted[2] else ACCELERATION if wanted[1] else POTENTIAL
            out = self._at_point(positions, level)
            return FieldValues(out[0], out[1:4], out[4:].reshape(3, 3))
        points = positions.reshape(-1, 3)
        if not points.flags.writeable:  # numba would compile a second version for it
            points = points.copy()
        count, shape = len(points), positions.shape[:-1]
        tails: tuple[tuple[int, ...], ...] = ((), (3,), (3, 3))
        outputs = [np.empty((count * want, *tail)) for want, tail in zip(wanted, tails, strict=True)]

        def run(start: int, stop: int) -> tuple[Handle, int, int]:
            handle = self.handle()
            status, index = self._run(handle, points[start:stop], *(out[start:stop] for out in outputs))
            return handle, status, start + index

        threads = min(threads, count)
        if threads > 1:
            # More parts than threads, so that a slower core does not keep the others waiting.
            parts = threads * min(max(count // (threads * _SMALLEST_PART), 1), _PARTS_PER_THREAD)
            edges = [count * part // parts for part in range(parts + 1)]
            with ThreadPoolExecutor(threads) as pool:
                results = list(pool.map(run, edges[:-1], edges[1:]))
        else:
            results = [run(0, count)]
        for _, status, index in results:
            if status != OK:
                at = ", ".join(map(str, np.unravel_index(index, shape)))
                raise self.failure(status, points[index], f"position [{at}]")
        for handle, _, _ in results:
            self.settle(handle)
        return FieldValues(
            *(
                out.reshape(shape + tail) if want else out
                for out, want, tail in zip(outputs, wanted, tails, strict=True)
            )
        )


@kernel
def _one_point(handle: int, x: float, y: float, z: float, level: int, out: Floats) -> int:
    status = evaluate(handle, x, y, z, level, out)
    return COUNTED if status == OK and ints_at(handle)[OUTSIDE] else status


@kernel
def _each_point(
    handle: Handle, points: Floats, potential: Floats, acceleration: Floats, gradient: Floats
) -> tuple[int, int]:
    out = stack_floats(OUTPUTS)
    level = GRADIENT if len(gradient) else ACCELERATION if len(acceleration) else POTENTIAL
    for p in range(len(points)):
        status = evaluate(handle, points[p, 0], points[p, 1], points[p, 2], level, out)
        if status != OK:
            return status, p
        if len(potential):
            potential[p] = out[0]
        for i in range(3):
            if len(acceleration):
                acceleration[p, i] = out[1 + i]
            if len(gradient):
                for j in range(3):
                    gradient[p, i, j] = out[4 + 3 * i + j]
    return OK, 0
