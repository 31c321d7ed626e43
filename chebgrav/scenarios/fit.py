"""The settings of `chebgrav fit`, and the fit that they describe."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from chebgrav.errors import ChebgravError, warn
from chebgrav.fitting.force_file.file import KIND, ForceFile
from chebgrav.fitting.formats.common import read_head
from chebgrav.fitting.formats.element_sets import choose_set, element_sets
from chebgrav.fitting.formats.ephemeris import UNNAMED
from chebgrav.fitting.formats.read import PATHS, read_observations
from chebgrav.fitting.measurements.positions import BODY_FIXED, Positions
from chebgrav.fitting.measurements.registry import quantities
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.fitting.orbit_fit import fit, starting_state
from chebgrav.fitting.result import FitResult
from chebgrav.fitting.start_files import own_state, row_at
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.frames import frame_name
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.forces import FIT_FORCE_SETTINGS, fit_forces_from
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
from chebgrav.scenarios.start import EPOCH, SATELLITE, SCALE, STATE
from chebgrav.settings import (
    HOUR,
    Choice,
    File,
    Integer,
    NamedNumbers,
    Number,
    Several,
    Switch,
    Text,
    Values,
    read_settings,
)
from chebgrav.text import PathLike, without_secrets

_LONGEST = 1e7 * HOUR
_GUESS_ROWS = 200
_RUNS_WITH_FORCE_FILE, _RUNS = 2.0, 5.0  # plain runs on the harmonics that cost as much as a fit

FILES = Several(
    "files",
    "The observations: SP3, CCSDS OEM or TDM, STK, CPF, Horizons, GMAT or CSV.",
    each=File(),
    positional=True,
    required=True,
)
HOURS = Number("hours", "The length of the arc to fit.", unit="hours", positive=True, default_text="all")
SKIP = Number(
    "skip", "The time to leave out at the start.", unit="hours", low=0, high=_LONGEST / HOUR, default=0
)
STATIONS = File("stations", "A CSV file of the stations' coordinates.")
FRAME = Text(
    "frame", "The frame of the positions, such as ITRF or TOD_FK5, in place of the file's.", metavar="NAME"
)
ROUND_TRIP = Switch("round_trip", "Two-way ranges and rates are for the whole path, not half of it.")
RANGE_PATH = Choice(
    "range_path",
    "How much of its path a two-way range covers.",
    choices=PATHS,
    default_text="half for a distance, whole for a light time",
)
DOPPLER_PATH = Choice(
    "doppler_path", "How much of its path a two-way range rate covers.", choices=PATHS, default_text="half"
)
READER_SETTINGS = (SATELLITE, STATIONS, FRAME, SCALE, ROUND_TRIP, RANGE_PATH, DOPPLER_PATH)
GUESS = File(
    "guess",
    "A file of positions, TLEs or OMMs to start from. Ranges and rates need this or --state.",
    excludes=(STATE,),
)
ESTIMATE = Several(
    "estimate",
    "What to estimate beside the state: cd, cr, empirical or one of its terms, biases, default, or none. "
    "default is cd (in a high orbit, along), cr and four terms that vary once per revolution.",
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
    default_text="0 with a table, 500 with harmonics, less around a smaller body",
)
FORCE_FILE = File("force_file", "Keep the force file here for later fits.", written=True)

SETTINGS = (
    *(FILES, HOURS, SKIP, *READER_SETTINGS, GUESS),
    replace(STATE, help="An inertial position and velocity to start from.", needs=EPOCH),
    replace(EPOCH, help="The time of --state and of the solution, such as 2024-01-01T12:00:00.", needs=STATE),
    *CENTRAL_SETTINGS,
    *FIT_FORCE_SETTINGS,
    *(ESTIMATE, SIGMA, SIGMA_RATE, PRIOR, EDIT, MAX_ITERATIONS, INTEGRATOR, STEP, REUSE, FORCE_FILE),
)


def _first_time(sets: Sequence[Positions | Tracking]) -> Epoch:
    return min(data.epoch + float(data.seconds[0]) for data in sets)


def read_file(path: str, values: Values, **instead: Any) -> Positions | Tracking:
    """A file of observations, read as READER_SETTINGS say, but for the options given `instead`."""
    options: dict[str, Any] = {setting.name: values.get(setting) for setting in READER_SETTINGS}
    return read_observations(path, **options | instead)


def _observations(values: Values) -> list[Positions | Tracking]:
    """What each file has within the arc. One that has nothing is skipped, unless all are like that."""
    files, sets, reasons = {}, [], []
    for path in values[FILES]:
        try:
            files[path] = read_file(path, values)
        except NoObservationsError as error:
            reasons.append(str(error))
    if not files:
        raise ChebgravError(". ".join(reasons))
    begin, length = _first_time(list(files.values())), min(values.get(HOURS) or _LONGEST, _LONGEST)
    for path, data in files.items():
        start = begin - data.epoch + values[SKIP]
        whole = start <= data.seconds[0] and data.seconds[-1] < start + length
        try:
            sets.append(data if whole else data.between(start, start + length))
        except ChebgravError as error:
            reasons.append(f"{path}: {error}")
    if not sets:
        raise ChebgravError(". ".join(reasons))
    for reason in reasons:
        warn(f"{reason}. That file is skipped")
    names = dict.fromkeys(data.name.upper() for data in sets if isinstance(data, Positions))
    if len(names.keys() - {UNNAMED}) > 1:
        warn(f"the files name different satellites ({', '.join(names)}), which are fitted as one")
    return sets


def _guess(values: Values, sets: Sequence[Positions | Tracking]) -> Positions | Tracking:
    """The file of --guess. It takes the options of the observations where its own labels do not serve."""

    def read(**instead: Any) -> Positions | Tracking:
        try:
            return read_file(values[GUESS], values, **instead)
        except NoObservationsError:  # its one satellite may go by another name than in the observations
            return read_file(values[GUESS], values, satellite=None, **instead)

    # Beside tracking alone, --frame can only be meant for this file.
    frame = None if any(isinstance(data, Positions) for data in sets) else values.get(FRAME)
    if values[GUESS] not in values[FILES]:
        with suppress(ChebgravError):
            data = read(frame=frame, scale=None)
            if isinstance(data, Tracking) or data.frame == BODY_FIXED or frame_name(data.frame, quiet=True):
                return data
    return read()


def _given_start(values: Values, forces: Forces, sets: Sequence[Positions | Tracking]) -> State | None:
    if STATE in values:
        return State(values[EPOCH], values[STATE][:3], values[STATE][3:])
    if GUESS not in values:
        return None
    path, begin = values[GUESS], _first_time(sets)
    if (elements := element_sets(path, read_head(path))) is not None:
        several = len({each.number or each.name for each in elements}) > 1
        chosen = choose_set(path, elements, values.get(SATELLITE) if several else None, begin)
        return State(*chosen.elements().at(begin), frame="TEME", body=forces.body)
    data = _guess(values, sets)
    if not isinstance(data, Positions):
        raise ChebgravError(f"--guess needs a file of positions, and {values[GUESS]} holds tracking")
    if state := own_state(data, row := row_at(data, begin), forces.body):
        return state
    return fit(data[max(0, min(row, len(data) - _GUESS_ROWS)) :][:_GUESS_ROWS], forces).state


def _force_file(values: Values, forces: Forces) -> ForceFile | None:
    """On by default for harmonics only: a table is evaluated about as fast as the file is replayed."""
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
    elif reuse is None and not isinstance(forces.field, Harmonics):
        return None
    return ForceFile(reuse) if reuse else ForceFile.for_field(forces.field)


def fit_scenario(values: Values) -> tuple[FitResult, str]:
    """The fit that SETTINGS describe, and the reason for its field if that was chosen automatically."""
    integrator = Integrator(values[INTEGRATOR], values.get(STEP))
    sets = _observations(values)
    begin = _first_time(sets)
    field = central_field(values, begin)
    body = central_body(values, field.gm)
    forces = fit_forces_from(values, field, body, values.get(EPHEMERIS))
    force_file, given, reason = _force_file(values, forces), _given_start(values, forces, sets), ""
    if chooses_field(values):
        start = given or starting_state(sets, forces)[0]
        reach = max((data.epoch - start.epoch + t for data in sets for t in data.seconds[[0, -1]]), key=abs)
        runs = _RUNS_WITH_FORCE_FILE if force_file else _RUNS
        forces, reason = with_chosen_field(values, start, reach, forces, runs, integrator)
        if not (isinstance(forces.field, Harmonics) or REUSE in values or FORCE_FILE in values):
            force_file = None
    estimate = [name.lower() for name in values[ESTIMATE]]
    sigmas = {setting.unit: values[setting] for setting in (SIGMA, SIGMA_RATE) if setting in values}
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
    )
    return result, reason


def run_job(paths: Sequence[PathLike], flags: Mapping[str, object]) -> FitResult:
    """The fit that `chebgrav fit` makes of these files, with its flags given by name."""
    return fit_scenario(read_settings(SETTINGS, {FILES.name: list(paths), **flags}))[0]
