"""Regenerate chebgrav/orbits/data/space_weather.npz: python build_tables/bundle_space_weather.py SW-All.csv

CelesTrak publishes that file at https://celestrak.org/SpaceData/.
"""

import sys
from pathlib import Path

import numpy as np

from chebgrav.dates import date_of
from chebgrav.orbits.space_weather import read_space_weather

TARGET = Path(__file__).resolve().parents[1] / "chebgrav" / "orbits" / "data" / "space_weather.npz"


def main(source: str) -> None:
    record = read_space_weather(source)
    tenths = np.nan_to_num(10 * record.rows.T, nan=-1).round().astype("<i2", order="C")
    np.savez_compressed(TARGET, tenths=tenths, days=np.array([record.first_day, record.last_observed], "<i4"))
    print(f"{TARGET}: observed to {date_of(record.last_observed)}, {TARGET.stat().st_size:,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
