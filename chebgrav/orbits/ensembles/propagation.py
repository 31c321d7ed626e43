"""`propagate_ensemble`: checks what it is given, chooses the field, and has the jobs run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import shape_text, traits
from chebgrav.orbits.arguments import choice_in_any_case
from chebgrav.orbits.auto_table import can_tabulate, table_tolerance
from chebgrav.orbits.burns import Burn, FiniteBurn
from chebgrav.orbits.doubts import warn_of_doubts, warn_of_times
from chebgrav.orbits.ensembles.batches import run_batches
from chebgrav.orbits.ensembles.coverage import ensemble_field
from chebgrav.orbits.ensembles.fingerprint import fingerprint
from chebgrav.orbits.ensembles.grouping import batch_size
from chebgrav.orbits.ensembles.members import Members, checked_members, one_for_each
from chebgrav.orbits.ensembles.result import Ensemble
from chebgrav.orbits.ensembles.scenario import Results, Scenario
from chebgrav.orbits.event_search import checking_step
from chebgrav.orbits.events import Detector, checked_events
from chebgrav.orbits.force_model import Forces, note_starts
from chebgrav.orbits.integrators.selection import Integrator, as_integrator
from chebgrav.orbits.propagation import Burns, Events, checked_starts
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import EpochLike, Floats, Times, as_seconds
from chebgrav.sizes import free_memory, size_text
from chebgrav.tables.evaluation.evaluator import Evaluator
from chebgrav.tables.request import DaskClient, Resources
from chebgrav.text import PathLike

FIELDS = ("auto", "table", "harmonics", "exact")
MOST_TIMES = 1_000_000


def _stops(events: Any, members: Members, forces: Forces) -> tuple[Detector, ...]:
    detectors = checked_events(events)
    for event in detectors:
        if not event.stop:
            raise ChebgravError(
                f"an ensemble lists no events, so give {type(event).__name__} stop=True; or else propagate a "
                "list of states"
            )
        event._functions(forces.environment)
    checking_step(detectors, abs(members.durations).max())
    return detectors


def _times(given: Times, members: Members) -> Floats:
    """The times to keep, in the order of the run."""
    times = np.atleast_1d(as_seconds(given, None if np.ptp(members.starts) else members.epoch))
    if times.ndim > 1 or len(times) > MOST_TIMES:
        raise ChebgravError(f"times must be a list of at most {MOST_TIMES:,}; got the shape {times.shape}")
    low, high = min(members.durations.min(), 0.0), max(members.durations.max(), 0.0)
    if len(times) and low < 0 < high:
        raise ChebgravError("times need members that all run forward or all backward")
    for time in times[(times < low - 1e-6) | (times > high + 1e-6)][:1]:
        raise ChebgravError(
            f"times must lie within the run, from {low:.12g} to {high:.12g} s; got {time:.12g} s"
        )
    if (np.diff(abs(times)) <= 0).any():
        raise ChebgravError(
            "times must be in the order of the run, each further from its start than the last"
        )
    return times.clip(low, high)


def _labels(given: Any, count: int) -> dict[str, NDArray[Any]]:
    if not isinstance(given, Mapping):
        raise ChebgravError(f'labels must be a mapping such as {{"name": names}}; got {checks.shown(given)}')
    labels = {}
    for name, values in given.items():
        from chebgrav.orbits.ensembles.store import RESERVED

        if (
            not (isinstance(name, str) and name.isidentifier() and not name.startswith("_"))
            or name.lower() in RESERVED
        ):
            raise ChebgravError(
                f"a label needs a name like i_deg that is none of {', '.join(RESERVED)}; got "
                f"{checks.shown(name)}"
            )
        array = one_for_each(f"the label {name}", np.asarray(values), count)
        labels[name] = array.astype(float if array.dtype.kind in "fiub" else np.dtypes.StringDType())
    return labels


def _sound(members: Members, forces: Forces) -> Members:
    """The members that can start. If none can, the first one's fault is the error."""
    with np.errstate(all="ignore"):
        distance, speed = np.linalg.norm(members.vectors.reshape(-1, 2, 3), axis=2).T
    lowest = forces.environment.inner_radius
    if not (sound := (distance > lowest) & (distance < 1e18) & (speed < LIGHT_SPEED)).any():
        checked_starts(members.state(0), forces)
    return members if sound.all() or not sound.any() else members[sound]


def _warn_of_input(members: Members, forces: Forces) -> None:
    ends = members.starts + members.durations
    first, last = (members.epoch + float(way([members.starts, ends])) for way in (np.min, np.max))
    extremes = dict.fromkeys([0, int(members.starts.argmin()), int(members.starts.argmax())])
    note_starts(forces, starts := [members.state(member) for member in extremes])
    lowest = {name: float(values.min()) for name, values in members.parameters.items()}
    warn_of_doubts(forces.with_parameters(lowest), starts)
    warn_of_times(forces, first, last)
    members.schedule(0)  # which refuses a finite burn without a mass


def _about(forces: Forces, reason: str) -> dict[str, Any]:
    field, model = forces.field, traits(forces.field).model
    kind = type(field).__name__.lower()
    if isinstance(field, Evaluator):
        kind += " for {:g} to {:g} km".format(*(height / 1e3 for height in field.altitude))
    return {
        "body": forces.body.name,
        "gm": field.gm,
        "radius": forces.environment.radius,
        "field": f"{model.name} to degree {model.degree}, {kind}" if model else shape_text(field) or kind,
        "field_reason": reason,
        **({"shape": shape.name} if (shape := forces.environment.shape) else {}),
        "forces": [force.name for force in forces.acting],
    }


def propagate_ensemble(
    epoch: EpochLike | Sequence[EpochLike] | NDArray[np.datetime64],
    states: ArrayLike,
    duration: Times,
    forces: Forces,
    *,
    times: Times = (),
    parameters: Mapping[str, ArrayLike] | None = None,
    burns: Burns | Iterable[Sequence[Burn | FiniteBurn]] = (),
    mass: ArrayLike | None = None,
    events: Events = (),
    labels: Mapping[str, ArrayLike] | None = None,
    field: str = "auto",
    tolerance: float | None = None,
    integrator: Integrator | str = "auto",
    threads: int | None = None,
    client: DaskClient | None = None,
    path: PathLike | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Ensemble:
    """Propagate many states at once. A member that fails is recorded, with a warning, and the rest go on.

    epoch: the time of the states, or one for each.
    states: inertial positions and velocities, with the shape (N, 6).
    duration: in seconds, or the epoch at which to end; one for all, or one for each.
    forces: the central field and whatever else acts.
    times: the seconds from each member's start at which to keep its state, beside the final one.
    parameters: each member's value of some force parameters, such as {"cd": values}, or of "area_to_mass".
    burns: a list for all members, or a list of N lists.
    mass: in kg at the start; one for all, or one for each.
    events: those that end a member, such as Altitude(100e3, stop=True).
    labels: a number or a text for each member, by name. They go into the result, its store and its report.
    field: if the forces have Harmonics or a Polyhedron, "auto" takes one table for all members where that
        pays, "table" takes one in any case, and "harmonics" or "exact" none.
    tolerance: that table's largest error, as a share of GM/r²; None is 1e-12, or 1e-6 for a Polyhedron.
    integrator: as for `propagate`.
    threads: how many cores to use; None uses all.
    client: a dask.distributed.Client whose workers do the work.
    path: a folder for a zarr store that the results stream to. A stopped run resumes there.
    force: start anew at `path`, even if it holds another ensemble.
    progress: show a bar on stderr during a long run; by default, only on a terminal.
    """
    checked_starts([], forces)
    resources, integrator = Resources(threads, client, progress), as_integrator(integrator)
    members = checked_members(
        epoch, states, duration, forces, {} if parameters is None else parameters, burns, mass
    )
    scenario = Scenario(forces, integrator, _stops(events, members, forces), _times(times, members))
    names = _labels({} if labels is None else labels, len(members))
    field = choice_in_any_case("field", field, FIELDS)
    field, count = "harmonics" if field == "exact" else field, len(members)
    tolerance = table_tolerance(forces, tolerance)
    if path is not None:
        from chebgrav.orbits.ensembles import store

        store.check_store(path)
    elif force:
        raise ChebgravError("force is for an ensemble that goes to a store; give its path=")
    elif (nbytes := 48 * count * len(scenario.times)) and nbytes > (free := free_memory()) / 2:
        raise ChebgravError(
            f"the states at these times take {size_text(nbytes)}, and {size_text(free)} of memory is free; "
            "give a store for them (path=; -o NAME.zarr), or keep fewer times"
        )
    _warn_of_input(sound := _sound(members, forces), forces)
    size, said = batch_size(members, len(scenario.times)), dict[str, str]()
    if path is not None or client:
        accuracy = can_tabulate(forces) and field != "harmonics" and tolerance
        scenario.fingerprint = fingerprint(
            members, forces, scenario.events, scenario.times, integrator, names, accuracy, size
        )
    chosen, reason = ensemble_field(sound, forces, scenario.events, integrator, field, tolerance)
    scenario.forces = forces if chosen is forces.field else replace(forces, field=chosen)
    firsts, about = range(0, count, size), _about(scenario.forces, reason)

    if path is None:
        whole = Results.unfinished(count, len(scenario.times))
        with closing(run_batches(scenario, members, firsts, size, resources, said)) as batches:
            for first, batch in batches:
                whole.fill(np.arange(first, first + len(batch.codes)), batch)
        ensemble = Ensemble(
            epoch=members.epoch,
            starts=members.starts.copy(),
            initial=members.vectors,
            final=whole.final,
            seconds=whole.seconds,
            final_mass=whole.mass,
            times=scenario.times,
            states=whole.states,
            labels=names,
            errors=dict(sorted(whole.errors.items())),
            about=about,
            _codes=whole.codes,
            _outcomes=scenario.outcomes,
        )
    else:
        with store.writing(path, force, scenario, members, names, about, size) as writer:
            left = [first for first in firsts if not writer.is_finished(first)]
            with closing(run_batches(scenario, members, left, size, resources, said)) as batches:
                for first, batch in batches:
                    writer.write(first, batch)
            ensemble = Ensemble.open(path)
    for message in said.values():
        warn(message)
    for member, cause in list(ensemble.errors.items())[:1]:
        warn(
            f"{len(ensemble.errors):,} of {count:,} members failed, and their results are nan. Member "
            f"{member}: {cause}"
        )
    return ensemble
