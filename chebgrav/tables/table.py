"""The table that users hold."""

from typing import Any

from chebgrav.tables.evaluator import Evaluator
from chebgrav.tables.plan import Plan
from chebgrav.tables.records import Records
from chebgrav.tables.request import DEFAULT_TOLERANCE, Request
from chebgrav.tables.verification import DEFAULT_POINTS, Check, verify


class Table(Evaluator):
    """A field summed from Chebyshev cells. Get one from `build`, `open` or `cached`."""

    def __init__(
        self, request: Request, plan: Plan, records: Records, check: Check, outside: str = "harmonics"
    ) -> None:
        super().__init__(request, plan, records, outside)
        self.check = check  # what the build measured

    @classmethod
    def build(
        cls,
        model: Any,
        altitude: tuple[float, float],
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        cell_size: float | None = None,
        chebyshev_degree: int | None = None,
        outside: str = "harmonics",
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Table":
        """Tabulate a Model or a MagneticField between two altitudes (m) above its radius."""
        from chebgrav.tables.build import build

        request = Request.of(
            model, altitude, tolerance, cell_size=cell_size, chebyshev_degree=chebyshev_degree
        )
        return cls(request, *build(request, threads, progress), outside)

    @property
    def nbytes(self) -> int:
        """The size of the cells."""
        return self.plan.nbytes

    @property
    def fingerprint(self) -> str:
        """Equal for tables made from the same coefficients and settings."""
        return f"table:{self.request.fingerprint}"

    def verify(self, points: int = DEFAULT_POINTS, seed: int = 0, threads: int = 1) -> Check:
        """Measure the worst error against the harmonics, at faces, corners, poles and random places."""
        return verify(self, points, seed, threads)
