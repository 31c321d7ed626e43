"""The few-mass models of Raney and Childs, "On the determination of near-body orbits using mass
concentration models" (University of Houston, RE 10-70, 1970). Lengths are in metres and angles in radians.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.mascons.field import Derivatives, Mascons, known_parameter, parameter_unit

_STEP = 1e-30  # of the complex-step derivative, which is exact to rounding


class FewMasses(Mascons):
    """Masses placed by a few named parameters, which `fit_mascons` can estimate."""

    def __init__(self, name: str, radius: float | None, **values: float) -> None:
        self._values_by_name: dict[str, Any] = {
            key: checks.number(key, value, unit=parameter_unit(key)) for key, value in values.items()
        }
        checks.positive("gm", self._values_by_name["gm"])
        columns = np.array(self._place(**self._values_by_name))
        super().__init__(columns[:, :3], columns[:, 3], radius=radius, name=name)

    @staticmethod
    @abstractmethod
    def _place(*values: Any, **named: Any) -> list[list[Any]]:
        """x, y, z and GM of each mass. It must be analytic, since it is given complex parameters."""

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), radius=self._radius, **self._values_by_name), ()

    @property
    def parameters(self) -> dict[str, float]:
        """The constructor's arguments by name, without the radius."""
        return dict(self._values_by_name)

    def derivatives(self, names: Sequence[str]) -> Derivatives:
        values = self._values_by_name
        steps = [{name: values[known_parameter(name, values)] + _STEP * 1j} for name in names]
        change = np.array([self._place(**values | step) for step in steps]).imag.reshape(-1, 4) / _STEP
        parameter, mass = np.divmod(np.arange(len(change)), len(self))
        return Derivatives(parameter, mass, change)

    def _from_values(self, values: dict[str, float]) -> Mascons:
        make: Any = type(self)
        return make(**values, radius=self._radius)


def _equatorial_pair(gm: Any, m1: Any, m3: Any, d1: Any, d3: Any, alpha: Any) -> list[list[Any]]:
    return [[d * np.cos(alpha), d * np.sin(alpha), 0, gm * m] for d, m in ((d1, m1), (-d3, m3))]


class TwoMass(FewMasses):
    """Two masses whose centre of mass is the origin.

    gm: the body's gravitational parameter, m³/s².
    k: the first mass's share of it. The second has 1 − k.
    rho: the distance between them, m.
    latitude, longitude: the direction of the second from the origin, rad.
    radius: the reference radius, m; None takes the distance of the farthest mass.
    """

    def __init__(
        self,
        gm: float,
        k: float,
        rho: float,
        latitude: float = 0.0,
        longitude: float = 0.0,
        *,
        radius: float | None = None,
    ) -> None:
        super().__init__("two-mass", radius, gm=gm, k=k, rho=rho, latitude=latitude, longitude=longitude)

    @staticmethod
    def _place(gm: Any, k: Any, rho: Any, latitude: Any, longitude: Any) -> list[list[Any]]:
        across = np.cos(latitude)
        line = rho * np.array([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])
        return [[*(k - 1) * line, gm * k], [*k * line, gm * (1 - k)]]


class ThreeMass(FewMasses):
    """Three masses on a line in the equator, with the second at the origin.

    gm: the body's gravitational parameter, m³/s².
    m1, m2, m3: each mass's share of it.
    d1, d3: the distances of the first and the third from the origin, on opposite sides, m.
    alpha: the longitude of the first, rad.
    radius: the reference radius, m; None takes the distance of the farthest mass.
    """

    def __init__(
        self,
        gm: float,
        *,
        m1: float,
        m3: float,
        d1: float,
        d3: float,
        alpha: float,
        m2: float = 0.5,
        radius: float | None = None,
    ) -> None:
        super().__init__("three-mass", radius, gm=gm, m1=m1, m2=m2, m3=m3, d1=d1, d3=d3, alpha=alpha)

    @staticmethod
    def _place(gm: Any, m2: Any, **pair: Any) -> list[list[Any]]:
        first, third = _equatorial_pair(gm, **pair)
        return [first, [0, 0, 0, gm * m2], third]


class FourMass(FewMasses):
    """Two masses on a line in the equator, and two on the spin axis.

    gm: the body's gravitational parameter, m³/s².
    m1, m2, m3, m4: each mass's share of it.
    d1, d3: the distances of the first and the third from the origin, on opposite sides in the equator, m.
    d2, d4: the distances of the second to the north of the origin and of the fourth to the south, m.
    alpha: the longitude of the first, rad.
    radius: the reference radius, m; None takes the distance of the farthest mass.
    """

    def __init__(
        self,
        gm: float,
        *,
        m1: float,
        m3: float,
        d1: float,
        d2: float,
        d3: float,
        d4: float,
        alpha: float,
        m2: float = 0.25,
        m4: float = 0.25,
        radius: float | None = None,
    ) -> None:
        shares, distances = {"m1": m1, "m2": m2, "m3": m3, "m4": m4}, {"d1": d1, "d2": d2, "d3": d3, "d4": d4}
        super().__init__("four-mass", radius, gm=gm, **shares, **distances, alpha=alpha)

    @staticmethod
    def _place(gm: Any, m2: Any, m4: Any, d2: Any, d4: Any, **pair: Any) -> list[list[Any]]:
        first, third = _equatorial_pair(gm, **pair)
        return [first, [0, 0, d2, gm * m2], third, [0, 0, -d4, gm * m4]]
