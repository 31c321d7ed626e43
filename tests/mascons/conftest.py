import numpy as np
import pytest

import chebgrav as cg


@pytest.fixture(scope="session")
def rubble():
    """rubble(count) is that many unequal masses in an ellipsoid the size of Eros."""

    def make(count, seed=0, **options):
        random = np.random.default_rng(seed)
        points = random.normal(size=(count, 3))
        points *= (random.random(count) ** (1 / 3) / np.linalg.norm(points, axis=1))[:, None]
        gms = random.uniform(0.5, 1.5, count)
        return cg.Mascons(points * [17e3, 6e3, 5.5e3], gms * (4.463e5 / gms.sum()), **options)

    return make


@pytest.fixture(scope="session")
def shell():
    """shell(low, high, count) is both poles at `low`, and random points between the two distances."""

    def make(low, high, count):
        random = np.random.default_rng(1)
        points = random.normal(size=(count, 3))
        points *= (low * (high / low) ** random.random(count) / np.linalg.norm(points, axis=1))[:, None]
        return np.vstack([[0, 0, low], [0, 0, -low], points])

    return make


@pytest.fixture(scope="session")
def four_mass_radii():
    """four_mass_radii(times) is (radius, radial rate) at each time on the orbit of data/four_mass.toml.

    It uses nothing of chebgrav: 30 digits, and the midpoint rule with Richardson extrapolation.
    """
    mp = pytest.importorskip("mpmath")

    def slope(t, y):
        angle = mp.radians(mp.mpf("35.755")) + mp.mpf("7.292115e-5") * t
        line, up = np.array([mp.cos(angle), mp.sin(angle), 0]), np.array([0, 0, 1])
        arms = [place - y[:3] for place in (65_000 * line, 100_000 * up, -130_000 * line, -100_000 * up)]
        return np.concatenate([y[3:], sum(d * (398600441800000 // 4 / mp.sqrt(d @ d) ** 3) for d in arms)])

    def step(t, y, length):
        row = []
        for level in range(1, 9):
            h = length / (2 * level)
            before, now = y, y + slope(t, y) * h
            for i in range(1, 2 * level):
                before, now = now, before + slope(t + i * h, now) * (2 * h)
            above, row = row, [now]
            for k, coarse in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - coarse) / ((mp.mpf(level) / (level - k)) ** 2 - 1))
        return row[-1]

    def radii(times):
        with mp.workdps(30):
            t, found = mp.mpf(0), []
            y = np.array([mp.mpf(v) for v in ("6578137", 0, 0, 0, "5974.368", "5013.090")])
            for end in times:
                length = (end - t) / 4
                for _ in range(4):
                    t, y = t + length, step(t, y, length)
                radius = mp.sqrt(y[:3] @ y[:3])
                found.append([float(radius), float(y[:3] @ y[3:] / radius)])
            return np.array(found)

    return radii
