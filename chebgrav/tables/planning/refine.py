"""From a coarse plan to the exact cells of a table, by measuring the terms that each band would drop."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.tables.cells import Layout, Plan, Shell
from chebgrav.tables.planning import error_budget
from chebgrav.tables.planning.coarse import CoarsePlan, halves, make_coarse_plan
from chebgrav.tables.request import Request
from chebgrav.tables.terms import MAX_DEGREE, Terms

_CELLS_PER_JOB = 2000
_MOST_SUSPECTS = 200
_MOST_REFINEMENTS = 8  # of one shell
_MOST_SPLITS_BY_HAND = 2  # with the cell size fixed, thinner shells soon stop helping
_FINER_BANDS = 1.2


@dataclasses.dataclass(frozen=True)
class BandErrors:
    """How a band is cut, and the error that this leaves."""

    cells: int
    truncation: float  # the bound in its worst cell
    worst: int  # that cell's column
    errors: error_budget.Floats  # the bound with rounding, for each degree up to which terms may be float64


# measure(request, jobs) yields the result of each job in order. A job is the Chebyshev degree, the allowed
# truncation error, a shell and some of its bands. The builder supplies it, on threads or on a cluster.
Job = tuple[int, float, Shell, range]
Measure = Callable[[Request, list[Job]], Iterator[list[BandErrors]]]


class UnreachableToleranceError(ChebgravError):
    """The tolerance cannot be met with these cells and this degree."""

    @classmethod
    def of(cls, request: Request, degree: int, shell: Shell, bound: float) -> "UnreachableToleranceError":
        """The error for a shell whose cells may be off by `bound`."""
        height = request.model.radius * (1 / shell.q_inner - 1) / 1e3
        advice = "smaller cells, " if request.cell_size else ""
        advice += "a higher Chebyshev degree, " if degree < MAX_DEGREE else ""
        return cls(
            f"cells of {math.degrees(shell.band_height):.3g}° with Chebyshev degree {degree} may be off by "
            f"{bound:.2g} at {height:.0f} km, too much for the tolerance {request.tolerance:g}; "
            f"choose {advice}a looser tolerance or a higher lowest altitude"
        )


def _measure_shell(
    request: Request, degree: int, allowed: float, shell: Shell, measure: Measure
) -> Iterator[list[BandErrors]]:
    step = max(_CELLS_PER_JOB // shell.bands, 1)
    jobs = [
        (degree, allowed, shell, range(shell.bands)[at : at + step]) for at in range(0, shell.bands, step)
    ]
    return measure(request, jobs)


def _refined_shells(
    request: Request, coarse: CoarsePlan, allowed: float, measure: Measure, advance: Callable[[float], None]
) -> Iterator[tuple[Shell, list[BandErrors]]]:
    """Each shell from the bottom up with its bands, refined until the truncation is within `allowed`."""
    degree, by_hand = coarse.terms.degree, request.cell_size is not None
    waiting = [(shell, 0) for shell in reversed(coarse.shells)]
    while waiting:
        shell, depth = waiting.pop()
        share = 0 if depth else shell.square_cells / coarse.cells
        measured: list[BandErrors] = []
        for bands in _measure_shell(request, degree, allowed, shell, measure):
            measured += bands
            advance(share * len(bands) / shell.bands)
        bounds = np.array([band.truncation for band in measured])
        if np.all(bounds <= allowed):
            yield shell, measured
            continue
        if depth == (_MOST_SPLITS_BY_HAND if by_hand else _MOST_REFINEMENTS):
            raise UnreachableToleranceError.of(
                request, degree, shell, bounds.max() / error_budget.TRUNCATION_SHARE
            )
        finer = shell.bands if by_hand else math.ceil(shell.bands * _FINER_BANDS)
        # Narrower bands usually suffice, and cost fewer cells than a second shell.
        parts = (
            halves(shell, finer) if by_hand or depth % 3 == 2 else [dataclasses.replace(shell, bands=finer)]
        )
        waiting += [(part, depth + 1) for part in reversed(parts)]


def make_plan(
    request: Request,
    coarse: CoarsePlan,
    measure: Measure,
    advance: Callable[[float], None] = lambda share: None,
    safety_factor: float = 1.0,
) -> Plan:
    """The plan whose error bound is `safety_factor` times under the tolerance.

    `advance` is called with each fraction of the work as it is done.
    """
    allowed = error_budget.allowance(request) / safety_factor
    truncation = error_budget.TRUNCATION_SHARE * allowed
    try:
        refined = list(_refined_shells(request, coarse, truncation, measure, advance))
    except UnreachableToleranceError:
        if request.cell_size is None or request.chebyshev_degree or coarse.terms.degree == MAX_DEGREE:
            raise
        higher = make_coarse_plan(
            dataclasses.replace(request, chebyshev_degree=coarse.terms.degree + 2), safety_factor
        )
        return make_plan(request, higher, measure, safety_factor=safety_factor)

    measured = [band for _, shell_bands in refined for band in shell_bands]
    layout = Layout(
        np.array([refined[0][0].q_inner, *(shell.q_outer for shell, _ in refined)]),
        np.array([shell.bands for shell, _ in refined]),
        np.array([band.cells for band in measured]),
    )
    unused = [error_budget.model_degree(request, shell.q_inner)[1] for shell, _ in refined]
    errors = np.array([band.errors for band in measured]) + np.repeat(unused, layout.shell_bands)[:, None]
    degree = coarse.terms.degree
    leading = next((low for low in range(1, degree) if errors[:, low].max() <= allowed), degree)
    worst_cells = layout.first_cell[:-1] + np.array([band.worst for band in measured], np.int64)
    suspects = np.sort(worst_cells[np.argsort(-errors[:, leading], kind="stable")[:_MOST_SUSPECTS]])
    bound = float(errors[:, leading].max()) + request.tolerance - error_budget.allowance(request)
    return Plan(Terms(degree, leading), layout, bound, suspects)
