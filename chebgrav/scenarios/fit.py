"""The settings of `chebgrav fit`, and the fit that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from chebgrav.errors import ChebgravError
from chebgrav.fitting.force_file.file import KIND, ForceFile
from chebgrav.fitting.formats.station_files import read_stations
from chebgrav.fitting.measurements.registry import quantities
from chebgrav.fitting.orbit_fit import fit, starting_state
from chebgrav.fitting.result import FitResult
from chebgrav.fitting.solver.burn_parameters import Burns
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.varying_gravity import Summed
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.scenarios.forces import FIT_FORCE_SETTINGS, fit_forces_from
from chebgrav.scenarios.mission import BURNS, MASS, burns_from
from chebgrav.scenarios.observations import (
    CENTRE_OF_MASS,
    FILES,
    GUESS,
    HOURS,
    READER_SETTINGS,
    SKIP,
    STATIONS,
    TROPOSPHERE,
    first_time,
    given_start,
    observations_from,
)
from chebgrav.scenarios.orbit import (
    CENTRAL_SETTINGS,
    EPHEMERIS,
    INTEGRATOR,
    STEP,
    central_body,
    central_field,
    chooses_field,
    with_chosen_field,
)
from chebgrav.scenarios.start import EPOCH, STATE
from chebgrav.settings import File, Integer, NamedNumbers, Number, Several, Text, Values, read_settings
from chebgrav.text import PathLike, as_path, without_secrets

_RUNS_WITH_FORCE_FILE, _RUNS = 2.0, 5.0  # plain runs on the harmonics that cost as much as a fit

ESTIMATE = Several(
    "estimate",
    "What to estimate beside the state: cd, cr, empirical or one of its terms, biases, burns, default, or "
    "none. default is cd (in a high orbit, along), cr and four terms that vary once per revolution. burns "
    "are those of --burn, or else the manoeuvres that the observations show.",
    each=Text(),
    commas=True,
    repeatable=False,
    default="default",
)
SIGMA = Number(
    "sigma", "The sigma of each coordinate or range, in place of the file's.", unit="m", positive=True
)
SIGMA_RATE = Number(
    "sigma_rate", "The sigma of each range rate, in place of the file's.", unit="m/s", positive=True
)
SIGMA_ANGLE = Number(
    "sigma_angle", "The sigma of each angle, in place of the file's.", unit="degrees", positive=True
)
PIECEWISE = Number(
    "piecewise",
    "Estimate cd and the empirical terms anew for each interval of this length.",
    unit="hours",
    positive=True,
    metavar="HOURS",
)
PREDICT = Number(
    "predict",
    "Carry the orbit and its covariance on for this long, and compare it with any later observations.",
    unit="hours",
    positive=True,
    metavar="HOURS",
)
PRIOR = NamedNumbers(
    "prior",
    "The a priori sigma of a parameter, or of position or velocity, in SI units.",
    metavar="NAME=SIGMA",
    example="cr=0.1",
)
EDIT = Number("edit", "Leave out observations beyond this many sigmas.", low=1, default_text="keep all")
MAX_ITERATIONS = Integer("max_iterations", "Give up after this many iterations.", low=1, default=25)
REUSE = Number(
    "reuse",
    "Replay the field's high terms from the force file while the orbit stays this near; 0 for no force file.",
    unit="m",
    low=0,
    high=1e9,
    default_text="500, less around a smaller body; 0 with a table and no gravity that varies",
)
FORCE_FILE = File("force_file", "Keep the force file here for later fits.", written=True)

SETTINGS = (
    *(FILES, HOURS, SKIP, *READER_SETTINGS, TROPOSPHERE, CENTRE_OF_MASS, GUESS),
    replace(STATE, help="An inertial position and velocity to start from.", needs=EPOCH),
    replace(EPOCH, help="The time of --state and of the solution, such as 2024-01-01T12:00:00.", needs=STATE),
    *CENTRAL_SETTINGS,
    *FIT_FORCE_SETTINGS,
    replace(BURNS, help=f"{BURNS.help} Hours and seconds count from the arc's first observation."),
    replace(MASS, help="The spacecraft's mass at the epoch of the solution, which a thrust needs."),
    *(ESTIMATE, PIECEWISE, PREDICT, SIGMA, SIGMA_RATE, SIGMA_ANGLE, PRIOR, EDIT),
    *(MAX_ITERATIONS, INTEGRATOR, STEP, REUSE, FORCE_FILE),
)


def _replay_pays(forces: Forces) -> bool:
    """A table alone is evaluated about as fast as the file is replayed."""
    return isinstance(forces.field, Harmonics) or bool(Summed.of(forces.acting, forces.environment).parts)


def _force_file(values: Values, forces: Forces) -> ForceFile | None:
    path, reuse = values.get(FORCE_FILE), values.get(REUSE)
    if reuse == 0:
        if path:
            raise ChebgravError("--reuse 0 means no force file, so it does not go with --force-file")
        return None
    if path:
        from chebgrav.store.reader import kind_of
        from chebgrav.store.writer import check_target

        if (kind := kind_of(path)) not in (None, KIND):
            raise ChebgravError(f"{without_secrets(path)} holds a {kind}, not a force file")
        check_target(path, force=True)
        if kind:
            return ForceFile.open(path, reuse)
    elif reuse is None and not _replay_pays(forces):
        return None
    return ForceFile(reuse) if reuse else ForceFile.for_field(forces.field)


def fit_scenario(values: Values) -> tuple[FitResult, str]:
    """The fit that SETTINGS describe, and the reason for its field if that was chosen automatically."""
    integrator = Integrator(values[INTEGRATOR], values.get(STEP))
    ahead, stations = values.get(PREDICT) or 0.0, read_stations(values[STATIONS])
    by_path, whole = observations_from(values, stations, ahead)
    begin = first_time(sets := list(by_path.values()))
    burns, mass = Burns.after(begin, burns_from(values), None).dated(begin), values.get(MASS)
    field = central_field(values, begin)
    body = central_body(values, field.gm)
    forces = fit_forces_from(values, field, body, values.get(EPHEMERIS))
    force_file, given, reason = _force_file(values, forces), given_start(values, stations, forces, sets), ""
    if chooses_field(values):
        start = given or starting_state(sets, forces, Burns.after(begin, burns, mass))[0]
        ends = [data.epoch - start.epoch + t for data in sets for t in data.seconds[[0, -1]]]
        reach = max(min(ends), max(ends) + ahead, key=abs)
        runs = _RUNS_WITH_FORCE_FILE if force_file else _RUNS
        forces, reason = with_chosen_field(
            values, start, reach, forces, runs, integrator, burns=burns, mass=mass
        )
        if not (_replay_pays(forces) or REUSE in values or FORCE_FILE in values):
            force_file = None
    estimate = [name.lower() for name in values[ESTIMATE]]
    units = {"m": SIGMA, "m/s": SIGMA_RATE, "rad": SIGMA_ANGLE}
    sigmas = {unit: values[setting] for unit, setting in units.items() if setting in values}
    result = fit(
        sets,
        forces,
        given,
        estimate=[] if estimate == ["none"] else estimate,
        sigma={quantity.name: sigmas[quantity.unit] for quantity in quantities() if quantity.unit in sigmas},
        prior=values.get(PRIOR),
        edit=values.get(EDIT),
        force_file=force_file,
        integrator=integrator,
        max_iterations=values[MAX_ITERATIONS],
        piecewise=values.get(PIECEWISE),
        burns=burns,
        mass=mass,
        predict=ahead or None,
        later=whole if ahead else None,
    )
    files = (as_path(path).name for path in by_path)
    result = replace(
        result, inputs=tuple(f"{file}: {text}" for file, text in zip(files, result.inputs, strict=True))
    )
    return result, reason


def run_job(paths: Sequence[PathLike], flags: Mapping[str, object]) -> FitResult:
    """The fit that `chebgrav fit` makes of these files, with its flags given by name."""
    return fit_scenario(read_settings(SETTINGS, {FILES.name: list(paths), **flags}))[0]
