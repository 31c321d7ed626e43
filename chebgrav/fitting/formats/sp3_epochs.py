"""The epochs of SP3 files whose writers did not carry: second 60, minute 60, hour 24 and day 0.

Some of those writers have advanced the next field all the same, so that hour 24 of May 2 may be the start
of May 2 or of May 3. The spacing of the other epochs decides.
"""

import numpy as np
from erfa import ufunc

from chebgrav.field import Floats
from chebgrav.fitting.formats.rows import day_calendars
from chebgrav.orbits.time import DAY, tai_minus_utc


def _readings(fields: Floats) -> list[float]:
    """The seconds by which an epoch may differ from its plain sum, which comes first."""
    _, _, day, hour, minute, second = fields.tolist()
    shifts = [0.0]
    for odd, shift in ((day == 0, DAY), (hour == 24, -DAY), (minute == 60, -3600), (second == 60, -60)):
        shifts += [each + shift for each in shifts if odd]
    return shifts


def carry(fields: Floats, leap_seconds: bool) -> None:
    """Make proper dates of such epochs among calendar fields (n, 6), in place."""
    year, month, day, hour, minute, second = fields.T
    odd = (day == 0) | (hour == 24) | (minute == 60) | (second == 60)
    if not odd.any():
        return
    _, mjd, status = ufunc.cal2jd(year.astype("i"), month.astype("i"), np.maximum(day, 1).astype("i"))
    odd &= (status == 0) & (hour <= 24) & (minute <= 60) & (second <= 60)
    mjd = np.where(status == 0, mjd, 0) - (day == 0)
    if leap_seconds:
        last = np.flatnonzero(odd & (hour == 23) & (minute == 59) & (second == 60))
        odd[last] = tai_minus_utc(mjd[last] + 1) == tai_minus_utc(mjd[last])
    clock = 3600 * hour + 60 * minute + second
    times, plain, rows = (mjd - mjd[0]) * DAY + clock, np.flatnonzero(~odd), np.flatnonzero(odd)
    if len(plain):
        step = np.median(np.diff(times[plain]) / np.diff(plain)) if len(plain) > 1 else 0.0
        # Each epoch is compared with a neighbour that is settled already.
        for row in [*rows[rows < plain[0]][::-1], *rows[rows > plain[0]]]:
            side = 1 if row > plain[0] else -1
            ahead = {
                shift: side * (times[row] + shift - times[row - side]) for shift in _readings(fields[row])
            }
            _, _, shift = min((gap <= 0, abs(gap - step), shift) for shift, gap in ahead.items())
            times[row] += shift
            clock[row] += shift
    fields[rows] = day_calendars(mjd[rows], clock[rows])
