import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import chebgrav as cg


def hull(points):
    """The vertices and the outward faces of a convex body."""
    points = np.array(points, float)
    faces = ConvexHull(points).simplices
    inward = np.linalg.det((points - points.mean(axis=0))[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return points, faces


@pytest.fixture(scope="session")
def box():
    """box(a, b, c) has these half sides."""
    return lambda *sides: hull(np.multiply(list(itertools.product((-1, 1), repeat=3)), sides))


@pytest.fixture(scope="session")
def pebble():
    """An ellipsoid of 236 faces, off the origin."""
    points = np.random.default_rng(1).normal(size=(120, 3))
    points *= [900, 600, 400] / np.linalg.norm(points, axis=1, keepdims=True)
    return cg.Polyhedron(*hull(points + np.array([20, -10, 5])), 2500.0, name="pebble")


@pytest.fixture(scope="session")
def peanut_file():
    return Path(__file__).parents[2] / "data/peanut.obj"


@pytest.fixture(scope="session")
def peanut(peanut_file):
    return cg.Polyhedron.read(peanut_file, 2000.0, unit="km")


@pytest.fixture(scope="session")
def pebble_table(pebble):
    return pebble.tabulate()
