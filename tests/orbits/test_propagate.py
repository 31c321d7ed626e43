import _thread
import threading
import tracemalloc

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chebgrav as cg
from chebgrav import compiled
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.integrators.selection import Integrator

DAY = 86400.0


@pytest.fixture(scope="module")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=12), (300e3, 700e3))


def test_an_ensemble_on_eight_threads_is_the_serial_result_bit_for_bit(table, circling):
    starts = [circling(400e3 + 1e4 * n, anomaly=n) for n in range(16)]
    forces = cg.Forces(table, cg.EARTH, third_bodies=["moon"], drag=Drag(0.01), radiation=Radiation(0.01))
    together = cg.propagate(starts, DAY / 2, forces, threads=8)
    assert [orbit.final for orbit in together] == [cg.propagate(s, DAY / 2, forces).final for s in starts]


def test_one_impact_does_not_end_an_ensemble(earth, circling):
    with pytest.warns(cg.ChebgravWarning, match="1 of 2 orbits"):
        orbits = cg.propagate([circling(5e5), circling(-2e5, 0.1, anomaly=3)], 6000, earth(2), threads=2)
    assert [orbit.impact for orbit in orbits] == [None, "earth"]


@pytest.mark.parametrize("method", ["gauss-jackson", "dop853"])
def test_output_that_was_not_kept_comes_back_bit_for_bit(earth, circling, method):
    forces, seconds = (
        earth(4, radiation=Radiation(0.01)),
        np.random.default_rng(0).uniform(0, 6 * DAY, (20, 5)),
    )
    kept, dropped = (
        cg.propagate(circling(5e5), 6 * DAY, forces, integrator=method, memory=m) for m in (np.inf, 0)
    )
    assert np.array_equal(kept.vectors(seconds), dropped.vectors(seconds))
    assert np.array_equal(kept.replay().steps, dropped.replay().steps)


def test_the_ends_of_an_orbit_are_never_computed_again(table, circling, monkeypatch):
    orbit = cg.propagate(circling(5e5), DAY, cg.Forces(table, cg.EARTH), stm=True, memory=0)
    just_before = orbit.partials(DAY - 1e-9)
    monkeypatch.setattr(table, "handle", None)
    assert orbit.at(DAY) == orbit.final
    assert np.allclose(orbit.stm(), just_before)


def test_memory_does_not_follow_the_duration(table, circling):
    forces = cg.Forces(table, cg.Body.spinning(7e-5))
    cg.propagate(circling(5e5), 60, forces)
    tracemalloc.start()
    cg.propagate(circling(5e5), 200 * DAY, forces, memory=1e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6  # every step would take 45 MB


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_run_of_hours(earth, circling, threads):
    forces = cg.Forces(earth(120).field, cg.Body.spinning(7e-5))
    cg.propagate(circling(5e5), 60, forces)
    before, timer = threading.active_count(), threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        cg.propagate([circling(5e5)] * 100, 3000 * DAY, forces, threads=threads, memory=0)
    timer.join()
    assert threading.active_count() <= before


def test_a_long_run_shows_progress(earth, circling, capsys, monkeypatch):
    monkeypatch.setattr("chebgrav.progress._QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    cg.propagate(circling(5e5), DAY, earth(4), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Propagating" in err


def test_leaving_a_table_warns_or_raises(table, earth, circling):
    start = circling(650e3, e=0.05)
    with pytest.warns(cg.ChebgravWarning, match="outside"):
        orbit = cg.propagate(start, 6000, cg.Forces(table, cg.EARTH))
    assert np.linalg.norm(orbit.final.position - cg.propagate(start, 6000, earth(12)).final.position) < 1e-3
    strict = cg.Table.build(table.model, (300e3, 700e3), outside="raise")
    with pytest.raises(cg.ChebgravError, match="700"):
        cg.propagate(start, 6000, cg.Forces(strict, cg.EARTH))


def test_a_users_own_field_propagates_and_its_errors_come_through(table, circling):
    class Own:
        gm, potential, acceleration, gradient = table.gm, table.potential, table.acceleration, table.gradient

    own = Own()
    ours, theirs = (cg.propagate(circling(5e5), 3000, cg.Forces(field, cg.EARTH)) for field in (table, own))
    assert np.linalg.norm(ours.final.position - theirs.final.position) < 1e-4
    own.acceleration = lambda r: 1 / 0
    with pytest.raises(ZeroDivisionError):
        cg.propagate(circling(5e5), 3000, cg.Forces(own, cg.EARTH))
    own.acceleration = lambda r: np.full(3, np.nan)
    for method in ("dop853", "gauss-jackson"):
        with pytest.raises(cg.ChebgravError, match="finite"):
            cg.propagate(circling(5e5), 3000, cg.Forces(own, cg.EARTH), integrator=method)


def test_a_field_serves_solve_ivp(table, circling):
    start, body = circling(5e5), cg.Body.spinning(7e-5)

    def rates(t, y):
        rotation = body.rotation(start.epoch, t)
        return np.concatenate([y[3:], rotation.T @ table.acceleration(rotation @ y[:3])])

    theirs = solve_ivp(rates, (0, 6000), start.vector, "DOP853", rtol=1e-13, atol=1e-9).y[:3, -1]
    assert np.linalg.norm(cg.propagate(start, 6000, cg.Forces(table, body)).final.position - theirs) < 1e-3


def test_a_field_serves_a_users_numba_function(table, circling):
    @numba.njit
    def leapfrog(handle, r, v, step, count):
        out = np.empty(compiled.OUTPUTS)
        for _ in range(count):
            r += v * step / 2
            if compiled.evaluate(handle, r[0], r[1], r[2], compiled.ACCELERATION, out) != compiled.OK:
                raise ValueError("the field has no value here")
            v += out[1:4] * step
            r += v * step / 2
        return r

    start = circling(5e5)
    theirs = leapfrog(table.handle(), start.position.copy(), start.velocity.copy(), 0.01, 60000)
    ours = cg.propagate(start, 600, cg.Forces(table, cg.Body.spinning(0))).final.position
    assert np.linalg.norm(ours - theirs) < 1e-3


def test_times_may_be_epochs_arrays_or_zero(earth, circling):
    start = circling(5e5)
    orbit = cg.propagate(start, 600, earth(2))
    assert orbit.at("2024-01-01T00:05:00 UTC") == orbit.at(300)
    assert orbit.at([[0, 300]]).position.shape == (1, 2, 3)
    assert orbit.at([]).position.shape == (0, 3)
    for method in ("gauss-jackson", "dop853"):
        assert cg.propagate(start, 0, earth(2), integrator=method).final == start
    for bad, cause in ((601, "from 0 to 600 s; got 601"), ([1, np.nan], "finite"), (None, "finite")):
        with pytest.raises(cg.ChebgravError, match=cause):
            orbit.at(bad)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": cg.State("2024-01-01", [7000, 0, 0], [0, 7.5, 0])}, "Is it in km"),
        ({"start": cg.State("2024-01-01", [6.37e6, 0, 0], [0, 7.5e3, 0])}, "inside the Earth"),
        ({"start": [7e6, 0, 0, 0, 7.5e3, 0]}, "must be State"),
        ({"duration": float("nan")}, "the duration"),
        ({"duration": 1e12}, "the duration"),
        ({"forces": None}, "must be Forces"),
        ({"integrator": "rk4"}, "gauss-jackson"),
        ({"integrator": Integrator(step=600)}, "too long for this orbit"),
        ({"integrator": Integrator(step=1e-6), "duration": 1e9}, "over the limit"),
        ({"parameters": ["cd"]}, "belongs to drag"),
        ({"parameters": ["along", "along"]}, "listed twice"),
        ({"parameters": ["mass"]}, "must be one of"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(earth, circling, changes, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.propagate(**{"start": circling(5e5), "duration": 600, "forces": earth(2)} | changes)
