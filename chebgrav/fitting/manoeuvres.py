"""Before a fit across burns: which burns it has, and a start from the stretches between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chebgrav.errors import warn
from chebgrav.fitting.findings.linear_arc import Observed
from chebgrav.fitting.findings.review import changes_in
from chebgrav.fitting.first_guess import first_guess
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.positions import POSITION, Positions
from chebgrav.fitting.measurements.stack import Sigma
from chebgrav.fitting.solver.burn_parameters import Burns
from chebgrav.orbits.bodies import aligned_at
from chebgrav.orbits.burns import Burn
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch

_ENOUGH_ROWS = 6  # for a first guess


def found_burns(
    sets: Sequence[Observations], forces: Forces, epoch: Epoch, start: State | None, sigma: Sigma
) -> list[Burn]:
    """An impulse for each manoeuvre that the observations show."""
    findings = changes_in(Observed(sets, forces, epoch, sigma), start)[0]
    found = [finding.numbers for finding in findings if finding.kind == "manoeuvre"]
    if not found:
        warn("the observations show no manoeuvre, so no burn is estimated. To estimate one, give it (--burn)")
    return [Burn(each["seconds"], [each[f"delta_v_{kind}"] for kind in POSITION.kinds]) for each in found]


def estimating(burns: Burns, span: tuple[float, float]) -> Burns:
    """With those burns estimated that have observations on both sides; `span` is that of the observations."""
    inside = tuple(
        place for place, (first, last) in enumerate(burns.spans) if span[0] < last and first < span[1]
    )
    return replace(burns, estimated=inside)


def warn_of_unused(burns: Burns, span: tuple[float, float]) -> None:
    """Warn of the burns that lie wholly outside the `span` of the orbit."""
    for number, (first, last) in enumerate(burns.spans, 1):
        if last < span[0] or first > span[1]:
            warn(f"burn {number}, at {first:.9g} s from the epoch, lies outside the arc, so it is not made")


def guess_across(data: Positions, forces: Forces, epoch: Epoch, burns: Burns) -> tuple[State, int]:
    """As `first_guess`, from the first stretch without a burn that has enough positions."""
    if not burns.burns:
        return first_guess(data, forces, epoch)
    seconds = data.seconds + (data.epoch - epoch)
    begun, ended = (np.searchsorted(np.sort(ends), seconds) for ends in zip(*burns.spans, strict=True))
    counts = np.bincount(begun, begun == ended).clip(max=_ENOUGH_ROWS)
    rows = (begun == counts.argmax()) & ((begun == ended) | (not counts.any()))
    forces, lead = replace(forces, body=aligned_at(forces.body, epoch)), float(seconds[rows][0])
    state, spent = first_guess(data[rows], forces, epoch + lead)
    back = propagate(state, -lead, forces, burns=burns.dated(epoch), mass=burns.mass, impact="raise")
    return State(epoch, back.final.position, back.final.velocity), spent + back.evaluations
