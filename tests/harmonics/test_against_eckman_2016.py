"""The six engines against each other at 200 km, and the command that prints that comparison.

The points and sizes are those of Eckman, Brown and Adamo, "Normalization and Implementation of Three
Gravitational Acceleration Models", NASA TP-2016-218604. Their model is the Moon's LP150Q.
"""

import json

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.cli import verify_engines
from chebgrav.harmonics.comparison import compare_engines, grid

SIZES = [(0, 0), *((n, n) for n in range(2, 51)), *((50, m) for m in range(50)), (125, 125), (150, 150)]


@pytest.fixture(params=["EGM2008", "LP150Q"])
def whole_model(request):
    if request.param == "LP150Q":
        return cg.load_model(request.getfixturevalue("shared") / "data/models/moon/jgl_150q1.txt")
    return cg.load_model("EGM2008", 150)


def test_every_pair_of_engines_agrees(whole_model):
    points = grid(whole_model.radius + 200e3)
    for degree, order in SIZES:
        model = whole_model.truncated(degree, order)
        found = np.array(
            [
                cg.Harmonics(model, algorithm, normalized).acceleration(points)
                for algorithm in ("gottlieb", "pines", "lear")
                for normalized in ([True] if degree == 150 else [True, False])
            ]
        )
        assert (
            np.linalg.norm(found - found[:, None], axis=-1) < 5e-15 * np.linalg.norm(found, axis=-1)
        ).all()


def test_the_grid_has_every_30_degrees():
    x, y, z = grid(1.0).T
    places = set(zip(np.degrees(np.arcsin(z)).round(9), np.degrees(np.arctan2(y, x)).round(9), strict=True))
    assert places == {(a, b) for a in range(-60, 61, 30) for b in range(-150, 181, 30)} | {(90, 0), (-90, 0)}


@pytest.mark.parametrize("quantity", ["acceleration", "potential"])
def test_a_faulty_engine_shows(quantity, synthetic, monkeypatch):
    correct = getattr(cg.Harmonics, quantity)
    monkeypatch.setattr(
        cg.Harmonics, quantity, lambda self, r: correct(self, r) * (1 + 1e-9 * (self.algorithm == "lear"))
    )
    results = compare_engines(synthetic(8), 1e5)
    assert [getattr(found, quantity) for found in results] == pytest.approx([0, 0, 0, 1e-9, 1e-9], abs=2e-15)


def test_the_printed_result_names_the_engines_left_out(capsys):
    model = cg.load_model("EGM96", 150)
    verify_engines.run(model, 200e3, as_json=False)
    assert capsys.readouterr().out.count("safe only to degree 145") == 3
    verify_engines.run(model, 200e3, as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert [engine["acceleration"] is None for engine in result["engines"]] == [
        True,
        False,
        True,
        False,
        True,
    ]
    assert 0 < result["worst"] < 5e-15
