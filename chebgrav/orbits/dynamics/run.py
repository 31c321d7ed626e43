"""A problem laid out in memory for the compiled equations of motion."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from chebgrav.callbacks import Callback
from chebgrav.compiled import OK, Handle
from chebgrav.field import CompiledField
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.equations import compiled_equations
from chebgrav.orbits.dynamics.force_call import compiled_force
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.records import layout, packer
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.dynamics.workspace import ForceCall, Surface, Workspace
from chebgrav.orbits.forces import kernel
from chebgrav.orbits.forces.series import Position, Series
from chebgrav.orbits.time import Floats
from chebgrav.python_field import as_compiled


class Run:
    """The memory of one run, for one thread. `step` is that of a fixed-step run."""

    def __init__(self, problem: Problem, series: TimeSeries, step: float = 0.0) -> None:
        environment, own = problem.environment, problem.field_partials
        self._problem, self._channels = problem, series.channels
        self._kept: list[Any] = []
        self._handles: dict[int, tuple[CompiledField, Handle]] = {}
        self._callbacks: dict[int, Callback] = {}
        mass, mass_rate = problem.burns.mass_line(problem.span.middle) if problem.burns else (1.0, 0.0)
        segments, _, channels = series.coefficients.shape
        self._now = self._words(bytes(8 * channels))
        vectors, self._vectors = self._zeros(workspace.FORCES + 3 * len(problem.forces), float)
        failure, self._failure = self._zeros(kernel.FAILURE_WORDS, np.int64)
        self._field = as_compiled(environment.field)
        surfaces = [
            Surface(self._word(Position(body)), body.radius or 0.0, body.polar_radius)
            for body in environment.third_bodies
        ]
        calls = [
            self._force_call(index, vectors + 8 * (workspace.FORCES + 3 * index))
            for index in range(len(problem.forces))
        ]
        values = Workspace(
            function=self._equations().address,
            columns=problem.columns,
            orbits=1,
            edges=vectors + 8 * workspace.EDGED,
            step=step,
            vectors=vectors,
            failure=failure,
            coefficients=self._keep(series.coefficients),
            segments=segments,
            channels=channels,
            begin=series.begin,
            segments_per_second=1 / series.segment,
            now=self._now,
            handle=self._word(self._field),
            gm=self._field.gm,
            radius=environment.radius,
            flattening=environment.body.flattening,
            mass=mass,
            mass_rate=mass_rate,
            surfaces=self._records(Surface, surfaces),
            surface_count=len(surfaces),
            forces=self._records(ForceCall, calls),
            force_count=len(calls),
            partials_handle=self._keep(own.handle()) if own else 0,
            partials=self._keep(np.zeros(3 * own.count + 16)) if own else 0,
            partials_count=own.count if own else 0,
            shape=self._keep(environment.shape.surface.handle()) if environment.shape else 0,
        )
        self.address = self._records(Workspace, [values])
        self.workspace = np.frombuffer(self._kept[-1], layout(Workspace))[0]

    def _equations(self) -> Any:
        return compiled_equations()

    def _keep(self, values: Any) -> int:
        self._kept.append(values)
        return int(values.ctypes.data)

    def _records(self, kind: type, rows: Sequence[tuple[Any, ...]]) -> int:
        return self._words(b"".join([packer(kind).pack(*row) for row in rows])) if rows else 0

    def _words(self, content: bytes | list[int]) -> int:
        """Like `_keep` for a few words, which NumPy would take several times as long to lay out."""
        self._kept.append(words := array("q", content))
        return words.buffer_info()[0]

    def _zeros(self, count: int, dtype: type) -> tuple[int, Any]:
        """Their address, and an array that shows them."""
        return self._words(bytes(8 * count)), np.frombuffer(self._kept[-1], dtype)

    def _word(self, value: Any) -> Any:
        """One of a force's inputs as the number or address that stands for it."""
        if isinstance(value, (float, int)):
            return value
        if isinstance(value, Series):
            return self._now + 8 * self._channels[value]
        if isinstance(value, np.ndarray):
            return self._keep(np.ascontiguousarray(value, float))
        if isinstance(value, kernel.Scratch):
            return self._keep(np.zeros(value.size))
        if isinstance(value, tuple):
            return self._words([self._word(each) for each in value])
        if isinstance(value, CompiledField):
            handle = value.handle()
            self._handles[address := handle.ctypes.data] = value, handle
            return address
        if isinstance(value, Callback):
            self._callbacks[value.address] = value
            return value.address
        return value

    def _force_call(self, index: int, acceleration: int) -> ForceCall:
        force = self._problem.forces[index]
        inputs = self._problem.inputs[index]
        parameters = self._problem.parameters
        names = enumerate(force.kernel_parameters(self._problem.span) if parameters else ())
        wanted = [(7 + parameters.index(name), at) for at, name in names if name in parameters]
        if wanted and force.kernel.sensitivity is None:
            raise TypeError(f"the force {force.name!r} has parameters, so its kernel needs a sensitivity")
        return ForceCall(
            function=compiled_force(force.kernel, type(inputs)).address,
            inputs=self._records(type(inputs), [tuple(map(self._word, inputs))]),
            acceleration=acceleration,
            wanted=self._words([word for pair in wanted for word in pair]) if wanted else 0,
            wanted_count=len(wanted),
        )

    def error(self, status: int) -> BaseException | None:
        """What a status other than OK stands for."""
        if status == OK:
            return None
        if (handle := int(self._failure[kernel.HANDLE])) in self._callbacks:
            return self._callbacks[handle].raised
        field = self._handles[handle][0] if handle in self._handles else self._field
        position = self._failure.view(float)[kernel.POSITION :]
        return field.failure(status, position, "the orbit's body-fixed position")

    def check(self, status: int) -> None:
        """Raise that error."""
        if error := self.error(status):
            raise error

    def settle(self) -> None:
        """Let the fields take up what their handles have counted."""
        for field, handle in self._handles.values():
            field.settle(handle)

    def call(self, t: float, key: int, y: Floats) -> Floats:
        """The second derivatives of the positions in `y`."""
        y, out = np.ascontiguousarray(y), np.empty(len(y) // 2)
        self.check(compiled_equations().ctypes(self.address, t, key, y.ctypes.data, out.ctypes.data))
        return out

    def accelerations(self, seconds: Floats, vectors: Floats) -> dict[str, Floats]:
        """Each force by name, (..., 3), on the states `vectors`, (..., 6), for a problem of one column."""
        names = ["gravity", *(force.name for force in self._problem.forces)]
        parts = np.empty((len(names), *seconds.shape, 3))
        for index in np.ndindex(seconds.shape):
            self.call(float(seconds[index]), kernel.NO_KEY, vectors[index])
            parts[:, *index] = self._vectors[workspace.GRAVITY :].reshape(-1, 3)
        self.settle()
        return dict(zip(names, parts, strict=True))
