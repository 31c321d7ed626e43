"""The settings that say which observations a fit has, and how to read them and any first guess."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.fitting.formats.common import read_head
from chebgrav.fitting.formats.element_sets import choose_set, element_sets
from chebgrav.fitting.formats.ephemeris import UNNAMED
from chebgrav.fitting.formats.read import PATHS, read_observations
from chebgrav.fitting.formats.registry import FileObservations
from chebgrav.fitting.measurements.angles import STELLAR
from chebgrav.fitting.measurements.laser import LIMITS, LaserRanges
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.stations import Stations
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.fitting.orbit_fit import fit
from chebgrav.fitting.start_files import own_state, row_at
from chebgrav.orbits.element_frames import FIXED
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.frames import frame_name
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.start import EPOCH, SATELLITE, SCALE, STATE
from chebgrav.settings import HOUR, Choice, File, Number, Several, Switch, Text, Values

_LONGEST = 1e7 * HOUR
_GUESS_ROWS = 200

FILES = Several(
    "files",
    "The observations: SP3, CCSDS OEM or TDM, STK, CPF, CRD, Horizons, GMAT or CSV.",
    each=File(),
    positional=True,
    required=True,
)
HOURS = Number("hours", "The length of the arc to fit.", unit="hours", positive=True, default_text="all")
SKIP = Number(
    "skip", "The time to leave out at the start.", unit="hours", low=0, high=_LONGEST / HOUR, default=0
)
STATIONS = Several(
    "stations",
    "A file of the stations: CSV or SINEX for their coordinates, SINEX for eccentricities, BLQ for ocean "
    "loading.",
    each=File(),
)
FRAME = Text(
    "frame",
    "The frame of positions or right ascensions, such as ITRF or TOD_FK5, in place of the file's.",
    metavar="NAME",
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
TROPOSPHERE = Switch(
    "troposphere",
    "Allow for the Earth's air in radio ranges and range rates. Elevations have that unless it is turned "
    "off.",
    off="--no-troposphere",
    default=None,
)
CENTRE_OF_MASS = Number(
    "centre_of_mass",
    "For laser ranges, how far the centre of mass lies behind the reflectors.",
    unit="m",
    low=LIMITS["centre_of_mass"][0],
    high=LIMITS["centre_of_mass"][1],
    metavar="METRES",
)
GUESS = File(
    "guess",
    "A file of positions, TLEs or OMMs to start from. Tracking needs this or --state.",
    excludes=(STATE,),
)


def first_time(sets: Sequence[FileObservations]) -> Epoch:
    return min(data.epoch + float(data.seconds[0]) for data in sets)


def read_file(path: str, values: Values, **instead: Any) -> FileObservations:
    """A file of observations, read as READER_SETTINGS say, but for the options given `instead`."""
    options: dict[str, Any] = {setting.name: values.get(setting) for setting in READER_SETTINGS}
    return read_observations(path, **options | instead)


def observations_from(
    values: Values, stations: Stations, ahead: float
) -> tuple[dict[str, FileObservations], list[FileObservations]]:
    """What each file has within the arc, by its path, and the whole of every file.

    A file that has nothing there is skipped, unless all are like that. That takes a warning, unless it
    begins within `ahead` seconds after the arc.
    """
    files, sets, reasons, spared = {}, {}, [], []
    options = {"troposphere": values.get(TROPOSPHERE), "centre_of_mass": values.get(CENTRE_OF_MASS)}
    for path in values[FILES]:
        try:
            files[path] = read_file(path, values, stations=stations, **options)
        except NoObservationsError as error:
            reasons.append(str(error))
    if not files:
        raise ChebgravError(". ".join(reasons))
    for setting, kind, what in (
        (TROPOSPHERE, Tracking, "radio tracking"),
        (CENTRE_OF_MASS, LaserRanges, "laser ranges"),
    ):
        if not any(isinstance(data, kind) for data in files.values()):
            values.refuse(f"without {what}", setting)
    begin, length = first_time(list(files.values())), min(values.get(HOURS) or _LONGEST, _LONGEST)
    for path, data in files.items():
        start = begin - data.epoch + values[SKIP]
        whole = start <= data.seconds[0] and data.seconds[-1] < start + length
        try:
            sets[path] = data if whole else data.between(start, start + length)
        except ChebgravError as error:
            reasons.append(f"{path}: {error}")
            if start + length < data.seconds[0] <= start + length + ahead:
                spared.append(reasons[-1])
    if not sets:
        raise ChebgravError(". ".join(reasons))
    for reason in (reason for reason in reasons if reason not in spared):
        warn(f"{reason}. That file is skipped")
    names = dict.fromkeys(data.name.upper() for data in sets.values() if isinstance(data, Positions))
    if len(names.keys() - {UNNAMED}) > 1:
        warn(f"the files name different satellites ({', '.join(names)}), which are fitted as one")
    return sets, list(files.values())


def _guess(values: Values, stations: Stations, sets: Sequence[FileObservations]) -> FileObservations:
    """The file of --guess. It takes the options of the observations where its own labels do not serve."""

    def read(**instead: Any) -> FileObservations:
        try:
            return read_file(values[GUESS], values, stations=stations, **instead)
        except NoObservationsError:  # its one satellite may go by another name than in the observations
            return read_file(values[GUESS], values, stations=stations, satellite=None, **instead)

    # Beside observations that have no frame, --frame can only be meant for this file.
    stellar = any(isinstance(data, Tracking) and np.isin(data.kind, STELLAR).any() for data in sets)
    frame = None if stellar or any(isinstance(data, Positions) for data in sets) else values.get(FRAME)
    if values[GUESS] not in values[FILES]:
        with suppress(ChebgravError):
            data = read(frame=frame, scale=None)
            if not isinstance(data, Positions) or data.frame == FIXED or frame_name(data.frame, quiet=True):
                return data
    return read()


def given_start(
    values: Values, stations: Stations, forces: Forces, sets: Sequence[FileObservations]
) -> State | None:
    if STATE in values:
        return State(values[EPOCH], values[STATE][:3], values[STATE][3:])
    if GUESS not in values:
        return None
    path, begin = values[GUESS], first_time(sets)
    if (elements := element_sets(path, read_head(path))) is not None:
        several = len({each.number or each.name for each in elements}) > 1
        chosen = choose_set(path, elements, values.get(SATELLITE) if several else None, begin)
        return State(*chosen.elements().at(begin), frame="TEME", body=forces.body)
    data = _guess(values, stations, sets)
    if not isinstance(data, Positions):
        raise ChebgravError(f"--guess needs a file of positions, and {values[GUESS]} holds tracking")
    if state := own_state(data, row := row_at(data, begin), forces.body):
        return state
    return fit(data[max(0, min(row, len(data) - _GUESS_ROWS)) :][:_GUESS_ROWS], forces).state
