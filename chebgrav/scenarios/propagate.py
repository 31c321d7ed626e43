"""The settings of `chebgrav propagate`, and the run that they describe."""

from dataclasses import replace

from chebgrav.errors import ChebgravError
from chebgrav.orbits.doubts import warn_of_doubts
from chebgrav.orbits.integrators.selection import DEFAULT_TOLERANCE, Integrator
from chebgrav.orbits.output import OEM, orbit_kind, row_count, write_csv, write_oem
from chebgrav.orbits.propagation import LONGEST_RUN, checked_starts, propagate
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.output_files import check_output, format_suffix
from chebgrav.scenarios.forces import FORCE_SETTINGS, forces_from
from chebgrav.scenarios.model import TOLERANCE
from chebgrav.scenarios.orbit import (
    CENTRAL_SETTINGS,
    EPHEMERIS,
    EVERY,
    INTEGRATOR,
    START_SETTINGS,
    STEP,
    central_body,
    central_field,
    start_epoch,
    start_from,
    wants_table,
)
from chebgrav.settings import (
    FORCE,
    HOUR,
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
STM = Switch("stm", "Also give the state transition matrix, in SI units.", off="--no-stm")
OUTPUT = Several(
    "output",
    "A file to write the orbit to: .oem or .csv, and then any of .gz, .bz2 and .xz.",
    each=File(written=True),
    short="-o",
)
NAME = Text("name", "The object's name in an OEM.", default="SATELLITE")

KEYS: Settings = (
    *START_SETTINGS,
    HOURS,
    *CENTRAL_SETTINGS,
    *FORCE_SETTINGS,
    replace(INTEGRATOR, resets=(STEP, INTEGRATOR_TOLERANCE)),
    STEP,
    INTEGRATOR_TOLERANCE,
    STM,
    OUTPUT,
    EVERY,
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


def propagate_scenario(values: Values) -> Trajectory:
    """Find or build the table, propagate the orbit that SETTINGS describe, and write the output files."""
    with within(values.file):
        epoch = start_epoch(values)
        _check_outputs(values)
        integrator = Integrator(values[INTEGRATOR], values.get(STEP), values.get(INTEGRATOR_TOLERANCE))
        field = central_field(values, epoch)
        body = central_body(values, field.gm)
        forces = forces_from(values, field, body, epoch, values.get(EPHEMERIS))
        start = start_from(values, body, field.gm)
    warn_of_doubts(forces, checked_starts(start, forces))
    if wants_table(values):
        from chebgrav.orbits.auto_table import table_covering

        forces = replace(forces, field=table_covering(start, values[HOURS], forces, values[TOLERANCE]))
    memory = _OUTPUT_MEMORY if values[OUTPUT] else 0
    orbit = propagate(start, values[HOURS], forces, values[STM], integrator=integrator, memory=memory)
    for path in values[OUTPUT]:
        if orbit_kind(path) is OEM:
            write_oem(path, orbit, values[EVERY], name=values[NAME], force=values[FORCE])
        else:
            write_csv(path, orbit, values[EVERY], force=values[FORCE])
    return orbit
