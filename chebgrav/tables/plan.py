"""Everything about a table but its coefficients."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chebgrav.tables.cells import Layout
from chebgrav.tables.terms import Terms


@dataclass(frozen=True, eq=False)
class Plan:
    """The exact cells of a table, and a bound on their error."""

    terms: Terms
    layout: Layout
    bound: float  # on the error anywhere, in the tolerance's units, from what is dropped and rounded
    suspects: NDArray[np.int64]  # the cells with the largest bounds, which every check visits

    @property
    def nbytes(self) -> int:
        """The size of the coefficients."""
        return self.layout.cells * self.terms.record_bytes
