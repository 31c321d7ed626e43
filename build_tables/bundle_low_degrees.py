"""Regenerate chebgrav/orbits/data/low_degrees.npz: python build_tables/bundle_low_degrees.py MONTHS TN14

MONTHS is a CSV file of CSR's monthly RL06 fields from GRACE and GRACE-FO, with the columns first_day,
last_day (both year and day of year, as in 2002095), n, m, c and s. TN14 is NASA GSFC's Technical Note 14.

Each coefficient gets a mean, a trend and an annual wave, by unweighted least squares. GRACE measures C20
poorly, and C30 too since August 2016, so those come from the laser ranging of TN-14, as its authors advise.
"""

import sys
from pathlib import Path

import numpy as np

from chebgrav.orbits.forces.low_degrees import DEFAULT_DEGREE, time_factors
from chebgrav.text import read_lines

TARGET = Path(__file__).resolve().parents[1] / "chebgrav" / "orbits" / "data" / "low_degrees.npz"
GM, RADIUS = 3.986004415e14, 6378136.3  # of both sources, which are zero-tide
C30_FROM_LASER = 2016.58


def decimal_years(days: np.ndarray) -> np.ndarray:
    """Of the middles of days that are written like 2002095."""
    year = days // 1000
    return year + (days % 1000 - 0.5) / (365 + (year % 4 == 0))


def fitted(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The amplitudes of `time_factors`, for values [month, ...]."""
    amplitudes = np.linalg.lstsq(time_factors(years), values.reshape(len(years), -1))[0]
    return amplitudes.reshape(-1, *values.shape[1:])


def main(monthly: str, technical_note: str) -> None:
    rows = np.loadtxt([line for _, line in read_lines(monthly)][1:], delimiter=",")
    rows = rows[rows[:, 2] <= DEFAULT_DEGREE]
    spans, month = np.unique(decimal_years(rows[:, :2]), axis=0, return_inverse=True)
    years, fields = spans.mean(axis=1), np.zeros((len(spans), 2, DEFAULT_DEGREE + 1, DEFAULT_DEGREE + 1))
    fields[month, :, rows[:, 2].astype(int), rows[:, 3].astype(int)] = rows[:, 4:]
    terms = fitted(years, fields)

    laser = np.loadtxt([line for _, line in read_lines(technical_note) if line[:5].isdigit()])
    middles = (laser[:, 1] + laser[:, 9]) / 2
    early, late = years < C30_FROM_LASER, middles >= C30_FROM_LASER
    terms[:, 0, 2, 0] = fitted(middles, laser[:, 2])
    terms[:, 0, 3, 0] = fitted(
        np.r_[years[early], middles[late]], np.r_[fields[early, 0, 3, 0], laser[late, 5]]
    )

    span = spans.min(), spans.max()
    np.savez_compressed(TARGET, terms=terms, constants=[GM, RADIUS], span=span)
    print(f"{TARGET}: {len(years)} months, {span[0]:.2f} to {span[1]:.2f}, {TARGET.stat().st_size:,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
