"""Observations too many for one Jacobian give the same fit block by block, in little memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.measurements import stack
from chebgrav.fitting.solver import problem


def in_small_blocks(monkeypatch):
    monkeypatch.setattr(stack, "_BLOCK", 17)
    monkeypatch.setattr(problem, "_KEPT_PARTIALS", 0)


def assert_same(blocked, whole):
    sigmas = np.array(list(whole.sigmas.values()))
    assert (
        np.abs(np.subtract(*(list(each.parameters.values()) for each in (blocked, whole))) / sigmas).max()
        < 1e-2
    )
    assert blocked.sigmas == pytest.approx(whole.sigmas, rel=1e-5)
    assert blocked.residuals.values == pytest.approx(whole.residuals.values, abs=1e-4)
    for name in ("seconds", "kind", "station", "used"):
        assert np.array_equal(getattr(blocked.residuals, name), getattr(whole.residuals, name)), name


def test_every_type_with_biases_and_outliers(monkeypatch, earth, positions, truth, wrong):
    rng, seconds = np.random.default_rng(0), np.arange(0, 21601, 240.0)
    tracking = cg.simulate_tracking(cg.propagate(truth, 21600, earth(4)), noise=(1.0, 1e-3))
    values = tracking.values + 7.0 * ((tracking.station == "GUAM") & (tracking.kind == "range"))
    values[[20, 101]] += 500
    located = positions(truth, earth(4), seconds, rng.normal(size=(91, 3)), sigma=[1, 2, 3])
    radius = np.linalg.norm(located.positions, axis=1)
    radius[10:60] = np.nan  # whole blocks without a value
    data = [replace(tracking, values=values, interval=1e-3), located, cg.Radii(truth.epoch, seconds, radius)]
    whole = cg.fit(data, earth(4), wrong, estimate=["biases", "along"], edit=5)
    assert np.flatnonzero(~whole.residuals.used).tolist() == [20, 101]
    in_small_blocks(monkeypatch)
    assert_same(cg.fit(data, earth(4), wrong, estimate=["biases", "along"], edit=5), whole)


def test_masses_from_two_arcs_with_a_prior_and_a_constraint(monkeypatch, positions):
    true, body = cg.Mascons([[-6e3, 0, 0], [9e3, 0, 0]], [2.7e5, 1.8e5]), cg.Body.spinning(3e-4)
    starts = [cg.State("2024-01-01", [x, 0, 0], [0, -2.0, 2.4]) for x in (45e3, -50e3)]
    rng, seconds = np.random.default_rng(1), np.arange(0, 9e4, 1800.0)
    data = [positions(start, cg.Forces(true, body), seconds, rng.normal(size=(50, 3))) for start in starts]
    guess = cg.Forces(cg.Mascons(true.positions, [2.6e5, 1.9e5]), body)
    options = {"estimate": ["masses", "state"], "total_gm": 4.5e5, "prior": {"masses": 1e4}}
    whole = cg.fit_mascons(data, guess, starts, **options)
    in_small_blocks(monkeypatch)
    assert_same(cg.fit_mascons(data, guess, starts, **options), whole)


def test_a_day_at_1_hz_takes_less_memory_than_its_jacobian(earth, positions, truth):
    data = positions(truth, earth(2), np.arange(86400.0), np.random.default_rng(2).normal(size=(86400, 3)))
    estimate = ["empirical", "radial"]
    cg.fit(data[::600], earth(2), estimate=estimate)  # compiles
    tracemalloc.start()
    try:
        result = cg.fit(data, earth(2), estimate=estimate)
        result.summary()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.weighted_rms == pytest.approx(1, rel=0.01)
    assert peak < 1.5 * 8 * result.residuals.values.size * len(result.parameters)
