"""The field of a spherical-harmonic model, summed term by term."""

import threading
from typing import Any

from chebgrav import checks, compiled, jit
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import CompiledField, Floats
from chebgrav.harmonics import gottlieb
from chebgrav.models.model import Model

ALGORITHMS = ("gottlieb", "pines", "lear")

_kernels: dict[Any, Any] = {}
_preparing = threading.Lock()


class Harmonics(CompiledField):
    """A model's potential, acceleration and gradient in body-fixed axes, exact to rounding."""

    def __init__(
        self, model: Model, algorithm: str = "gottlieb", normalized: bool = True, central: bool = True
    ) -> None:
        if not isinstance(model, Model):
            raise ChebgravError(f"Harmonics needs a Model, as load_model returns; got {checks.shown(model)}")
        self.model, self.gm, self.radius = model, model.gm, model.radius
        self.algorithm = checks.choice("algorithm", algorithm, ALGORITHMS)
        self.normalized, self.central = normalized, central
        self._data: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.algorithm, self.normalized, self.central)

    @property
    def fingerprint(self) -> str:
        return f"harmonics {self.model.fingerprint} {self.algorithm} {self.normalized} {self.central}"

    def handle(self) -> Handle:
        with _preparing:
            if self._data is None:
                if gottlieb not in _kernels:
                    _kernels[gottlieb] = jit.c_function(compiled.SIGNATURE, gottlieb.kernel)
                self._data = gottlieb.prepare(self.model, self.central)
        return compiled.new_handle(
            self._data, _kernels[gottlieb].address, self._data.ctypes.data, gottlieb.scratch_size(self.model)
        )
