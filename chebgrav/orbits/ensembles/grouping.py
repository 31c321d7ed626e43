"""Dividing an ensemble into batches, which are stored together, and those into jobs.

The division depends on the members alone, so any number of threads or workers gives the same bits.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chebgrav.orbits.burns import FiniteBurn
from chebgrav.orbits.ensembles.block_equations import WIDEST
from chebgrav.orbits.ensembles.members import Indices, Members
from chebgrav.orbits.ensembles.scenario import Job, Window
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.integrators.gauss_jackson import STABLE_ANGLE
from chebgrav.orbits.integrators.selection import Conic, Integrator, fixed_step, has_natural_step, is_steady
from chebgrav.orbits.propagation import MOST_STEPS
from chebgrav.orbits.rotation.attitude import SteadySpin
from chebgrav.orbits.time import DAY, Epoch, Floats

_BATCH_SECONDS = 2**15 * DAY  # of all its members, which is about half a minute of computing
_BATCH_BYTES = 64e6
_SMALLEST_BATCH, _LARGEST_BATCH = 64, 4096
_FEWEST_JOBS, _NARROWEST = 4, 24  # a small group is split, down to this width, so that threads share it
_ALONE = 4  # members in a job that takes them one by one
_SHORTEST_WINDOW = 30 * DAY


def batch_size(members: Members, times: int) -> int:
    """How many consecutive members make a batch: the most that a stopped run can lose on each thread."""
    by_work = np.clip(_BATCH_SECONDS / max(abs(members.durations).max(), 1), _SMALLEST_BATCH, _LARGEST_BATCH)
    return 2 ** int(math.log2(max(min(by_work, _BATCH_BYTES / (48 * times + 1)), 1)))


def lock_steps(epoch: Epoch, vectors: Floats, forces: Forces, integrator: Integrator) -> Floats:
    """The fixed step of each state, as `choose_integrator` gives it; or 0 for one that must go alone."""
    steps, gm = np.zeros(len(vectors)), forces.field.gm
    if integrator.method == "dop853" or (integrator.method == "auto" and not has_natural_step(forces)):
        return steps
    # A block has one value of each parameter for each member, and its body is a spheroid.
    if forces.piecewise or forces.environment.shape:
        return steps
    with np.errstate(all="ignore"):  # a state that makes no orbit is not steady
        conics = Conic.of(*vectors.T, gm=gm)
        steady = is_steady(epoch, forces, conics) & (conics.periapsis > 0)
    conics = Conic(*(each[steady] for each in conics))
    step = integrator.step or fixed_step(forces, conics)
    steps[steady] = step * (step <= STABLE_ANGLE / conics.rate(gm))
    return steps


def _burn_keys(members: Members) -> list[Any]:
    """Columns that are equal among members whose burns begin and end at the same seconds."""
    if not any(members.burns):
        return []
    numbers: dict[tuple[Any, ...], int] = {(): 0}
    distinct = {id(own): own for own in members.burns}
    patterns = {
        key: tuple((burn.time, isinstance(burn, FiniteBurn) and burn.duration) for burn in own)
        for key, own in distinct.items()
    }
    by_id = {key: numbers.setdefault(pattern, len(numbers)) for key, pattern in patterns.items()}
    keys = np.array([by_id[id(own)] for own in members.burns])
    is_dated = np.array([any(isinstance(time, Epoch) for time, _ in pattern) for pattern in numbers])
    return [keys, members.starts * is_dated[keys], members.durations * (keys > 0)]


def _runs(keys: Floats, order: Indices) -> list[Indices]:
    """`order`, split wherever a key changes."""
    return np.split(order, np.flatnonzero((np.diff(keys[:, order]) != 0).any(axis=0)) + 1)


def jobs_of(members: Members, forces: Forces, integrator: Integrator) -> Iterator[tuple[Indices, Job]]:
    """The jobs of one batch, each with the places of its members."""
    starts, vectors, durations = members.starts, members.vectors, members.durations
    steps = lock_steps(members.epoch, vectors, forces, integrator)
    steps[steps * MOST_STEPS < abs(durations)] = 0.0
    # A spin that has no epoch of its own begins anew at each start.
    spin = forces.body.orientation
    apart = isinstance(spin, SteadySpin) and spin.epoch is None
    windows = starts if apart else starts // max(_SHORTEST_WINDOW, abs(durations).max())
    with np.errstate(all="ignore"):
        by_force = [force.member_keys(starts, vectors) for force in members.forces(0, forces).acting]
        # Members of like energy stay together, and so share the cells of a table.
        distances = np.linalg.norm(vectors[:, :3], axis=1)
        energy = np.sum(vectors[:, 3:] ** 2, axis=1) / 2 - forces.field.gm / distances
    keys = np.array(np.broadcast_arrays(*by_force, *_burn_keys(members), durations < 0, steps), float)
    keys *= steps > 0
    for within in _runs(windows[None], np.lexsort([energy, starts, *keys, windows])):
        origin = float(starts[within[0]])
        ends = np.concatenate([starts[within], starts[within] + durations[within]]) - origin
        window = Window(members.epoch + origin, float(ends.min()), float(ends.max()))
        for group in _runs(keys, within):
            step, count = float(steps[group[0]]), len(group)
            blocks = max(-(-count // WIDEST), min(_FEWEST_JOBS, count // _NARROWEST))
            for rows in np.array_split(group, blocks if step else -(-count // _ALONE)):
                yield rows, Job(members[rows], window, step)
