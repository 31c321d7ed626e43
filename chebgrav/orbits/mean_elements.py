"""The mean elements of a TLE or an OMM, which only SGP4 can turn into a state. The sgp4 package does that."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.dates import MJD_ZERO
from chebgrav.errors import ChebgravError, warn
from chebgrav.orbits.time import DAY, Epoch, EpochLike, Floats, as_epoch, tai_minus_utc

_OLDEST = 14 * DAY  # from their epoch, beyond which the elements of a low orbit are tens of km off
_SGP4_ZERO = 33281  # the modified Julian date from which SGP4 counts its days
_XP = 4  # the ephemeris type of SGP4-XP, another theory in the same lines

_EXPONENT = r"[ +-][\d ]{5}[ +-]\d"
_ANGLE = r"[\d ]{3}\.[\d ]{4}"
# The fields of each line that SGP4 reads: the name, the first column and the pattern.
_FIELDS = {
    1: (
        ("epoch", 19, r"\d\d[\d ]{3}\.\d{8} "),
        ("mean motion's rate", 34, r"[ 0+-]\.\d{8} "),
        ("B*", 54, _EXPONENT),
    ),
    2: (
        ("inclination", 9, _ANGLE),
        ("node", 18, _ANGLE),
        ("eccentricity", 27, r"[\d ]{7}"),
        ("argument of perigee", 35, _ANGLE),
        ("mean anomaly", 44, _ANGLE),
        ("mean motion", 53, r"[\d ]\d\.[\d ]{8}"),
    ),
}
_EXPECTED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
}


def _checked_line(number: int, given: object) -> str:
    from sgp4.io import compute_checksum

    line = given.replace("\xa0", " ").replace("−", "-").strip() if isinstance(given, str) else ""
    if not (line.startswith(f"{number} ") and len(line) >= 64 and line.isascii()):
        raise ChebgravError(
            f"line {number} of a TLE starts with '{number} ' and has 69 characters; got {checks.shown(given)}"
        )
    for name, column, pattern in _FIELDS[number]:
        if not re.match(pattern, line[column - 1 :]):
            raise ChebgravError(
                f"line {number} of the TLE has no {name} in column {column}, but "
                f"{line[column - 1 :][:14]!r}; have spaces been lost?"
            )
    if line[68:69].isdigit() and int(line[68]) != compute_checksum(line):
        warn(
            f"line {number} of the TLE of {line[2:7].strip()} has the checksum {line[68]}, but sums to "
            f"{compute_checksum(line)}, so it has been changed or damaged"
        )
    return line[:69]


def _refuse_xp(kind: object) -> None:
    if str(kind).strip() == str(_XP):
        raise ChebgravError("these elements are for SGP4-XP (ephemeris type 4), which the sgp4 package lacks")


@dataclass(frozen=True)
class MeanElements:
    """One element set."""

    epoch: Epoch
    _record: Any

    @classmethod
    def from_tle(cls, line1: str, line2: str) -> "MeanElements":
        """The elements of two lines, which are checked."""
        from sgp4.api import Satrec

        line1, line2 = _checked_line(1, line1), _checked_line(2, line2)
        if line1[2:7].lstrip(" 0") != line2[2:7].lstrip(" 0"):
            raise ChebgravError(
                f"the two lines of a TLE are of different satellites, {line1[2:7]} and {line2[2:7]}"
            )
        _refuse_xp(line1[62])
        if not 1 <= (day := float(line1[20:32].replace(" ", "0"))) < 368:
            raise ChebgravError(f"the day of the year in a TLE must be from 1 to 366; got {day:g}")
        record = Satrec.twoline2rv(line1, line2)
        midnight = Epoch(f"MJD {record.jdsatepoch - MJD_ZERO:.0f}")
        return cls(midnight + record.jdsatepochF * DAY, record)

    @classmethod
    def from_omm(cls, fields: Mapping[str, Any]) -> "MeanElements":
        """The elements of an OMM's values by keyword, as numbers or texts."""
        from sgp4.api import WGS72, Satrec

        if not isinstance(fields, Mapping):
            raise ChebgravError(
                f"an OMM must be a mapping from its keywords to values; got {checks.shown(fields)}"
            )
        given = {str(key).upper(): value for key, value in fields.items() if value not in (None, "")}
        for key, valid in _EXPECTED.items():
            checks.choice(f"{key} of an OMM for SGP4", str(given.get(key, valid[0])).strip().upper(), valid)
        _refuse_xp(given.get("EPHEMERIS_TYPE"))

        def value(key: str) -> Any:
            if key not in given:
                raise ChebgravError(f"the OMM has no {key}")
            return given[key]

        def number(key: str, low: float, high: float) -> float:
            found = value(key)
            with suppress(ValueError):  # a unit may follow in brackets
                found = float(found.partition("[")[0]) if isinstance(found, str) else found
            return checks.number(key, found, low, high)

        epoch, record = Epoch(value("EPOCH"), "UTC"), Satrec()
        argp, mean, node = (
            math.radians(number(key, -720, 720))
            for key in ("ARG_OF_PERICENTER", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
        )
        e, i = number("ECCENTRICITY", 0, 0.9999999), math.radians(number("INCLINATION", 0, 180))
        rate, days = number("MEAN_MOTION", 1e-4, 20) * math.tau / 1440, _utc_seconds(epoch, _SGP4_ZERO) / DAY
        # SGP4 uses neither the satellite's number nor the derivatives of the mean motion.
        record.sgp4init(
            WGS72, "i", 0, days, number("BSTAR", -1e3, 1e3), 0.0, 0.0, e, argp, i, mean, rate, node
        )
        return cls(epoch, record)

    def at(self, time: EpochLike | None) -> tuple[Epoch, Floats, Floats]:
        """The epoch, by default the elements' own, and the position and velocity there in TEME."""
        from sgp4.api import SGP4_ERRORS

        epoch = self.epoch if time is None else as_epoch(time)
        seconds = _utc_seconds(epoch, epoch.day) - _utc_seconds(self.epoch, epoch.day)
        status, position, velocity = self._record.sgp4_tsince(seconds / 60)
        if status or not np.isfinite([position, velocity]).all():
            cause = SGP4_ERRORS.get(status, "it is not finite")
            raise ChebgravError(f"SGP4 gives no state at {epoch} from the elements of {self.epoch}: {cause}")
        if abs(seconds) > _OLDEST:
            warn(
                f"the start is {abs(seconds) / DAY:.0f} days from the elements' epoch, so SGP4 may be far off"
            )
        return epoch, 1e3 * np.array(position), 1e3 * np.array(velocity)


def _utc_seconds(epoch: Epoch, day: int) -> float:
    """The seconds since a modified Julian date, on a clock of UTC. SGP4 counts no leap seconds."""
    offset = float(tai_minus_utc(sum(epoch.julian("UTC")) - MJD_ZERO))
    return (epoch.day - day) * DAY + (epoch.second - offset)
