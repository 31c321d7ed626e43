"""A table as a field: the Python side of the kernels."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks, compiled
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import CompiledField, Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.tables.cells import Plan
from chebgrav.tables.evaluation import kernels, lookup
from chebgrav.tables.evaluation.records import Records
from chebgrav.tables.request import Request, range_text

OUTSIDE_CHOICES = ("harmonics", "raise")


class Evaluator(CompiledField):
    """Sums the cells of a plan. Outside their range it answers from the harmonics, or raises."""

    def __init__(self, request: Request, plan: Plan, records: Records, outside: str = "harmonics") -> None:
        expected = plan.layout.cells, plan.terms.record_bytes
        if records.shape != expected:
            raise ChebgravError(
                f"the table's layout needs records of shape {expected}; found {records.shape}"
            )
        self.request, self.plan, self.records = request, plan, records
        self.model, self.gm, self.radius = request.model, request.model.gm, request.model.radius
        self.altitude, self.tolerance = request.altitude, request.tolerance
        self.quantity, self.central = request.quantity, request.central
        # What the table stands for: it answers outside the range, and errors are measured against it.
        self.harmonics: CompiledField = Harmonics(self.model, central=self.central)
        self._exact_name = "the harmonics"
        self._is_brief = bool(records.address)
        self.outside_count = 0  # how many points the harmonics have answered
        self._lock = threading.Lock()
        self._context = lookup.make_context(plan.layout, self.gm, self.radius, self.central)
        self._context[lookup.RECORDS], self._context[lookup.LOADER] = records.address, records.loader
        self._context[lookup.RAISES] = checks.choice("outside", outside, OUTSIDE_CHOICES) == "raise"

    @property
    def outside(self) -> str:
        """What happens outside the altitude range: "harmonics" or "raise"."""
        return OUTSIDE_CHOICES[self._context[lookup.RAISES]]

    @property
    def fingerprint(self) -> str:
        """Equal for tables made from the same field and settings."""
        return f"table:{self.request.fingerprint}:{self.harmonics.fingerprint}"

    def use_exact(self, field: CompiledField, tolerance: float, name: str) -> None:
        """Measure errors against another field than the model's, and answer from it outside the range.

        field: the field that the model approximates.
        tolerance: the table's tolerance against it, which includes the model's own error.
        name: what a warning calls it.
        """
        self.harmonics, self.tolerance, self._exact_name = field, tolerance, name
        self._forget_handles()

    def magnetic_field(self, r: ArrayLike, threads: int = 1) -> Floats:
        """The field of a magnetic table, in tesla and the body-fixed frame, with shape (..., 3).

        r: body-fixed positions, m, with shape (3,) or (..., 3).
        threads: how many cores share a batch.
        """
        if self.quantity != "magnetic":
            raise ChebgravError("this is a gravity table; build a magnetic one from a MagneticField")
        return self.acceleration(r, threads)

    def handle(self) -> Handle:
        """A new handle for `chebgrav.compiled.evaluate`, for one thread at a time."""
        terms, fallback = self.plan.terms, self.harmonics.handle()
        function, context = kernels.point_kernel(terms).address, self._context.ctypes.data
        kept = self._context, self.records, fallback
        handle = compiled.new_handle(kept, function, context, kernels.scratch_words(terms))
        handle[kernels.FALLBACK] = fallback.ctypes.data
        return handle

    def settle(self, handle: Handle) -> None:
        """Count the points that fell outside the range, and warn of the first.

        handle: one of this table's, after a compiled loop has used it.
        """
        count, handle[compiled.OUTSIDE] = int(handle[compiled.OUTSIDE]), 0
        with self._lock:
            first = count and not self.outside_count
            self.outside_count += count
        if first:
            warn(
                f"positions outside the table's range ({self._range}) are answered from {self._exact_name}: "
                "right, but slow. This is said once; table.outside_count keeps the number"
            )

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        if status == compiled.FAILED:
            return self.records.failure()
        distance = math.hypot(*np.asarray(position))
        if status == compiled.OUT_OF_RANGE and 0.1 * self.radius < distance < math.inf:
            height = (distance - self.radius) / 1e3
            return ChebgravError(f"{label} is at {height:.10g} km, outside the table's range ({self._range})")
        return super().failure(status, position, label)

    @property
    def _range(self) -> str:
        return range_text(self.altitude, self.radius)

    def _batch(self) -> int:
        return kernels.batch_kernel(self.plan.terms, 1).address if self.records.address else 0

    def _run(
        self, handle: Handle, points: Floats, potential: Floats, acceleration: Floats, gradient: Floats
    ) -> tuple[int, int]:
        outputs = potential, acceleration, gradient
        if not len(points):
            return compiled.OK, 0
        if self.records.address:
            batch = np.array([len(points), *(len(each) and each.ctypes.data for each in (points, *outputs))])
            function = kernels.batch_kernel(self.plan.terms, 2 if len(gradient) else 1).ctypes
            return function(handle.ctypes.data, batch.ctypes.data), int(batch[0])
        # In the order of the cells, each record is loaded once.
        order = np.argsort(self.plan.layout.locate(points / self.radius), kind="stable")
        status, index = super()._run(handle, points[order], *outputs)
        for output in outputs:
            output[order[: len(output)]] = output.copy()
        return status, int(order[index])
