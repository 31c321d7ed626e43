"""Rounding a table's terms with what its plan leaves of the tolerance, so that they compress.

A term that is a whole multiple of a power of two ends in zero bits. Each term of a cell gets an equal part of
the error that the cell can spare, and the largest such step that keeps it near that part.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from chebgrav.tables.cells import Plan
from chebgrav.tables.planning import error_budget
from chebgrav.tables.request import Request

COMPRESSED_SHARE = 0.62  # of the cells' size; what is set aside for them on disk
_MOST_SHARE = 0.1  # of the tolerance
# A term seldom moves by the half step that it could, so larger steps are tried first. The last always fits.
_STEP_FACTORS = 4.4, 3.8, 3.2, 2.4, 0.99


def rounded_plan(request: Request, plan: Plan) -> Plan:
    """The plan of the `rounded_records`. It leaves none of the tolerance, so they are not rounded again."""
    return dataclasses.replace(plan, bound=max(plan.bound, request.tolerance))


def _spare(
    request: Request, plan: Plan, coefficients: error_budget.Floats, slopes: error_budget.Floats
) -> error_budget.Floats:
    """What each cell leaves of the tolerance. Most use far less of it for float32 than the worst one."""
    trailing = plan.terms.indices.sum(axis=1) > plan.terms.leading
    float32 = error_budget.FLOAT32_ROUNDING * np.linalg.norm(np.abs(coefficients * trailing) @ slopes, axis=1)
    left = error_budget.ROUNDING_SHARE * error_budget.allowance(request) - float32
    return np.minimum(np.maximum(left, request.tolerance - plan.bound), _MOST_SHARE * request.tolerance)


def rounded_records(
    request: Request, plan: Plan, start: int, records: NDArray[np.uint8]
) -> NDArray[np.uint8]:
    """A copy of the records of the cells from `start` on, rounded so that each cell keeps the tolerance."""
    if plan.bound >= request.tolerance:
        return records
    terms, result, done = plan.terms, np.empty_like(records), 0
    indices = terms.indices
    for shell, band, count, columns in plan.layout.spans(start, start + len(records)):
        rows = slice(done, done := done + len(columns))
        coefficients = terms.unpack(records[rows])
        slopes = error_budget.band_slopes(request, shell, band, count, indices)
        spare = _spare(request, plan, coefficients, slopes)
        safe_steps = 2 * spare[:, None] / (len(indices) * np.linalg.norm(slopes, axis=1))
        waiting = np.arange(len(columns))
        for factor in _STEP_FACTORS:
            steps = np.ldexp(0.5, np.frexp(factor * safe_steps[waiting])[1])
            rounded = np.rint(coefficients[waiting] / steps) * steps + 0.0  # no negative zeros
            fits = np.linalg.norm(np.abs(rounded - coefficients[waiting]) @ slopes, axis=1) <= spare[waiting]
            coefficients[waiting[fits]], waiting = rounded[fits], waiting[~fits]
        result[rows] = terms.pack(coefficients)
    return result
