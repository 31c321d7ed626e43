"""A fit of masses described by a TOML file, in km, hours and degrees."""

import inspect
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.read import read_observations
from chebgrav.fitting.measurements.radii import Radii
from chebgrav.mascons.estimation import fit_mascons, parameter_groups
from chebgrav.mascons.field import Mascons
from chebgrav.mascons.raney import FourMass, ThreeMass, TwoMass
from chebgrav.mascons.result import MasconFit, command_unit
from chebgrav.orbits.bodies import Body, body_named
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.propagate import start_from
from chebgrav.text import PathLike, as_path, check_keys, check_writable, read_toml

Settings = Mapping[str, Any]

_KM, _HOUR = 1e3, 3600.0
_MODELS = {"two-mass": TwoMass, "three-mass": ThreeMass, "four-mass": FourMass}
_KEYS = (
    *("masses", "arc", "spin_period", "surface", "body", "third_bodies"),
    *("estimate", "total_gm", "center_of_mass", "prior", "sigma_m", "max_iterations", "output"),
)
_ARC_KEYS = ("observations", "radii", "stations", "satellite", "epoch", "state", "elements", "frame")


@contextmanager
def _within(where: object) -> Iterator[None]:
    """Say in an error which file or table it is about."""
    try:
        yield
    except ChebgravError as error:
        raise ChebgravError(f"{where}: {error}") from None


def _in_si(name: str, value: Any) -> float:
    return checks.number(name, value) * command_unit(name)[1]


def _masses(table: Any, folder: Path) -> Mascons:
    if not isinstance(table, Mapping) or ("file" in table) == ("model" in table):
        raise ChebgravError(f"[masses] needs either a file or a model ({', '.join(_MODELS)})")
    if "file" in table:
        check_keys("[masses]", table, ("file", "unit", "radius"))
        radius = _in_si("radius", table["radius"]) if "radius" in table else None
        return Mascons.read_csv(folder / as_path(table["file"]), unit=table.get("unit"), radius=radius)
    model = _MODELS[checks.choice("model", table["model"], _MODELS)]
    arguments = inspect.signature(model).parameters
    required = [name for name, argument in arguments.items() if argument.default is argument.empty]
    check_keys("[masses]", table, ("model", *arguments), required)
    return model(**{name: _in_si(name, value) for name, value in table.items() if name != "model"})


def _body(settings: Settings) -> Body:
    if ("body" in settings) == ("spin_period" in settings):
        raise ChebgravError("give either spin_period, in hours (0 for a body at rest), or body")
    if "body" in settings:
        if "surface" in settings:
            raise ChebgravError("surface goes with spin_period; a named body has its own")
        return body_named(settings["body"])
    period = _HOUR * checks.number("spin_period", settings["spin_period"], unit="hours")
    surface = _in_si("surface", settings["surface"]) if "surface" in settings else None
    return Body.spinning(math.tau / period if period else 0.0, surface)


def _arc(table: Settings, forces: Forces, folder: Path) -> tuple[list[Any], State | None]:
    sets: list[Any] = []
    if "observations" in table:
        stations = folder / as_path(table["stations"]) if "stations" in table else None
        path = folder / as_path(table["observations"])
        sets.append(read_observations(path, satellite=table.get("satellite"), stations=stations))
    if "radii" in table:
        sets.append(Radii.read_csv(folder / as_path(table["radii"])))
    if not sets:
        raise ChebgravError("it needs a file of observations or of radii")
    if not table.keys() & ("epoch", "state", "elements", "frame"):
        return sets, None
    if "epoch" not in table or ("state" in table) == ("elements" in table):
        raise ChebgravError("a start needs an epoch, and either a state or elements")
    return sets, start_from(table, Epoch(table["epoch"]), forces)


def _options(settings: Settings, guess: Mascons) -> dict[str, Any]:
    """The keywords of `fit_mascons`."""
    options = {key: settings[key] for key in ("estimate", "max_iterations") if key in settings}
    if "sigma_m" in settings:
        options["sigma"] = settings["sigma_m"]
    if "total_gm" in settings:
        options["total_gm"] = _KM**3 * checks.positive("total_gm", settings["total_gm"])
    if "center_of_mass" in settings:
        center = settings["center_of_mass"]
        if not isinstance(center, list) or len(center) != 3:
            raise ChebgravError(f"center_of_mass must be three numbers, in km; got {checks.shown(center)}")
        options["center_of_mass"] = [_in_si("center_of_mass", value) for value in center]
    prior = settings.get("prior", {})
    if isinstance(prior, Mapping):
        unit_like = {"masses": parameter_groups(guess)["masses"][0], "start_velocity": "vx"}
        prior = {
            key: checks.positive(f"the a priori sigma of {key}", value)
            * command_unit(unit_like.get(key) or key)[1]
            for key, value in prior.items()
        }
    return options | {"prior": prior}


def _checked_output(output: Path, inputs: list[Path]) -> Path:
    target = check_writable(output)
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise ChebgravError(f"the output {output} would overwrite one of the fit's own inputs")
    return output


@dataclass(frozen=True)
class Scenario:
    """A fit whose files have been read."""

    forces: Forces
    observations: tuple[list[Any], ...]  # for each arc
    starts: tuple[State | None, ...]
    options: Settings
    output: Path | None

    @classmethod
    def read(cls, path: PathLike, output: PathLike | None = None) -> "Scenario":
        """The fit of a file, whose paths count from its folder. `output` replaces its own."""
        settings, folder = read_toml(path), as_path(path).parent
        check_keys(path, settings, _KEYS, required=("masses", "arc"))
        with _within(path):
            guess = _masses(settings["masses"], folder)
            forces = Forces(guess, _body(settings), third_bodies=settings.get("third_bodies", ()))
            tables = (
                settings["arc"]
                if settings["arc"] and isinstance(settings["arc"], list)
                else [settings["arc"]]
            )
            arcs = []
            for number, table in enumerate(tables, 1):
                check_keys(f"arc {number}", table, _ARC_KEYS)
                with _within(f"arc {number}"):
                    arcs.append(_arc(table, forces, folder))
            options = _options(settings, guess)
            if output is None and "output" in settings:
                output = folder / as_path(settings["output"])
        inputs = [
            folder / as_path(table[key])
            for table in (settings["masses"], *tables)
            for key in table.keys() & ("file", "observations", "radii", "stations")
        ]
        target = None if output is None else _checked_output(as_path(output), [as_path(path), *inputs])
        observations, starts = zip(*arcs, strict=True)
        return cls(forces, observations, starts, options, target)

    def run(self) -> MasconFit:
        """Fit, and write the masses if that converges."""
        result = fit_mascons(self.observations, self.forces, self.starts, **self.options)
        if self.output and result.converged:
            result.mascons.write_csv(self.output)
        return result
