"""The low degrees of the Earth's field at the orbit's date, in place of those of the static model.

Melting ice, the rebound of the crust and the seasons' water change them by parts in 1e10. The force is the
difference from the static model, so one table serves every date.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np

from chebgrav import checks
from chebgrav.dates import MJD_ZERO_DATE, date_text, decimal_year
from chebgrav.errors import ChebgravError
from chebgrav.field import traits
from chebgrav.models.model import TIDE_SYSTEMS, Model
from chebgrav.models.tides import permanent_tide
from chebgrav.orbits.forces.force import Environment
from chebgrav.orbits.forces.varying_gravity import GM, RADIUS, Static, VaryingGravity
from chebgrav.orbits.tidal_waves import bundled_table
from chebgrav.orbits.time import DAY, Epoch, Floats
from chebgrav.settings import File, Switch, Values
from chebgrav.text import PathLike, as_path

if TYPE_CHECKING:
    from chebgrav.models.formats.reading import GravityFile

DEFAULT_DEGREE, _HIGHEST_DEGREE = 20, 100
_FILE = "low_degrees.npz"
_EXTENSION = 5.0  # years beyond the monthly fields for which the trend goes on
_MIDDLE_YEAR = 2013.0  # at which the trend is zero

LOW_DEGREES = Switch(
    "low_degrees", "Take the Earth's low degrees at the orbit's date.", off="--no-low-degrees"
)
LOW_DEGREES_FROM = File(
    "low_degrees_from",
    "Take them from this time-variable model or monthly field.",
    default_text="a fit to GRACE's monthly fields",
)


def time_factors(years: Floats, trend_until: Floats | None = None) -> Floats:
    """What multiplies the mean, the trend and the annual cosine and sine: (years, 4)."""
    trend, phase = (years if trend_until is None else trend_until) - _MIDDLE_YEAR, math.tau * years
    return np.column_stack([np.ones(len(years)), trend, np.cos(phase), np.sin(phase)])


def _year(day: float) -> float:
    """The decimal year at the start of a modified Julian day."""
    return decimal_year(str(np.datetime64(MJD_ZERO_DATE) + int(day)))


def _trend_span() -> Floats:
    return bundled_table("span", _FILE) + np.array([-_EXTENSION, _EXTENSION])


def _bundled(year: float) -> Model:
    years, (gm, radius) = np.array([year]), bundled_table("constants", _FILE)
    c, s = np.tensordot(time_factors(years, years.clip(*_trend_span()))[0], bundled_table("terms", _FILE), 1)
    return Model(gm, radius, c, s, name="GRACE", tide_system="zero_tide")


@lru_cache(8)
def _read(path: str, degree: int, stamp: tuple[int, int]) -> "GravityFile":
    """The `stamp` tells an edited file from the one that was read before."""
    from chebgrav.models.formats.reading import GravityFile

    return GravityFile(path, degree, or_lower=True)


@lru_cache(64)
def _model_in(file: "GravityFile", year: float | None) -> Model:
    return file.model(year)


def _scaled(model: Model, degree: int) -> Floats:
    """[C or S, n, m] for the constants that the varying field has."""
    kept, ratio = np.s_[: degree + 1, : degree + 1], (model.radius / RADIUS) ** np.arange(degree + 1)
    return np.array([model.c[kept], model.s[kept]]) * (model.gm / GM * ratio[:, None])


@dataclass(frozen=True)
class LowDegrees(VaryingGravity):
    """The Earth's coefficients from degree 2 to `degree` at the orbit's date, in place of the field's own.

    source: the path of a time-variable model or of a monthly field, or a Model. By default it is chebgrav's
        own fit of a mean, a trend and an annual wave to the monthly fields of GRACE and GRACE-FO.
    degree: the highest degree to replace. The field's and the source's own degrees limit it too.
    tide_system: that of the source, in place of the one that it states.
    """

    source: PathLike | Model | None = None
    degree: int = DEFAULT_DEGREE
    tide_system: str | None = None
    _stamp: tuple[int, int] = field(default=(0, 0), init=False, repr=False)

    name = "low_degrees"
    settings = (LOW_DEGREES, LOW_DEGREES_FROM)

    def __post_init__(self) -> None:
        highest = DEFAULT_DEGREE if self.source is None else _HIGHEST_DEGREE
        vars(self)["degree"] = checks.integer("the highest of the low degrees", self.degree, 2, highest)
        if self.tide_system is not None:
            checks.choice("tide_system", self.tide_system, TIDE_SYSTEMS[:3])
        if not isinstance(self.source, Model | None):
            if not os.path.isfile(path := as_path(self.source)):
                raise ChebgravError(f"{self.source}: no such file of low degrees")
            vars(self).update(
                source=os.path.abspath(path), _stamp=(path.stat().st_mtime_ns, path.stat().st_size)
            )
        if self.source is not None and not math.isclose((model := self._in_year(None)).gm, GM, rel_tol=1e-3):
            raise ChebgravError(
                f"the low degrees must be the Earth's; {model.name} has GM {model.gm:.6g} m³/s²"
            )

    @property
    def _file(self) -> "GravityFile | None":
        if isinstance(self.source, Model | None):
            return None
        return _read(str(self.source), self.degree, self._stamp)

    @property
    def _first_year(self) -> float | None:
        """A date at which the source has all its terms, if it is a file in which they vary."""
        return self._file.first_year if self._file else None

    def _in_year(self, year: float | None) -> Model:
        if file := self._file:
            return _model_in(file, file.snapped(year) if year and file.first_year else file.first_year)
        return self.source if isinstance(self.source, Model) else _bundled(year or _MIDDLE_YEAR)

    def coefficients(self, static: Static, epoch: Epoch, seconds: Floats) -> Floats:
        assert static.model
        day, share = np.divmod(epoch.day + (epoch.second + seconds) / DAY, 1.0)
        models = [self._in_year(_year(each)) for each in np.arange(day.min(), day.max() + 2)]
        degree = min(self.degree, static.model.degree, models[0].degree)
        daily = np.array([_scaled(model, degree) for model in models]) - _scaled(static.model, degree)
        systems = static.tide_system, self.tide_system or models[0].tide_system
        wanted, given = (permanent_tide(each) if each != "unknown" else 0.0 for each in systems)
        daily[:, 0, 2:3, 0] += wanted - given
        daily[:, :, :2] = daily[..., min(static.model.order, models[0].order) + 1 :] = 0.0
        row = (day - day.min()).astype(int)
        return daily[row] + share[:, None, None, None] * (daily[row + 1] - daily[row])

    def checked(self, environment: Environment) -> Self:
        super().checked(environment)
        if traits(environment.field).model is None:
            raise ChebgravError("the low degrees replace those of a model, and this field has no model")
        return self

    def doubt(self) -> str:
        if self.tide_system or (model := self._in_year(None)).tide_system != "unknown":
            return ""
        return (
            f"{model.name} does not state its tide system, and its low degrees are taken as tide-free. "
            "Say which it is with LowDegrees(source, tide_system=...), or in the file's header"
        )

    def doubt_between(self, first: Epoch, last: Epoch) -> str:
        low, high = _trend_span()
        if self.source is not None or low <= _year(first.day) <= _year(last.day) <= high:
            return ""
        start, end = (date_text(year)[:7] for year in bundled_table("span", _FILE))
        return (
            f"the low degrees at the date were fitted from {start} to {end}. More than {_EXTENSION:g} years "
            "from that span their trend is held; give a model for these dates with --low-degrees-from "
            "(low_degrees=path)"
        )

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        wanted = values[LOW_DEGREES] or (LOW_DEGREES_FROM in values and LOW_DEGREES not in values)
        return [cls(values.get(LOW_DEGREES_FROM))] if wanted else []
