"""A run described by settings in km, hours and degrees: the keys of a TOML file, or a command's flags."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.bundled import bundled_name
from chebgrav.models.load import load_model
from chebgrav.orbits.bodies import EARTH, Body, body_named, body_with_gm
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.atmosphere import Exponential, HarrisPriester
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.forces.third_body import ThirdBody
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.output import row_count, write_csv, write_oem
from chebgrav.orbits.propagation import LONGEST_RUN, propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.text import PathLike, as_path, check_keys, check_writable, read_toml

Settings = Mapping[str, Any]

_KM, _HOUR = 1e3, 3600.0
_DEFAULT_DEGREE = 120
_MODEL_KEYS = ("model", "degree", "order", "model_epoch", "gm", "radius", "tide_system")
KEYS = (
    *("epoch", "hours", "state", "elements", "frame"),
    *(*_MODEL_KEYS, "field", "tolerance", "table"),
    *("body", "spin_period", "pck", "ephemeris", "third_bodies", "tides", "relativity", "empirical"),
    *("drag", "cd", "atmosphere", "radiation", "cr"),
    *("integrator", "step", "integrator_tolerance", "stm", "output", "every", "name"),
)
_PATHS = ("model", "table", "pck", "ephemeris", "output")
_NEEDS = {"cd": "drag", "atmosphere": "drag", "cr": "radiation"}
# No key of one side goes with a key of the other. A flag of either side displaces the file's keys of the
# other.
_RIVALS = (
    (("state",), ("elements",)),
    (("body", "pck"), ("spin_period",)),
    (("table",), (*_MODEL_KEYS, "field", "tolerance")),
    (("step",), ("integrator_tolerance",)),
)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _anchored(settings: Settings, folder: Path) -> dict[str, Any]:
    """`settings` with its paths taken from `folder`."""

    def anchor(key: str, value: Any) -> Any:
        if key in ("output", "third_bodies") and isinstance(value, list):
            return [anchor(key, item) for item in value]
        if key == "third_bodies" and isinstance(value, Mapping):
            return _anchored(value, folder)
        if key in _PATHS and isinstance(value, str) and not bundled_name(value) and "://" not in value:
            return str(folder / as_path(value))
        return value

    return {key: anchor(key, value) for key, value in settings.items()}


def read_settings(path: PathLike | None, flags: Settings) -> dict[str, Any]:
    """The settings of a scenario file, if there is one, under `flags`."""
    settings = {}
    if path is not None:
        settings = _anchored(read_toml(path), as_path(path).parent)
        check_keys(path, settings, KEYS)
    for sides in _RIVALS:
        for ours, theirs in (sides, sides[::-1]):
            if flags.keys() & ours:
                settings = {key: value for key, value in settings.items() if key not in theirs}
    if "integrator" in flags:
        settings = {
            key: value for key, value in settings.items() if key not in ("step", "integrator_tolerance")
        }
    return settings | dict(flags)


def _numbers(settings: Settings, key: str, *names: str) -> Floats:
    values = _listed(settings[key])
    if len(values) != len(names):
        raise ChebgravError(
            f"{key} must be {len(names)} numbers ({', '.join(names)}); got {checks.shown(settings[key])}"
        )
    return np.array(
        [checks.number(f"{name} in {key}", x, -1e15, 1e15) for name, x in zip(names, values, strict=True)]
    )


def _switch(settings: Settings, key: str) -> bool:
    if not isinstance(value := settings.get(key, False), bool):
        raise ChebgravError(f"{key} must be true or false; got {checks.shown(value)}")
    return value


def _harmonics(settings: Settings, epoch: Epoch) -> Harmonics:
    def scaled(key: str, unit: float) -> float | None:
        return unit * checks.positive(key, settings[key]) if key in settings else None

    model = load_model(
        settings.get("model", "EGM2008"),
        settings.get("degree"),
        settings.get("order"),
        epoch=settings.get("model_epoch", epoch.iso(digits=0)[:10]),
        gm=scaled("gm", _KM**3),
        radius=scaled("radius", _KM),
        tide_system=settings.get("tide_system"),
    )
    default = max(_DEFAULT_DEGREE, int(settings.get("order", 0)))
    return Harmonics(model if "degree" in settings else model.truncated(min(model.degree, default)))


def _body(settings: Settings, gm: float) -> Any:
    if "spin_period" in settings:
        period = checks.number("spin_period", settings["spin_period"], unit="hours")
        return Body.spinning(math.tau / (period * _HOUR) if period else 0.0)
    body = body_named(settings["body"]) if "body" in settings else body_with_gm(gm)
    if body is None:
        raise ChebgravError(
            f"no planet has the model's GM, {gm / _KM**3:.6g} km³/s²; give the body's spin period"
        )
    return body.with_pck(settings["pck"]) if "pck" in settings else body


def _third_body(entry: Any, epoch: Epoch) -> ThirdBody:
    if not isinstance(entry, Mapping):
        return ThirdBody(entry)
    check_keys("a third body", entry, ("body", "pck", *_MODEL_KEYS), required=("body", "model"))
    field = _harmonics(entry, epoch)
    return ThirdBody(_body(entry, field.gm), field)


def _drag(settings: Settings) -> Drag:
    atmosphere: HarrisPriester | Exponential = HarrisPriester()
    if "atmosphere" in settings:
        density, altitude, height = _numbers(settings, "atmosphere", "density", "altitude", "scale height")
        atmosphere = Exponential(density, altitude * _KM, height * _KM)
    return Drag(settings["drag"], settings.get("cd", Drag.cd), atmosphere)


def forces_from(settings: Settings, epoch: Epoch) -> Forces:
    """The forces that `settings` describe, on the harmonics of their model or on their saved table."""
    if "table" in settings:
        from chebgrav.tables.table import Table

        field: Any = Table.open(settings["table"])
    else:
        field = _harmonics(settings, epoch)
    check_keys("empirical", settings.get("empirical", {}), Empirical.parameters)
    cr = settings.get("cr", Radiation.cr)
    return Forces(
        field,
        _body(settings, field.gm),
        third_bodies=[_third_body(entry, epoch) for entry in _listed(settings.get("third_bodies", []))],
        drag=_drag(settings) if "drag" in settings else None,
        radiation=Radiation(settings["radiation"], cr) if "radiation" in settings else None,
        tides=_switch(settings, "tides"),
        relativity=_switch(settings, "relativity"),
        empirical=Empirical(**settings["empirical"]) if "empirical" in settings else None,
        ephemeris=settings.get("ephemeris"),
    )


def start_from(settings: Settings, epoch: Epoch, forces: Forces) -> State:
    """The inertial state that `settings` give as a state or as elements."""
    frame = str(settings.get("frame", "GCRF")).upper()
    if "state" in settings:
        vector = _KM * _numbers(settings, "state", "x", "y", "z", "vx", "vy", "vz")
    else:
        a, e, *angles = _numbers(settings, "elements", "a", "e", "i", "raan", "argp", "true anomaly")
        checks.number("the inclination", angles[0], 0, 180, "degrees")
        if frame.startswith("ITRF"):
            raise ChebgravError(f"elements need inertial axes, which {frame} is not")
        vector = State.from_elements(epoch, forces.field.gm, a * _KM, e, *np.radians(angles)).vector
    if frame == "EQUATOR":
        return State(
            epoch, *(vector.reshape(2, 3) @ forces.body.orientation.attitude(epoch, np.zeros(())).equator)
        )
    if forces.body.naif != EARTH.naif:
        checks.choice(
            f"the frame around {forces.body}", frame, ("GCRF", "ICRF", "EME2000", "J2000", "EQUATOR")
        )
    position, velocity = to_gcrf(frame, epoch, 0.0, vector[:3], vector[3:])
    assert velocity is not None
    return State(epoch, position, velocity)


def _writer(path: str) -> Any:
    suffix = Path(as_path(path).name.lower().removesuffix(".gz")).suffix
    if suffix not in (".oem", ".csv"):
        raise ChebgravError(f"an output file must be named .oem or .csv, with or without .gz; got {path}")
    check_writable(path)
    return write_oem if suffix == ".oem" else write_csv


@dataclass(frozen=True)
class Scenario:
    """A run that has been checked, and needs only its table."""

    start: State
    duration: float
    forces: Forces
    table_tolerance: float | None  # None to use the field in `forces` as it is
    integrator: Integrator
    stm: bool
    outputs: tuple[str, ...]
    every: float
    name: str

    @classmethod
    def of(cls, settings: Settings) -> "Scenario":
        """The run that these settings, a selection of KEYS, describe."""
        for ours, theirs in _RIVALS:
            if (one := settings.keys() & ours) and (other := settings.keys() & theirs):
                raise ChebgravError(f"give either {min(one)} or {min(other)}, not both")
        for key, needed in _NEEDS.items():
            if key in settings and needed not in settings:
                raise ChebgravError(f"{key} has no effect without {needed}, the area over the mass in m²/kg")
        if "epoch" not in settings or not settings.keys() & ("state", "elements"):
            raise ChebgravError(
                "a run needs an epoch, and a state or elements: give them as flags or in a scenario"
            )
        epoch, longest = Epoch(settings["epoch"]), LONGEST_RUN / _HOUR
        duration = _HOUR * checks.number("hours", settings.get("hours", 24), -longest, longest)
        outputs, every = tuple(_listed(settings.get("output", []))), settings.get("every", 60.0)
        for path in outputs:
            _writer(path)
        row_count(duration if outputs else 0.0, every)
        tabulated = checks.choice("field", settings.get("field", "table"), ("table", "harmonics")) == "table"
        tolerance = checks.positive("tolerance", settings.get("tolerance", 1e-12))
        method = (
            settings.get("integrator", "auto"),
            settings.get("step"),
            settings.get("integrator_tolerance"),
        )
        integrator, forces = Integrator(*method), forces_from(settings, epoch)
        return cls(
            start_from(settings, epoch, forces),
            duration,
            forces,
            tolerance if tabulated and "table" not in settings else None,
            integrator,
            _switch(settings, "stm"),
            outputs,
            every,
            str(settings.get("name", "SATELLITE")),
        )

    def run(self) -> Trajectory:
        """Find or build the table, fly the orbit and write the output files."""
        forces = self.forces
        if self.table_tolerance:
            from chebgrav.orbits.auto_table import table_covering

            forces = replace(
                forces, field=table_covering(self.start, self.duration, forces, self.table_tolerance)
            )
        memory = 256e6 if self.outputs else 0
        orbit = propagate(
            self.start, self.duration, forces, self.stm, integrator=self.integrator, memory=memory
        )
        for path in self.outputs:
            write = _writer(path)
            write(path, orbit, self.every, **({"name": self.name} if write is write_oem else {}))
        return orbit
