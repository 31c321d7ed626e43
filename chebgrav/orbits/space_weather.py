"""The solar and geomagnetic indices that drive NRLMSISE-00, from a record in one of CelesTrak's two forms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import islice
from typing import NamedTuple

import numpy as np

from chebgrav.csv_files import Row, read_csv
from chebgrav.dates import date_of, day_of, may_count_days, parse_time
from chebgrav.errors import ChebgravError
from chebgrav.orbits.time import Floats
from chebgrav.text import PathLike, read_lines

SLOTS = 8  # in a day, of three hours each
ASSUMED_FLUX, ASSUMED_AP = 120.0, 13.0  # the means of the record since 1957, rounded
LARGEST_FLUX, LARGEST_AP = 400.0, 400.0  # a higher flux is a radio burst, which does not heat the air
_SIZE_LIMIT = 50_000_000
_LONGEST_GAP = 62  # days before a monthly prediction

_AP_COLUMNS = (*(f"ap{slot + 1}" for slot in range(SLOTS)), "ap_avg")
_FLUX, _MEAN_FLUX, _TYPE = "f10_7_obs", "f10_7_obs_center81", "f10_7_data_type"
# Where the text form has them, from its FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1).
_PLACES = {name: slice(46 + 4 * k, 50 + 4 * k) for k, name in enumerate(_AP_COLUMNS)}
_PLACES |= {_FLUX: slice(112, 118), _MEAN_FLUX: slice(118, 124)}


class Indices(NamedTuple):
    """What NRLMSISE-00 takes."""

    flux: float  # F10.7 as observed on the day before
    mean_flux: float  # its mean over 81 days, centred on this one
    # The day's Ap; ap now and 3, 6 and 9 hours ago; and its means from 12 to 33 and from 36 to 57 hours ago.
    ap: tuple[float, ...]


def steady(flux: float, ap: float) -> Indices:
    """The indices of weather that never changes."""
    return Indices(flux, flux, (ap,) * 7)


@dataclass(frozen=True, eq=False)
class SpaceWeather:
    """A row for each day from `first_day`: its flux, the mean flux, eight ap and the day's Ap.

    Days are modified Julian dates. After `last_observed` the values are predictions, and ap may be nan.
    """

    name: str
    first_day: int
    last_observed: int
    rows: Floats

    def indices(self, slot: int) -> Indices:
        """Those of the three hours that have this number, counted from MJD 0."""
        slot -= SLOTS * self.first_day
        if not 0 <= (day := slot // SLOTS) < len(self.rows):
            return steady(ASSUMED_FLUX, ASSUMED_AP)
        past = np.maximum(slot - np.arange(20), 0)
        ap = np.nan_to_num([self.rows[day, -1], *self.rows[past // SLOTS, 2 + past % SLOTS]], nan=ASSUMED_AP)
        flux, its_mean = self.rows[max(day - 1, 0), :2].tolist()
        history = (*ap[:5].tolist(), float(ap[5:13].mean()), float(ap[13:].mean()))
        return Indices(flux if 0 < flux <= LARGEST_FLUX else its_mean, float(self.rows[day, 1]), history)

    def doubt(self, first: int, last: int) -> str:
        """What is assumed from the day `first` to `last`, if they are not all observed."""
        end, means = self.first_day + len(self.rows) - 1, f"F10.7 = {ASSUMED_FLUX:g} and Ap = {ASSUMED_AP:g}"
        with_ap = self.first_day + int(np.flatnonzero(np.isfinite(self.rows[:, -1])).max(initial=-1))
        stretches = [
            (first, self.first_day - 1, f"before then the long-term means are assumed, {means}"),
            (self.last_observed + 1, with_ap, f"up to {date_of(with_ap)} its daily predictions are used"),
            (
                with_ap + 1,
                end,
                f"after {date_of(with_ap)} its monthly predictions of F10.7 are used, and Ap = "
                f"{ASSUMED_AP:g} is assumed",
            ),
            (end + 1, last, f"after {date_of(end)} the long-term means are assumed, {means}"),
        ]
        said = [text for low, high, text in stretches if max(low, first) <= min(high, last)]
        return (
            f"{self.name} has observations from {date_of(self.first_day)} to {date_of(self.last_observed)}; "
            f"{'; '.join(said)}. The real density may differ severalfold. Give a newer file from CelesTrak "
            "(weather=; --space-weather), or your own f107 and ap"
        ) * bool(said)


def _text_rows(path: PathLike) -> Iterator[Row]:
    section = ""
    for line, raw in read_lines(path, _SIZE_LIMIT):
        text = raw.strip()
        if text.startswith(("BEGIN ", "END ")):
            section = text.removeprefix("BEGIN ") if text.startswith("BEGIN ") else ""
        elif section and text[:1].isdigit():
            cells = {name: text[place].strip() for name, place in _PLACES.items()}
            row = Row(path, line, cells | {"date": "-".join(text[:10].split()), _TYPE: section[:3]}, ".")
            if len(text) != 130:
                raise row.error(
                    f"a row of space weather has 130 characters, in fixed columns; this has {len(text)}"
                )
            yield row


def _rows(path: PathLike) -> Iterator[Row]:
    if any(
        text.strip().startswith("BEGIN OBSERVED") for _, text in islice(read_lines(path, _SIZE_LIMIT), 100)
    ):
        return _text_rows(path)
    return read_csv(path, ("date", _FLUX, _MEAN_FLUX, *_AP_COLUMNS), limit=_SIZE_LIMIT)


def _day(row: Row) -> int:
    if "date" not in row.cells:
        raise ChebgravError(f"{row.path} has no column DATE")
    if may_count_days(row.cells["date"]):
        raise row.error(f"the date {row.cells['date']} is a bare number; write it as 2024-01-31")
    try:
        return day_of(*parse_time(row.cells["date"], "UTC")[0][:3])
    except (ChebgravError, ValueError) as error:
        raise row.error(str(error)) from None


def _values(row: Row) -> list[float]:
    flux, mean = row.number(_FLUX), row.number(_MEAN_FLUX)
    if not 30 <= mean <= LARGEST_FLUX:
        raise row.error(f"the 81-day mean of F10.7 must be from 30 to {LARGEST_FLUX:g}; got {mean:g}")
    if all(row.cells.get(name) == "" for name in _AP_COLUMNS):
        return [flux, mean, *[np.nan] * len(_AP_COLUMNS)]
    ap = [row.number(name) for name in _AP_COLUMNS]
    if wrong := [value for value in ap if not 0 <= value <= LARGEST_AP]:
        raise row.error(f"ap must be from 0 to {LARGEST_AP:g}; got {wrong[0]:g}")
    return [flux, mean, *ap]


def read_space_weather(path: PathLike) -> SpaceWeather:
    """The record in a file such as SW-All.csv or SW-Last5Years.txt. Monthly predictions are interpolated."""
    days, values, last_observed = list[int](), [], None
    for row in _rows(path):
        day, numbers = _day(row), _values(row)
        is_observed = row.cells.get(_TYPE, "OBS").upper() in ("OBS", "INT") and np.isfinite(numbers[-1])
        if days and not 0 < day - days[-1] <= (1 if is_observed else _LONGEST_GAP):
            if day <= days[-1] and not is_observed:  # monthly predictions may begin within the daily ones
                continue
            raise row.error(
                f"the days must follow one another, but {date_of(day)} follows {date_of(days[-1])}"
            )
        days.append(day)
        values.append(numbers)
        last_observed = day if is_observed else last_observed
    if last_observed is None:
        raise ChebgravError(f"{path} holds no observed space weather")
    every, given = np.arange(days[0], days[-1] + 1), np.array(values)
    rows = given[np.searchsorted(days, every)]
    for column in 0, 1:
        rows[:, column] = np.interp(every, days, given[:, column])
    return SpaceWeather(f"the space weather in {path}", days[0], last_observed, rows)


@cache
def bundled_space_weather() -> SpaceWeather:
    """The copy of CelesTrak's record that comes with chebgrav."""
    with (
        resources.files(__package__).joinpath("data/space_weather.npz").open("rb") as file,
        np.load(file) as data,
    ):
        tenths, (first_day, last_observed) = data["tenths"].T, data["days"].tolist()
    return SpaceWeather(
        "the bundled space weather", first_day, last_observed, np.where(tenths < 0, np.nan, tenths / 10)
    )
