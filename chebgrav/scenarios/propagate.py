"""The settings of `chebgrav propagate`, and the run that they describe."""

from dataclasses import replace
from typing import NamedTuple

from chebgrav.errors import ChebgravError
from chebgrav.orbits.columns import GROUPS
from chebgrav.orbits.doubts import warn_of_doubts, warn_of_orbits
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import DEFAULT_TOLERANCE, Integrator
from chebgrav.orbits.output import OEM, orbit_kind, row_count, write_csv, write_oem
from chebgrav.orbits.propagation import LONGEST_RUN, checked_starts, propagate
from chebgrav.orbits.time import Epoch
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.output_files import check_output, format_suffix
from chebgrav.reports.orbit_report import OrbitReport
from chebgrav.reports.report import PAGE
from chebgrav.scenarios.forces import FORCE_SETTINGS, forces_from
from chebgrav.scenarios.mission import MASS, MISSION_SETTINGS, mission_from
from chebgrav.scenarios.orbit import (
    CENTRAL_SETTINGS,
    EPHEMERIS,
    EVERY,
    INTEGRATOR,
    STEP,
    central_body,
    central_field,
    with_chosen_field,
)
from chebgrav.scenarios.start import START_FILE_SETTINGS, START_SETTINGS, start_epoch, start_file, start_from
from chebgrav.settings import (
    FORCE,
    HOUR,
    Choice,
    File,
    Number,
    Settings,
    SettingsFile,
    Several,
    Switch,
    Text,
    Values,
    within,
)

_OUTPUT_MEMORY = 256e6  # bytes of the trajectory kept for the output files
_STM_RUNS = 1.5  # plain runs that cost as much as one with the transition matrix

HOURS = Number(
    "hours",
    "The duration. A negative one propagates backward.",
    unit="hours",
    low=-LONGEST_RUN / HOUR,
    high=LONGEST_RUN / HOUR,
    default=24,
)
INTEGRATOR_TOLERANCE = Number(
    "integrator_tolerance",
    "The relative error allowed in each step of dop853.",
    low=1e-16,
    high=1e-3,
    default_text=f"{DEFAULT_TOLERANCE:g}",
    excludes=(STEP,),
)
INTEGRATOR_SETTINGS = (replace(INTEGRATOR, resets=(STEP, INTEGRATOR_TOLERANCE)), STEP, INTEGRATOR_TOLERANCE)
STM = Switch("stm", "Also give the state transition matrix, in SI units.", off="--no-stm")
OUTPUT = Several(
    "output",
    "A file to write the orbit to: .oem or .csv, and then any of .gz, .bz2 and .xz.",
    each=File(written=True),
    short="-o",
)
COLUMNS = Several("columns", "More columns for a CSV file.", each=Choice(choices=GROUPS), commas=True)
REPORT = File(
    "report", "An HTML page to write, of the altitude, ground track, elements and events.", written=True
)
NAME = Text(
    "name",
    "The object's name in an OEM and a report.",
    default="SATELLITE",
    default_text="that in the start's file, or SATELLITE",
)

KEYS: Settings = (
    *START_SETTINGS,
    *START_FILE_SETTINGS,
    HOURS,
    *MISSION_SETTINGS,
    *CENTRAL_SETTINGS,
    *FORCE_SETTINGS,
    *INTEGRATOR_SETTINGS,
    STM,
    OUTPUT,
    EVERY,
    COLUMNS,
    REPORT,
    NAME,
)
SCENARIO = SettingsFile(
    "scenario",
    "A TOML file whose keys are these options, written as spin_period. Flags override it.",
    keys=KEYS,
)
SETTINGS: Settings = (SCENARIO, *KEYS, FORCE)


def _check_outputs(values: Values) -> None:
    for path in values[OUTPUT]:
        if format_suffix(path) not in (".oem", ".csv"):
            raise ChebgravError(f"an output file must be named .oem or .csv, and then any .gz; got {path}")
        check_output(path, orbit_kind(path), values[FORCE])
        row_count(values[HOURS], values[EVERY])
    if all(orbit_kind(path) is OEM for path in values[OUTPUT]):
        values.refuse("without an output file that is named .csv", COLUMNS)
    if "mass" in values[COLUMNS] and MASS not in values:
        raise ChebgravError(f"the column of mass needs {values.label(MASS)}")
    if REPORT in values:
        check_output(values[REPORT], PAGE, values[FORCE])


def integrator_and_forces(values: Values, epoch: Epoch) -> tuple[Integrator, Forces]:
    """Those of INTEGRATOR_SETTINGS, CENTRAL_SETTINGS and FORCE_SETTINGS, for a start at `epoch`."""
    integrator = Integrator(values[INTEGRATOR], values.get(STEP), values.get(INTEGRATOR_TOLERANCE))
    field = central_field(values, epoch)
    body = central_body(values, field.gm)
    return integrator, forces_from(values, field, body, epoch, values.get(EPHEMERIS))


class Propagated(NamedTuple):
    """What a scenario gave."""

    orbit: Trajectory
    start_frame: str | None  # that of the file which gave the start, if one did
    field_reason: str  # why the field was chosen, if it was chosen automatically


def propagate_scenario(values: Values) -> Propagated:
    """Choose the field, propagate the orbit that SETTINGS describe, and write the output files."""
    with within(values.file):
        file = start_file(values)
        epoch = file.epoch if file else start_epoch(values)
        _check_outputs(values)
        integrator, forces = integrator_and_forces(values, epoch)
        start = file.state(forces) if file else start_from(values, forces.body, forces.field.gm)
        mission = mission_from(values)
    warn_of_doubts(forces, checked_starts(start, forces))
    runs, duration = _STM_RUNS if values[STM] else 1, values[HOURS]
    forces, reason = with_chosen_field(values, start, duration, forces, runs, integrator, **mission)
    memory = _OUTPUT_MEMORY if values[OUTPUT] or REPORT in values else 0
    orbit = propagate(start, duration, forces, values[STM], integrator=integrator, memory=memory, **mission)
    warn_of_orbits([orbit])
    name, force = file.name if file and NAME not in values else values[NAME], values[FORCE]
    for path in values[OUTPUT]:
        if orbit_kind(path) is OEM:
            write_oem(path, orbit, values[EVERY], name=name, force=force)
        else:
            write_csv(path, orbit, values[EVERY], columns=values[COLUMNS], force=force)
    if REPORT in values:
        OrbitReport(orbit, name).save(values[REPORT], force=force)
    return Propagated(orbit, file.frame if file else None, reason)
