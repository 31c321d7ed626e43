"""Where the Sun, the Moon and the planets are: from ERFA's series, or from an SPK file."""

from functools import cached_property

import numpy as np
from erfa import DAU, ufunc

from chebgrav.errors import warn
from chebgrav.orbits.bodies import EARTH, MOON, SUN, Body
from chebgrav.orbits.spice import spk_position
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.text import PathLike


class Ephemeris:
    """The positions of bodies from `centre` at some times. Each series is summed once."""

    def __init__(self, centre: Body, epoch: Epoch, seconds: Floats, spk: PathLike | None = None) -> None:
        self._centre, self._spk = centre, spk
        self._epoch, self._seconds = epoch, seconds
        self._geocentric: dict[int | None, Floats] = {EARTH.naif: np.zeros((*seconds.shape, 3))}

    @cached_property
    def _date(self) -> tuple[Floats, Floats]:
        # TDB − TT is under 2 ms, far below the errors of ERFA's series.
        return self._epoch.julian("TDB" if self._spk else "TT", self._seconds)

    def position(self, body: Body) -> Floats:
        """The body's position in metres, in the ICRF, with shape (..., 3)."""
        if orbit := self._centre.orbit:
            sun = -orbit.position(self._epoch, self._seconds)
            return sun if body.naif == SUN.naif else sun + self._between(SUN, body)
        return self._between(self._centre, body)

    def _between(self, centre: Body, body: Body) -> Floats:
        assert body.naif
        assert centre.naif
        if self._spk:
            return spk_position(self._spk, body.naif, centre.naif, self._date)
        return self._from_earth(body) - self._from_earth(centre)

    def _from_earth(self, body: Body) -> Floats:
        if body.naif not in self._geocentric:
            if body.naif == MOON.naif:
                position = DAU * ufunc.moon98(*self._date)["p"]
            elif body.naif == SUN.naif:
                earth, _, status = ufunc.epv00(*self._date)
                if status.any():
                    warn("ERFA's Sun and planets lose accuracy outside 1900 to 2100; give an SPK file")
                position = -DAU * earth["p"]
            else:
                assert body.naif
                position = DAU * ufunc.plan94(*self._date, body.naif // 100)[0]["p"] + self._from_earth(SUN)
            self._geocentric[body.naif] = position
        return self._geocentric[body.naif]
