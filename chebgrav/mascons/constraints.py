"""Holding the total mass and the centre of mass exactly, whatever the parameters.

The least squares takes linear constraints, but Σ μ r is a product of parameters when masses and positions are
both free. So the solver moves u on the plane that touches the constraint surface at the start, and each u
stands for the point x = u + N λ on the surface, with fixed normals N. With J the constraints' Jacobian at x,
dx/du = I − N (J N)⁺ J. Where the constraints are linear, x = u.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats, as_positions
from chebgrav.mascons.field import Mascons

_MET = 1e-13  # of GM, or of GM times the body's size
_REDUNDANT = 1e-9  # a singular value below this marks a constraint that the others imply
_NEWTON_STEPS = 30


def natural_scales(mascons: Mascons, names: Sequence[str]) -> Floats:
    """The change of each parameter that moves a mass by the body's size, or alters it by the mean mass."""
    parameter, _, change = mascons.derivatives(names)
    relative = change / [*[mascons.enclosing_radius or 1.0] * 3, np.abs(mascons.gms).mean()]
    sizes = np.sqrt(np.bincount(parameter, np.sum(relative**2, axis=1)))
    return 1 / np.where(sizes > 0, sizes, 1.0)


class Constraints:
    """The total GM and centre of mass that the named parameters must keep. None leaves one free."""

    def __init__(
        self, guess: Mascons, names: list[str], total_gm: float | None, center_of_mass: ArrayLike | None
    ) -> None:
        self._guess, self.names, self.scales = guess, names, natural_scales(guess, names)
        self._kept = [center_of_mass is not None] * 3 + [total_gm is not None]
        self._total = guess.gm if total_gm is None else checks.positive("total_gm", total_gm, "m³/s²")
        self._center = np.zeros(3) if center_of_mass is None else as_positions(center_of_mass)
        if self._center.shape != (3,) or not np.isfinite(self._center).all():
            raise ChebgravError(
                f"center_of_mass must be three finite numbers; got {checks.shown(center_of_mass)}"
            )
        values = guess.parameters
        self._normals = np.eye(len(names))
        self.start = self.meet(np.array([values[name] for name in names]))[0]
        _, sizes, rows = np.linalg.svd(self._linearized(self._place(self.start))[1], full_matrices=False)
        self._normals = rows[sizes > _REDUNDANT].T
        self.plane = self._normals.T / self.scales  # the solver keeps plane @ u at plane @ start

    def _place(self, values: Floats) -> Mascons:
        return self._guess.with_parameters(dict(zip(self.names, values.tolist(), strict=True)))

    def _linearized(self, mascons: Mascons) -> tuple[Floats, Floats]:
        """The misfit of Σ μ (r − centre) and Σ μ, and its derivatives, all in natural units."""
        arms = np.column_stack([mascons.positions - self._center, np.ones(len(mascons))])
        parameter, mass, change = mascons.derivatives(self.names)
        entries = arms[mass] * change[:, 3:]
        entries[:, :3] += mascons.gms[mass, None] * change[:, :3]
        jacobian = np.array([np.bincount(parameter, column) for column in entries.T]) * self.scales
        units = np.abs(mascons.gms).sum() * np.array([*[self._guess.enclosing_radius or 1.0] * 3, 1.0])
        misfit = mascons.gms @ arms - [0, 0, 0, self._total]
        return (misfit / units)[self._kept], (jacobian / units[:, None])[self._kept]

    def meet(self, values: Floats) -> tuple[Floats, Mascons, Floats]:
        """The point x on the surface that `values` stand for, its masses, and dx/du."""
        normals = self.scales[:, None] * self._normals
        for _ in range(_NEWTON_STEPS):
            mascons = self._place(values)
            misfit, jacobian = self._linearized(mascons)
            across = jacobian @ self._normals
            inverse = normals @ np.linalg.pinv(np.where(np.abs(across) > _MET, across, 0), _REDUNDANT)
            if np.all(np.abs(misfit) < _MET):
                return values, mascons, np.eye(len(values)) - inverse @ jacobian / self.scales
            values = values - inverse @ misfit
        what = "total mass" if self._kept[3] and abs(misfit[-1]) > np.abs(misfit[:-1]).max(initial=0) else ""
        raise ChebgravError(
            f"the estimated parameters cannot give the {what or 'centre of mass'} that was asked for; "
            "estimate more of them, or drop that constraint"
        )
