"""The settings of `chebgrav ensemble`, and the run that they describe."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.ensembles.output import MEMBERS_CSV, write_members
from chebgrav.orbits.ensembles.propagation import MOST_TIMES, propagate_ensemble
from chebgrav.orbits.ensembles.result import Ensemble
from chebgrav.orbits.time import Floats
from chebgrav.output_files import check_output, format_suffix
from chebgrav.reports.ensemble_report import EnsembleReport
from chebgrav.reports.report import PAGE
from chebgrav.scenarios.forces import FORCE_SETTINGS
from chebgrav.scenarios.masses import given_tolerance
from chebgrav.scenarios.members import (
    GRID,
    MEMBER_SETTINGS,
    MEMBERS,
    SAMPLES,
    grid,
    listed,
    member_file,
    samples,
)
from chebgrav.scenarios.mission import BURNS, EVENT_NAMES, MASS, STOP, burns_from, stops_from
from chebgrav.scenarios.orbit import CENTRAL_SETTINGS, EVERY, FIELD
from chebgrav.scenarios.propagate import (
    HOURS,
    INTEGRATOR_SETTINGS,
    KEYS as ORBIT_KEYS,
    NAME,
    OUTPUT,
    REPORT,
    SCENARIO as ORBIT,
    integrator_and_forces,
)
from chebgrav.scenarios.start import (
    SATELLITE,
    SCALE,
    START_FILE_SETTINGS,
    START_SETTINGS,
    start_epoch,
    start_file,
    start_from,
)
from chebgrav.settings import FORCE, Settings, Values, within

if TYPE_CHECKING:
    from chebgrav.tables.request import DaskClient

_REPORT_TIMES, _REPORT_BYTES = (10, 200), 100e6  # of the states that are kept for a report alone

FLAGS: Settings = (
    *MEMBER_SETTINGS,
    *START_SETTINGS,
    *START_FILE_SETTINGS,
    HOURS,
    BURNS,
    MASS,
    replace(STOP, help=f"End a member at the first of these events: {EVENT_NAMES}."),
    *CENTRAL_SETTINGS,
    *FORCE_SETTINGS,
    *INTEGRATOR_SETTINGS,
    replace(
        OUTPUT,
        help="A .zarr store that the results stream to, and where a stopped run resumes; "
        "or a .csv file of the final states.",
    ),
    replace(
        EVERY,
        help="Also keep the states this far apart, in the store.",
        default=None,
        default_text="only the final ones",
    ),
    replace(REPORT, help="An HTML page to write, of the cloud, its growth, the lifetimes and any map."),
    replace(NAME, help="What a report calls the ensemble.", default="ENSEMBLE", default_text=""),
)
# So that any scenario of `propagate` serves, its other keys are known, and have no effect.
_UNUSED = tuple(replace(key, help="Only for propagate.") for key in ORBIT_KEYS if key not in FLAGS)
SETTINGS: Settings = (
    replace(ORBIT, keys=(*FLAGS, *_UNUSED)),
    *FLAGS,
    replace(FORCE, help="Start a store anew, and replace an output file even if it is of another kind."),
)


def _outputs(values: Values) -> tuple[str | None, list[str]]:
    """The store, if any, and the CSV files, once all outputs have been found fit to write."""
    tables = [path for path in values[OUTPUT] if format_suffix(path) == ".csv"]
    stores = [path for path in values[OUTPUT] if path not in tables]
    if stores[1:] or not all(path.lower().rstrip("/\\").endswith(".zarr") for path in stores):
        raise ChebgravError(
            f"an ensemble's outputs are one store named .zarr, and files named .csv; got {stores[-1]}"
        )
    for path in tables:
        check_output(path, MEMBERS_CSV, values[FORCE])
    if REPORT in values:
        check_output(values[REPORT], PAGE, values[FORCE])
    return next(iter(stores), None), tables


def _times(values: Values, count: int, has_store: bool) -> Floats:
    """A store's times must not depend on the report, or adding one would make it another ensemble."""
    duration, every = values[HOURS], values.get(EVERY)
    if every and (has_store or REPORT in values):
        if (rows := abs(duration) // every + 1) > MOST_TIMES:
            raise ChebgravError(
                f"a state every {every:g} s makes {rows:,.0f} times; the limit is {MOST_TIMES:,}"
            )
        return np.copysign(every * np.arange(rows), duration) + 0.0
    if every:
        warn(f"{values.label(EVERY)} has no effect without a .zarr output or a report")
    if SAMPLES in values and duration and (has_store or REPORT in values):
        return np.linspace(0, duration, int(np.clip(_REPORT_BYTES / (48 * count), *_REPORT_TIMES)) + 1)
    return np.empty(0)


def ensemble_scenario(values: Values, threads: int | None, client: "DaskClient | None") -> Ensemble:
    """Make the members that SETTINGS describe, propagate them, and write the output files."""
    with within(values.file):
        if not any(each in values for each in (SAMPLES, GRID, MEMBERS)):
            raise ChebgravError(
                f"an ensemble needs members: give {values.label(SAMPLES)}, {values.label(GRID)} or "
                f"{values.label(MEMBERS)}"
            )
        (store, tables), members = _outputs(values), member_file(values) if MEMBERS in values else None
        if members:
            values.refuse(f"with {values.label(MEMBERS)}", SATELLITE, SCALE)
        file = None if members else start_file(values)
        epoch = (members or file).epoch if members or file else start_epoch(values)  # type: ignore[union-attr]
        integrator, forces = integrator_and_forces(values, epoch)
        if members:
            drawn = listed(values, members, forces)
        else:
            start = file.state(forces) if file else start_from(values, forces.body, forces.field.gm)
            drawn = grid(values, forces) if GRID in values else samples(values, start, forces)
        burns, times = burns_from(values), _times(values, len(drawn.states), bool(store))
    ensemble = propagate_ensemble(
        drawn.epochs,
        drawn.states,
        values[HOURS],
        forces,
        times=times,
        parameters=drawn.parameters,
        burns=burns,
        mass=values.get(MASS) or drawn.mass,
        events=stops_from(values),
        labels=drawn.labels,
        field=values[FIELD],
        tolerance=given_tolerance(values),
        integrator=integrator,
        threads=threads,
        client=client,
        path=store,
        force=bool(store and values[FORCE]),
    )
    for path in tables:
        write_members(path, ensemble, force=values[FORCE])
    if REPORT in values:
        name = file.name if file and NAME not in values else values[NAME]
        EnsembleReport(ensemble, name, forces=forces).save(values[REPORT], force=values[FORCE])
    return ensemble
