"""Regenerate chebgrav/orbits/data/celestial_pole.npz: python build_tables/bundle_celestial_pole.py"""

from pathlib import Path

import erfa
import numpy as np

from chebgrav.dates import MJD_ZERO, day_of

TARGET = Path(__file__).resolve().parents[1] / "chebgrav" / "orbits" / "data" / "celestial_pole.npz"

if __name__ == "__main__":
    first = day_of(1990, 1, 1)
    np.savez(
        TARGET, first_day=first, xy=np.array(erfa.xy06(MJD_ZERO, np.arange(first, day_of(2060, 1, 1))), "<f8")
    )
    print(f"{TARGET}: {TARGET.stat().st_size:,} bytes")
