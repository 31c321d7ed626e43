"""Running one job of an ensemble, on a thread or on a worker."""

import math

import numpy as np

from chebgrav.errors import ChebgravError, gathered_warnings
from chebgrav.orbits.doubts import warn_of_burns
from chebgrav.orbits.ensembles.lock_step import Leaver, LockStep
from chebgrav.orbits.ensembles.scenario import COMPLETED, FAILED, Job, Results, Scenario, Window, impact_name
from chebgrav.orbits.force_model import problem_for
from chebgrav.orbits.integration import Integration, StepTooLong
from chebgrav.orbits.integrators.gauss_jackson import REACH
from chebgrav.orbits.integrators.selection import choose_integrator
from chebgrav.orbits.propagation import check_start, check_steps
from chebgrav.orbits.time import DAY
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.text import one_line

_LONGEST_REPEAT = 3 * DAY  # a member that leaves its block by then starts again, and so equals its single run
_MEMORY = 32e6


def _orbit(scenario: Scenario, job: Job, leaver: Leaver) -> Trajectory:
    """One member on its own, from its start or from where it left its block."""
    (member, seconds, vector), members, wanted = leaver, job.members, scenario.integrator
    start, forces = members.state(member), members.forces(member, scenario.forces)
    duration = float(members.durations[member])
    check_start(start, forces)
    schedule = members.schedule(member) if members.burns[member] or members.own_mass(member) else None
    warn_of_burns(schedule)
    problem = problem_for(forces, start, duration, burns=schedule).between(seconds, duration)
    chosen = choose_integrator(start, forces, "dop853" if seconds else wanted)
    memory = _MEMORY if len(scenario.times) else 0.0
    while True:
        check_steps(chosen, duration)
        if seconds:
            series = scenario.series(job.window, 0.0, start.epoch)
        else:  # those of its single run: with any others, adaptive steps would differ
            own = Window(start.epoch, min(duration, 0.0), max(duration, 0.0))
            series = scenario.tabulated(own, (REACH + 1) * (chosen.step or 0.0))
        run = Integration(problem, forces, series, scenario.events, wanted, chosen, memory, scenario.report)
        try:
            return run.trajectory(vector.copy() if seconds else None)
        except StepTooLong as failure:
            chosen = failure.better


def _alone(scenario: Scenario, job: Job, results: Results, leaver: Leaver) -> None:
    member, times = leaver.member, scenario.times
    if (
        abs(leaver.seconds) <= _LONGEST_REPEAT
        or scenario.integrator.method != "auto"
        or not np.isfinite(leaver.vector).all()
    ):
        scenario.report(-abs(leaver.seconds))
        leaver = leaver._replace(seconds=0.0)
    own = abs(times) > abs(leaver.seconds) if leaver.seconds else np.ones(len(times), bool)
    results.states[member, own] = np.nan
    try:
        orbit = _orbit(scenario, job, leaver)
        own &= abs(times) <= abs(orbit.duration)
        if own.any():
            results.states[member, own] = orbit.vectors(times[own])
        results.final[member], results.seconds[member] = orbit.final.vector, orbit.duration
        results.mass[member] = orbit.final_mass or math.nan
    except Exception as error:  # a user's own function may raise anything
        kind = "" if isinstance(error, ChebgravError) else f"{type(error).__name__}: "
        results.codes[member], results.errors[member] = FAILED, one_line(f"{kind}{error}")[:1000]
        return
    ending = impact_name(orbit.impact) if orbit.impact else orbit.stopped_by
    results.codes[member] = scenario.outcomes.index(ending) if ending else COMPLETED


def run_job(scenario: Scenario, job: Job) -> Results:
    """The results of a job's members, with the warnings that they gave."""
    results = Results.unfinished(len(job.members), len(scenario.times))
    with gathered_warnings() as said:
        if job.step:
            (block := LockStep(scenario, job, results)).run()
            leavers = block.leavers
        else:
            leavers = [Leaver(member, 0.0, vector) for member, vector in enumerate(job.members.vectors)]
        for leaver in leavers:
            _alone(scenario, job, results, leaver)
    scenario.report(float(np.sum(abs(job.members.durations) - abs(np.nan_to_num(results.seconds)))))
    results.warnings = list(dict.fromkeys(said))
    return results
