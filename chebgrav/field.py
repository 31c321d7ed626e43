"""The Field protocol, and the Python side that all compiled fields share."""

import math
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks, compiled
from chebgrav.compiled import ACCELERATION, GRADIENT, OK, OUTPUTS, POTENTIAL, Handle, evaluate, stack_floats
from chebgrav.errors import ChebgravError
from chebgrav.jit import kernel

Floats = NDArray[np.float64]

MAX_THREADS = 1024
_FLOAT64 = np.dtype(np.float64)


@runtime_checkable
class Field(Protocol):
    """A potential field in body-fixed axes and SI units. Positions are (3,) or (..., 3)."""

    @property
    def gm(self) -> float:
        """The body's gravitational parameter, m³/s²."""

    def potential(self, r: ArrayLike, /) -> Any:
        """The potential, positive like GM/r, with shape (...)."""

    def acceleration(self, r: ArrayLike, /) -> Floats:
        """The potential's first derivatives, with shape (..., 3)."""

    def gradient(self, r: ArrayLike, /) -> Floats:
        """The acceleration's derivatives, with shape (..., 3, 3)."""


class FieldValues(NamedTuple):
    """Everything that a field gives at some positions."""

    potential: Any
    acceleration: Floats
    gradient: Floats


def as_positions(r: ArrayLike) -> Floats:
    """`r` as a contiguous float64 array of shape (..., 3)."""
    try:
        array = np.asarray(r)
        if array.dtype.kind not in "fiuO":
            raise TypeError
        array = np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ChebgravError(
            f"positions must be real numbers of shape (3,) or (..., 3); got {checks.shown(r)}"
        ) from None
    if array.shape[-1:] != (3,):
        hint = "; transpose it" if array.ndim == 2 and len(array) == 3 else ""
        raise ChebgravError(f"positions must have shape (3,) or (..., 3); got {array.shape}{hint}")
    return array


class CompiledField(ABC):
    """A Field whose kernel follows the convention of `chebgrav.compiled`.

    A subclass gives `gm`, `radius` and `handle`. It may override `_run` with a faster batch loop.
    """

    gm: float
    radius: float  # the body's reference radius, m

    @abstractmethod
    def handle(self) -> Handle:
        """A new handle for `chebgrav.compiled.evaluate`, for one thread at a time."""

    @property
    def fingerprint(self) -> str | None:
        """Text that is equal only for fields that give the same values, or None if that is unknown."""
        return None

    def settle(self, handle: Handle) -> None:  # noqa: B027
        """Take up what a handle has counted, and warn if need be. Call it after a compiled loop."""

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        """The exception to raise for a kernel's status other than OK."""
        point = [float(value) for value in np.asarray(position)]
        distance = math.hypot(*point)
        where = f"{label}, ({', '.join(f'{value:.10g}' for value in point)}) m,"
        if not all(map(math.isfinite, point)):
            return ChebgravError(f"{where} is not finite")
        if distance == 0:
            return ChebgravError(f"{where} is the centre of the body, where the field has no value")
        hint = ""
        if distance < 0.5 * self.radius < 1000 * distance:
            hint = ". Is it in km? Python calls take metres"
        return ChebgravError(
            f"{where} is {distance:.7g} m from the centre, where the field has no finite value "
            f"(the body's radius is {self.radius:.8g} m){hint}"
        )

    def potential(self, r: ArrayLike, threads: int = 1) -> Any:
        """The potential in m²/s², positive like GM/r, with shape (...)."""
        return self._values(r, threads, (True, False, False)).potential

    def acceleration(self, r: ArrayLike, threads: int = 1) -> Floats:
        """The acceleration in m/s², with shape (..., 3)."""
        return self._values(r, threads, (False, True, False)).acceleration

    def gradient(self, r: ArrayLike, threads: int = 1) -> Floats:
        """The acceleration's derivatives in 1/s², symmetric, with shape (..., 3, 3)."""
        return self._values(r, threads, (False, False, True)).gradient

    def evaluate(self, r: ArrayLike, threads: int = 1) -> FieldValues:
        """Potential, acceleration and gradient together, for about the price of the gradient."""
        return self._values(r, threads, (True, True, True))

    def _run(
        self, handle: Handle, points: Floats, potential: Floats, acceleration: Floats, gradient: Floats
    ) -> tuple[int, int]:
        """Fill the outputs, (n,), (n, 3) and (n, 3, 3), that are not empty.

        Returns the status, and the index of the point that failed if there is one.
        """
        return _each_point(handle, points, potential, acceleration, gradient)

    def _values(self, r: ArrayLike, threads: int, wanted: tuple[bool, bool, bool]) -> FieldValues:
        positions = as_positions(r)
        threads = checks.integer("threads", threads, 1, MAX_THREADS)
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
            edges = [count * part // threads for part in range(threads + 1)]
            with ThreadPoolExecutor(threads - 1) as pool:
                others = pool.map(run, edges[1:-1], edges[2:])
                results = [run(0, edges[1]), *others]
        else:
            results = [run(0, count)]
        for _, status, index in results:
            if status != OK:
                at = ", ".join(map(str, np.unravel_index(index, shape))) if shape else ""
                raise self.failure(status, points[index], f"position [{at}]" if at else "the position")
        for handle, _, _ in results:
            self.settle(handle)
        return FieldValues(
            *(
                out.reshape(shape + tail)[()] if want else out
                for out, want, tail in zip(outputs, wanted, tails, strict=True)
            )
        )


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


class _PythonField(CompiledField):
    """A user's own Field behind the compiled convention. Each point costs a call into Python."""

    def __init__(self, field: Field) -> None:
        self.gm = checks.positive("the field's gm", field.gm)
        self.radius = float(getattr(field, "radius", 0.0))
        self._field = field
        self._raised: BaseException | None = None
        self._callback = compiled.CALLBACK(self._call)

    def _call(self, handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
        try:
            out, r = compiled.array_at(address, OUTPUTS), np.array([x, y, z])
            if level >= POTENTIAL:
                out[0] = self._field.potential(r)
            if level >= ACCELERATION:
                out[1:4] = self._field.acceleration(r)
            if level >= GRADIENT:
                out[4:] = np.reshape(self._field.gradient(r), 9)
        except BaseException as error:  # nothing may unwind through compiled frames
            self._raised = error
            return compiled.FAILED
        return OK

    def handle(self) -> Handle:
        return compiled.new_handle(self, compiled.callback_address(self._callback), 0)

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        return self._raised or super().failure(status, position, label)


def as_compiled(field: Field) -> CompiledField:
    """`field` in the form that compiled loops call."""
    if isinstance(field, CompiledField):
        return field
    if not isinstance(field, Field):
        hint = "; wrap a Model as Harmonics(model)" if type(field).__name__ == "Model" else ""
        raise ChebgravError(
            "a field needs gm, potential, acceleration and gradient, as Harmonics, Table and Mascons have; "
            f"got {type(field).__name__}{hint}"
        )
    return _PythonField(field)
