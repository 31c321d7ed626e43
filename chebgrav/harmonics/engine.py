"""The field of a spherical-harmonic model, summed term by term."""

from functools import cache, cached_property
from typing import Any

from chebgrav import checks, compiled, jit
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Floats
from chebgrav.harmonics import gottlieb, gottlieb_unnormalized, lear, pines, rows
from chebgrav.models.model import Model

ALGORITHMS = ("gottlieb", "pines", "lear")

# (algorithm, normalized): the kernel, and the highest degree at which it is safe. The first is the default.
ENGINES = {
    ("gottlieb", True): (gottlieb.kernel, gottlieb.MAX_DEGREE),
    ("gottlieb", False): (gottlieb_unnormalized.kernel, rows.MAX_UNNORMALIZED_DEGREE),
    ("pines", True): (pines.kernel, pines.MAX_DEGREE),
    ("pines", False): (pines.kernel, rows.MAX_UNNORMALIZED_DEGREE),
    ("lear", True): (lear.kernel, lear.MAX_DEGREE),
    ("lear", False): (lear.kernel, rows.MAX_UNNORMALIZED_DEGREE),
}


def engine_name(algorithm: str, normalized: bool) -> str:
    """An engine as messages name it, such as "normalized Gottlieb"."""
    return f"{'normalized' if normalized else 'unnormalized'} {algorithm.title()}"


@cache
def _compiled(kernel: Any) -> Any:
    return jit.c_function(compiled.SIGNATURE, kernel)


class Harmonics(CompiledField):
    """A model's potential, acceleration and gradient in the body-fixed frame, exact to rounding.

    model: the coefficients, as `load_model` returns them.
    algorithm: "gottlieb", "pines" or "lear". The default is the fastest and reaches the highest degree; the
        others are there to check it, and take their gradient from it.
    normalized: False sums unnormalized coefficients and functions, which is safe only to degree 145.
    central: False leaves out the term GM/r, so that the rest keeps its full precision.
    """

    def __init__(
        self, model: Model, algorithm: str = "gottlieb", normalized: bool = True, central: bool = True
    ) -> None:
        if not isinstance(model, Model):
            raise ChebgravError(f"Harmonics needs a Model, as load_model returns; got {checks.shown(model)}")
        self.model, self.gm, self.radius = model, model.gm, model.radius
        self.algorithm = checks.choice("algorithm", algorithm, ALGORITHMS)
        self.normalized = checks.boolean("normalized", normalized)
        self.central = checks.boolean("central", central)
        self._kernel, limit = ENGINES[self.algorithm, self.normalized]
        if model.degree > limit:
            other = " or use normalized Gottlieb" if model.degree <= gottlieb.MAX_DEGREE else ""
            raise ChebgravError(
                f"{engine_name(self.algorithm, self.normalized)} is safe only to degree {limit}, and "
                f"{model.name} has degree {model.degree}; ask for a lower degree{other}"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ and not name.startswith("_"):
            raise AttributeError(f"{name} cannot be changed; make another Harmonics")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.algorithm, self.normalized, self.central)

    def __repr__(self) -> str:
        return (
            f"<Harmonics of {self.model.name!r}: degree {self.model.degree}, order {self.model.order}, "
            f"{engine_name(self.algorithm, self.normalized)}{'' if self.central else ', no central term'}>"
        )

    @property
    def fingerprint(self) -> str:
        return f"harmonics {self.model.fingerprint} {self.algorithm} {self.normalized} {self.central}"

    @cached_property
    def _data(self) -> Floats:
        if self._kernel is gottlieb.kernel:
            return gottlieb.prepare(self.model, self.central)
        return rows.prepare(self.model, self.central, self.normalized)

    @cached_property
    def _default(self) -> "Harmonics":
        return Harmonics(self.model, central=self.central)

    def handle(self) -> Handle:
        function, data = _compiled(self._kernel), self._data
        addresses = function.address, data.ctypes.data
        if self._kernel is gottlieb.kernel:
            return compiled.new_handle((function, data), *addresses, gottlieb.scratch_size(self.model))
        gradient = self._default.handle()
        handle = compiled.new_handle((function, data, gradient), *addresses, rows.scratch_size(self.model))
        handle[rows.GRADIENT_HANDLE] = gradient.ctypes.data
        return handle
