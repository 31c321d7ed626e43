"""Regenerate chebgrav/orbits/data/tides.npz: python build_tables/bundle_tides.py TIDES IERS

The folder TIDES holds fes2004_Cnm-Snm.dat and cte1973_tab.txt. The folder IERS holds tables 5.1a, 7.3a, 7.3b,
8.2 and 8.3 of the IERS Conventions (2010) as text, named like tab8.2ab.txt. Any of them may be packed.
"""

import re
import sys
from pathlib import Path

import numpy as np

from chebgrav.orbits.forces.ocean_tides import HIGHEST_DEGREE
from chebgrav.text import read_lines

TARGET = Path(__file__).resolve().parents[1] / "chebgrav" / "orbits" / "data" / "tides.npz"
DOODSON = re.compile(r"\d{2,3}[.,]\d{3}")
SMALLEST_WAVE = 1e-4  # m, where the largest has 0.63


def rows(folder: str, name: str) -> list[list[str]]:
    """The words of each line that is not a comment."""
    (path,) = Path(folder).glob(f"{name}*")
    return [line.split() for _, line in read_lines(path) if line.strip() and not line.startswith("#")]


def doodson(text: str) -> int:
    """Such as 255555 for M2."""
    return int(re.sub("[.,]", "", text))


def iers_table(folder: str, name: str, columns: int) -> np.ndarray:
    """Rows of a wave's Doodson number and the last `columns` numbers of its line."""
    found = ((next(filter(DOODSON.fullmatch, words), ""), words) for words in rows(folder, name))
    return np.array([[doodson(wave), *map(float, words[-columns:])] for wave, words in found if wave])


def ocean_tides(folder: str) -> tuple[list[int], np.ndarray]:
    """The waves, and [wave, C+ S+ C- S-, n, m] as whole numbers of 1e-16, which is the file's last digit."""
    terms = [words for words in rows(folder, "fes2004") if DOODSON.fullmatch(words[0])]
    waves = sorted({doodson(words[0]) for words in terms})
    table = np.zeros((len(waves), 4, HIGHEST_DEGREE + 1, HIGHEST_DEGREE + 1), "<i4")
    for wave, _, n, m, *values in terms:
        if 2 <= int(n) <= HIGHEST_DEGREE:  # orbits count from the centre of mass, where degree 1 is zero
            table[waves.index(doodson(wave)), :, int(n), int(m)] = np.round(1e5 * np.array(values, float))
    return waves, table


def potential(folder: str) -> np.ndarray:
    """Rows of the Doodson number and the signed height of each wave of degree 2, but the permanent tide."""
    lines = [words for words in rows(folder, "cte1973") if words[0] == "2" and DOODSON.fullmatch(words[-1])]
    table = np.array([[doodson(words[-1]), float(words[-2])] for words in lines])
    return table[(abs(table[:, 1]) >= SMALLEST_WAVE) & (table[:, 0] != 55555)]


def main(tides: str, iers: str) -> None:
    waves, ocean = ocean_tides(tides)
    arrays = {
        "ocean_waves": np.array(waves, "<i4"),
        "ocean": ocean,
        "potential": potential(tides),
        "libration": iers_table(iers, "tab5.1a", 4),
        "polar_motion": iers_table(iers, "tab8.2", 4),
        "ut1": iers_table(iers, "tab8.3", 2),
        "station_diurnal": iers_table(iers, "tab7.3a", 4),
        "station_zonal": iers_table(iers, "tab7.3b", 4),
    }
    np.savez_compressed(TARGET, **arrays)
    counts = ", ".join(f"{name} {len(array)}" for name, array in arrays.items())
    print(f"{TARGET}: {counts}; {TARGET.stat().st_size:,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
