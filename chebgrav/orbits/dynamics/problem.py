"""Forces laid out in memory for the compiled equations of motion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from chebgrav.compiled import OK, Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField
from chebgrav.orbits.bodies import SUN, Body
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.equations import compiled_acceleration
from chebgrav.orbits.dynamics.time_series import TimeSeries, tabulate
from chebgrav.orbits.force_model import PARAMETERS, Forces
from chebgrav.orbits.forces.perturbations import EMPIRICAL_TERMS, ThirdBody
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Floats
from chebgrav.python_field import as_compiled

_FAR_DEGREE = 4  # of a third body's field at the central body, which lies tens of its radii away
_EQUATORIAL = math.sin(math.radians(1.0))


class FieldPartials(Protocol):
    """The derivatives of the central field's acceleration by `count` parameters of its own."""

    @property
    def count(self) -> int:
        """How many parameters there are."""

    def handle(self) -> Handle:
        """A handle whose kernel writes ∂a[i]/∂p, in body-fixed axes, to out[3 p + i] at any level."""


@dataclass(frozen=True)
class Problem:
    """An initial value problem: all that is needed to compute any part of an orbit again."""

    start: State
    forces: Forces
    time_series: TimeSeries
    stm: bool = False
    parameters: Sequence[str] = ()
    field_partials: FieldPartials | None = None

    @property
    def columns(self) -> int:
        """The orbit, and its derivatives."""
        own = self.field_partials.count if self.field_partials else 0
        return 7 + len(self.parameters) + own if self.stm else 1

    def initial(self) -> Floats:
        """The integrated vector at the start."""
        matrix = np.eye(6, self.columns, 1)
        matrix[:3, 0], matrix[3:, 0] = self.start.position, self.start.velocity
        return matrix.reshape(2, 3, -1).transpose(0, 2, 1).flatten()


def surface_radius(forces: Forces) -> float:
    """The central body's equatorial radius."""
    return float(getattr(forces.field, "radius", 0.0)) if forces.body.radius is None else forces.body.radius


class Dynamics:
    """The memory of one run, for one thread. `step` is that of a fixed-step run."""

    def __init__(self, problem: Problem, step: float = 0.0) -> None:
        forces, table = problem.forces, problem.time_series
        self._forces, self._kept = forces, [table.coefficients]
        self._handles: list[tuple[CompiledField, Handle]] = []
        self._fields = [as_compiled(forces.field)]
        self._parts = np.zeros((workspace.THIRD_BODIES + len(forces.third_bodies), 3))
        segments, _, channels = table.coefficients.shape
        values = {
            "function": compiled_acceleration().address,
            "columns": problem.columns,
            "time_series": table.coefficients.ctypes.data,
            "segments": segments,
            "channels": channels,
            "begin": table.begin,
            "segments_per_second": 1 / table.segment,
            "now": self._keep(np.zeros(channels)),
            "sun_channel": table.channels.get("light", 0),
            "tide_channel": table.channels.get("tides", 0),
            "handle": self._open(self._fields[0]),
            "gm": self._fields[0].gm,
            "radius": surface_radius(forces),
            "flattening": forces.body.flattening,
            "rate": forces.body.orientation.rate,
            "casts_shadow": forces.body.naif != SUN.naif,
            "relativity": forces.relativity,
            "step": step,
            "parts": self._parts.ctypes.data,
            "nearest": math.inf,
            "impact": workspace.NOWHERE,
            **self._perturbations(problem),
            **self._sensitivities(problem),
        }
        memory = np.array(
            [tuple(values.get(name, 0) for name in workspace.SETTING.names or ())], workspace.SETTING
        )
        self.address = self._keep(memory)
        self.setting = memory[0]

    def _keep(self, array: Any) -> int:
        self._kept.append(array)
        return int(array.ctypes.data)

    def _open(self, field: CompiledField) -> int:
        self._handles.append((field, field.handle()))
        return int(self._handles[-1][1].ctypes.data)

    def _third_body(self, third: ThirdBody, channel: int) -> tuple[Any, ...]:
        body, handle, far_handle = third.body, 0, 0
        self._fields.append(self._fields[0] if third.field is None else as_compiled(third.field))
        if third.field is not None:
            handle = far_handle = self._open(self._fields[-1])
            if model := getattr(third.field, "model", None):  # a table would not reach that far
                from chebgrav.harmonics.engine import Harmonics

                far_handle = self._open(Harmonics(model.truncated(min(model.degree, _FAR_DEGREE))))
        assert body.radius
        inscribed = body.radius * (1 - body.flattening)
        return body.gm, inscribed, body.naif != SUN.naif, channel, handle, far_handle

    def _perturbations(self, problem: Problem) -> dict[str, Any]:
        forces, channels = problem.forces, problem.time_series.channels
        values: dict[str, Any] = {}
        if forces.third_bodies:
            rows = [self._third_body(third, channels[third.body.name]) for third in forces.third_bodies]
            values.update(bodies=self._keep(np.array(rows, workspace.THIRD_BODY)), body_count=len(rows))
        if drag := forces.drag:
            layers = drag.atmosphere.layers()
            values.update(layers=self._keep(layers), layer_count=len(layers), drag_area=drag.area_to_mass)
            values.update(cd=drag.cd, bulge_exponent=getattr(drag.atmosphere, "exponent", 0.0))
        if forces.radiation:
            values.update(radiation_area=forces.radiation.area_to_mass, cr=forces.radiation.cr)
        if forces.empirical or set(problem.parameters) & set(EMPIRICAL_TERMS):
            (x, y, z), (u, v, w) = problem.start.position.tolist(), problem.start.velocity.tolist()
            normal = y * w - z * v, z * u - x * w, x * v - y * u
            values.update(
                empirical=self._keep(
                    np.array([getattr(forces.empirical, name, 0.0) for name in EMPIRICAL_TERMS])
                ),
                equatorial=math.hypot(*normal[:2]) < _EQUATORIAL * math.hypot(*normal),
            )
        return values

    def _sensitivities(self, problem: Problem) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if problem.parameters:
            rows = np.array([PARAMETERS.index(name) for name in problem.parameters], np.int64)
            values.update(parameters=self._keep(rows), parameter_count=len(rows))
        if own := problem.field_partials:
            values.update(partials_handle=self._keep(own.handle()), partials_count=own.count)
            values.update(partials=self._keep(np.zeros(3 * own.count + 16)))
        return values

    def check(self, status: int) -> None:
        """Raise what a status other than OK stands for."""
        if status != OK:
            position = [self.setting[f"failed_{axis}"] for axis in "xyz"]
            field = self._fields[self.setting["culprit"]]
            raise field.failure(status, position, "the orbit's body-fixed position")

    def settle(self) -> None:
        """Let the fields take up what their handles have counted."""
        for field, handle in self._handles:
            field.settle(handle)

    def call(self, t: float, key: int, y: Floats) -> Floats:
        """The second derivatives of the positions in `y`."""
        y, out = np.ascontiguousarray(y), np.empty(len(y) // 2)
        self.check(compiled_acceleration().ctypes(self.address, t, key, y.ctypes.data, out.ctypes.data))
        return out

    def body_around(self, t: float, y: Floats) -> Body | None:
        """The body inside which the orbit lies at this point, if any."""
        self.setting["impact"] = workspace.NOWHERE
        self.call(t, workspace.SURFACE_ONLY, y)
        impact, self.setting["impact"] = self.setting["impact"], workspace.NOWHERE
        bodies = [self._forces.body, *(third.body for third in self._forces.third_bodies)]
        return None if impact == workspace.NOWHERE else bodies[impact]

    def accelerations(self, seconds: Floats, vectors: Floats) -> dict[str, Floats]:
        """Each force by name, (..., 3), on the states `vectors`, (..., 6), for a problem of one column."""
        forces = self._forces
        parts = np.empty((*seconds.shape, *self._parts.shape))
        for index in np.ndindex(seconds.shape):
            self.call(float(seconds[index]), workspace.NO_KEY, vectors[index])
            parts[index] = self._parts
        rows = {"gravity": workspace.GRAVITY}
        rows |= {third.body.name: workspace.THIRD_BODIES + i for i, third in enumerate(forces.third_bodies)}
        for name in ("drag", "radiation", "tides", "relativity", "empirical"):
            if getattr(forces, name):
                rows[name] = getattr(workspace, name.upper())
        self.settle()
        return {name: parts[..., row, :].copy() for name, row in rows.items()}


def accelerations_at(forces: Forces, state: State) -> dict[str, Floats]:
    """Each force by name on one state."""
    if not isinstance(state, State):
        raise ChebgravError(f"accelerations are found for a State; got {type(state).__name__}")
    problem = Problem(state, forces, tabulate(forces, state.epoch, 0.0))
    return Dynamics(problem).accelerations(np.zeros(()), state.vector)
