"""The settings of `chebgrav mascons`, and the fit of masses that they describe."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.radii import Radii
from chebgrav.mascons.estimation import fit_mascons, parameter_groups
from chebgrav.mascons.field import Mascons
from chebgrav.mascons.files import MASSES_CSV
from chebgrav.mascons.raney import FourMass, ThreeMass, TwoMass
from chebgrav.mascons.result import MasconFit, command_unit
from chebgrav.orbits.bodies import BODIES, Body
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import State
from chebgrav.output_files import check_output
from chebgrav.scenarios.bodies import BODY, SPIN_EPOCH, SPIN_PERIOD, SPIN_SETTINGS, spinning_body
from chebgrav.scenarios.fit import MAX_ITERATIONS, SIGMA
from chebgrav.scenarios.forces import FORCE_SETTINGS, forces_from
from chebgrav.scenarios.model import RADIUS
from chebgrav.scenarios.observations import FRAME, READER_SETTINGS, read_file
from chebgrav.scenarios.start import START_SETTINGS, start_from
from chebgrav.settings import (
    FORCE,
    Choice,
    File,
    NamedNumbers,
    Number,
    Section,
    Setting,
    Settings,
    SettingsFile,
    Several,
    Text,
    Values,
    Vector,
    numbers,
    within,
)
from chebgrav.text import as_path

_MODELS = {"two-mass": TwoMass, "three-mass": ThreeMass, "four-mass": FourMass}

MASS_FILE = File("file")
MASS_UNIT = Choice("unit", choices=("km", "m"))
MASS_MODEL = Choice("model", choices=_MODELS)


@cache
def _parameters(model: str) -> tuple[Number, ...]:
    """A setting for each argument of one of _MODELS."""
    return tuple(
        Number(name, unit=command_unit(name)[0].replace("°", "degrees"), required=each.default is each.empty)
        for name, each in inspect.signature(_MODELS[model]).parameters.items()
    )


class _Masses(Setting[Values]):
    """The table [masses], whose keys depend on its model."""

    def read(self, label: str, value: Any, folder: Path | None) -> Values:
        if not isinstance(value, Mapping) or (MASS_FILE.name in value) == (MASS_MODEL.name in value):
            raise ChebgravError(f"[{label}] needs either a file or a model ({', '.join(_MODELS)})")
        if MASS_FILE.name in value:
            others: Settings = (MASS_UNIT, RADIUS)
        else:
            others = _parameters(MASS_MODEL.read(MASS_MODEL.name, value[MASS_MODEL.name], folder))
        return Section(keys=(MASS_FILE, MASS_MODEL, *others)).read(f"[{label}]", value, folder)


MASSES = _Masses(
    "masses",
    f"The first guess: a CSV file with its unit, or a model ({', '.join(_MODELS)}) with its parameters.",
    required=True,
)
OBSERVATIONS = File("observations")
RADII = File("radii")
# The key `frame` is that of the start.
_READER_KEYS = [
    replace(each, key="observations_frame") if each == FRAME else each for each in READER_SETTINGS
]
ARCS = Several(
    "arc",
    "One table for each orbit: observations (read as by fit) or radii, and any start as for "
    "propagate (epoch, state or elements, frame).",
    each=Section("arc", keys=(OBSERVATIONS, RADII, *_READER_KEYS, *START_SETTINGS)),
    required=True,
)
SURFACE = Number(
    "surface", "The distance from the centre at which an orbit ends.", unit="km", low=0, needs=SPIN_PERIOD
)
ESTIMATE = Several(
    "estimate",
    "What to estimate: masses, positions, state, or parameters by name.",
    each=Text(),
    default="masses",
)
TOTAL_GM = Number("total_gm", "The GM that the masses must sum to.", unit="km³/s²", positive=True)
CENTER_OF_MASS = Vector(
    "center_of_mass", "The centre of mass that the masses must keep.", parts=numbers("km", "x", "y", "z")
)
PRIOR = NamedNumbers(
    "prior",
    "A priori sigmas, each in its parameter's unit: by name, or for masses, positions, start_position and "
    "start_velocity.",
)
OUTPUT = File("output", "A CSV file to write the fitted masses to.", short="-o", written=True)

KEYS: Settings = (
    *(MASSES, ARCS, replace(BODY, default_text=""), *SPIN_SETTINGS, SURFACE),
    *FORCE_SETTINGS,
    *(ESTIMATE, TOTAL_GM, CENTER_OF_MASS, PRIOR),
    replace(SIGMA, key="sigma_m"),
    replace(MAX_ITERATIONS, default=100),
    OUTPUT,
)
SCENARIO = SettingsFile("scenario", "A TOML file with the keys below.", keys=KEYS, required=True)
SETTINGS = (SCENARIO, SPIN_PERIOD, SPIN_EPOCH, OUTPUT, FORCE)


def _first_guess(masses: Values) -> Mascons:
    if MASS_FILE in masses:
        return Mascons.read_csv(masses[MASS_FILE], unit=masses.get(MASS_UNIT), radius=masses.get(RADIUS))
    model = masses[MASS_MODEL]
    return _MODELS[model](**{each.name: masses[each] for each in _parameters(model) if each in masses})


def _body(values: Values) -> Body:
    if SPIN_PERIOD in values:
        return spinning_body(values, values.get(SURFACE))
    if BODY not in values:
        raise ChebgravError("give either spin_period, in hours (0 for a body at rest), or body")
    return BODIES[values[BODY]]


def _observations(arc: Values) -> list[Observations]:
    sets: list[Observations] = []
    if path := arc.get(OBSERVATIONS):
        sets.append(read_file(path, arc))
    if path := arc.get(RADII):
        sets.append(Radii.read_csv(path))
    if not sets:
        raise ChebgravError("it needs a file of observations or of radii")
    return sets


def _prior(values: Values, guess: Mascons) -> dict[str, float]:
    """The a priori sigmas in SI units. That of a group has the unit of its members."""
    member = {"masses": parameter_groups(guess)["masses"][0], "start_velocity": "vx"}
    return {
        name: checks.positive(f"the a priori sigma of {name}", sigma)
        * command_unit(member.get(name, name))[1]
        for name, sigma in (values.get(PRIOR) or {}).items()
    }


@dataclass(frozen=True)
class Scenario:
    """A fit whose files have been read."""

    values: Values
    forces: Forces
    observations: list[list[Observations]]  # for each arc
    starts: list[State | None]
    prior: dict[str, float]
    output: Path | None

    @classmethod
    def of(cls, values: Values) -> "Scenario":
        """The fit that SETTINGS describe."""
        with within(values.file):
            guess, body = _first_guess(values[MASSES]), _body(values)
            observations, starts = [], []
            for number, arc in enumerate(values[ARCS], 1):
                with within(f"arc {number}"):
                    observations.append(_observations(arc))
                    has_start = any(setting in arc for setting in START_SETTINGS)
                    starts.append(start_from(arc, body, guess.gm) if has_start else None)
            if not observations:
                raise ChebgravError("a fit needs at least one [[arc]]")
            forces = forces_from(values, guess, body, observations[0][0].epoch)
            prior = _prior(values, guess)
        if output := as_path(values[OUTPUT]) if OUTPUT in values else None:
            check_output(values[OUTPUT], MASSES_CSV, values[FORCE])
        return cls(values, forces, observations, starts, prior, output)

    def run(self) -> MasconFit:
        """Fit, and write the masses if that converges."""
        result = fit_mascons(
            self.observations,
            self.forces,
            self.starts,
            estimate=[name.lower() for name in self.values[ESTIMATE]],
            total_gm=self.values.get(TOTAL_GM),
            center_of_mass=self.values.get(CENTER_OF_MASS),
            prior=self.prior,
            sigma=self.values.get(SIGMA),
            max_iterations=self.values[MAX_ITERATIONS],
        )
        if self.output and result.converged:
            result.mascons.write_csv(self.output, force=self.values[FORCE])
        return result
