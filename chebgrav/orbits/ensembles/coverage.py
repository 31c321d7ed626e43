"""The field for an ensemble: one table for all its members, if that pays."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.orbits.auto_table import Survey, can_tabulate, covering, survey
from chebgrav.orbits.burns import Burn, FiniteBurn
from chebgrav.orbits.ensembles.members import Members
from chebgrav.orbits.events import Detector
from chebgrav.orbits.field_choice import FieldChoice, weighed
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.selection import Conic, Integrator
from chebgrav.orbits.shape_choice import shape_field

_EVEN = 8  # members that are surveyed beside the extreme ones
_DOWN, _UP = 0.1, 0.5  # margins, as shares of the range that the survey finds; high cells cost little


def _size(burn: Burn | FiniteBurn) -> float:
    """A number that grows with the burn's effect."""
    return math.hypot(*burn.delta_v) if isinstance(burn, Burn) else math.hypot(*burn.thrust) * burn.duration


def _chosen(members: Members, gm: float) -> list[int]:
    """The members that are likely to go lowest and highest, and some from all through the ensemble."""
    periapsis, e = Conic.of(*members.vectors.T, gm=gm)
    apoapsis = periapsis * (1 + e) / np.maximum(1 - e, 1e-3)
    distinct = {id(own): own for own in members.burns}
    totals = {key: sum(map(_size, own)) for key, own in distinct.items()}
    burned = np.array([totals[id(own)] for own in members.burns])
    measures = [-periapsis, apoapsis, -apoapsis, abs(members.durations), burned]
    measures += [sign * each for each in members.parameters.values() for sign in (1, -1)]
    extremes = [np.argmax(each) for each in measures]
    # Steps of the golden ratio fall on no one line of a grid.
    return sorted({*map(int, extremes), *(int(k * 0.618034 % 1 * len(members)) for k in range(_EVEN))})


def _surveyed(
    members: Members, chosen: list[int], forces: Forces, model: Model, events: tuple[Detector, ...]
) -> Survey:
    distances = np.linalg.norm(members.vectors[:, :3], axis=1) - model.radius
    found = [Survey(float(distances.min()), float(distances.max()), [])]
    for member in chosen:
        mission = {"burns": members.burns[member], "mass": members.own_mass(member), "events": events}
        with suppress(Exception):  # the real run will record it
            job = [members.state(member)], members.durations[member], members.forces(member, forces), model
            found.append(survey(*job, **mission))
    low, high = min(each.low for each in found), max(each.high for each in found)
    below = _DOWN * min(high - low, max(low, 0.0))
    return Survey(low - below, high + _UP * (high - low), [orbit for each in found for orbit in each.orbits])


def ensemble_field(
    members: Members,
    forces: Forces,
    events: tuple[Detector, ...],
    integrator: Integrator,
    wanted: str,
    tolerance: float,
) -> FieldChoice:
    """The field that `propagate_ensemble` takes, for members whose starts are sound."""
    if wanted == "harmonics" or not can_tabulate(forces):
        return FieldChoice(forces.field, "")
    chosen = _chosen(members, forces.field.gm)
    jobs = [(members.state(member), float(members.durations[member])) for member in chosen]
    if not isinstance(forces.field, Harmonics):
        return FieldChoice(*shape_field(jobs, len(members) / len(chosen), forces, tolerance, wanted))
    model = forces.field.model
    surveyed = partial(_surveyed, members, chosen, forces, model, events)
    if wanted == "table":
        return FieldChoice(covering(model, surveyed(), tolerance), "")
    # A step that does not suit some member is that member's failure, and no reason to refuse the rest.
    method = "auto" if integrator.step else integrator
    return weighed(jobs, len(members) / len(chosen), forces, model, tolerance, method, surveyed)
