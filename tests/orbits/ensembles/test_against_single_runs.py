import os
import signal
import threading
import warnings
from dataclasses import replace

import numba
import numpy as np
import pytest

import chebgrav as cg

EPOCH, DAY = cg.Epoch("2024-01-01"), 86400.0


def assert_as_single(
    epochs, states, duration, forces, limit=1e-3, *, parameters=None, burns=(), mass=None, **options
):
    """Propagate an ensemble, and hold each member to its own single run."""
    ensemble = cg.propagate_ensemble(
        epochs, states, duration, forces, parameters=parameters, burns=burns, mass=mass, **options
    )
    times = np.asarray(options.pop("times", ()), float)
    options.pop("field", None)
    for k, state in enumerate(states):
        own = forces.with_parameters({name: values[k] for name, values in (parameters or {}).items()})
        with warnings.catch_warnings(action="ignore", category=cg.ChebgravWarning):
            orbit = cg.propagate(
                cg.State(epochs[k] if np.ndim(epochs) else epochs, state[:3], state[3:]),
                duration[k] if np.ndim(duration) else duration,
                own,
                burns=burns[k] if burns and isinstance(burns[0], list) else burns,
                mass=mass[k] if np.ndim(mass) else mass,
                **options,
            )
        assert ensemble.outcome[k] == (
            orbit.stopped_by or (orbit.impact and f"impact with {orbit.impact}") or "completed"
        )
        assert ensemble.seconds[k] == pytest.approx(orbit.duration, abs=limit)
        # An event is located only so closely, so compare at the ensemble's own time.
        late = ensemble.seconds[k] - orbit.duration
        assert (
            np.linalg.norm(ensemble.final[k, :3] - orbit.final.position - late * orbit.final.velocity) < limit
        )
        assert np.linalg.norm(ensemble.final[k, 3:] - orbit.final.velocity) < limit / 300 + 10 * abs(late)
        assert ensemble.final_mass[k] == pytest.approx(orbit.final_mass or np.nan, nan_ok=True)
        within = abs(times) <= abs(orbit.duration)
        assert np.isnan(ensemble.states[k, ~within]).all()
        assert ensemble.states[k, within] == pytest.approx(orbit.vectors(times[within]), abs=limit)
    return ensemble


def scattered(count, gm=cg.EARTH.gm, low=6.8e6, high=7.4e6):
    random = np.random.default_rng(1)
    elements = random.uniform([low, 0, 0, 0, 0, 0], [high, 0.005, 3.14, 6, 6, 6], (count, 6))
    return np.array([cg.State.from_elements(EPOCH, gm, *each).vector for each in elements])


@pytest.mark.parametrize("duration", [DAY, -DAY, 0.0, 1.5])
def test_a_cloud_under_all_forces_is_in_lock_step(table, cloud, alone, duration):
    times = np.unique(np.linspace(0, abs(duration), 50)) * np.sign(duration)
    assert_as_single(EPOCH, cloud(11), duration, cg.Forces.standard(table), 1e-4, times=times)
    assert alone == []


def test_unrelated_orbits_on_harmonics_with_planets_and_an_odd_bulge(earth, alone):
    drag = cg.Drag(0.01, atmosphere=cg.HarrisPriester(3.3))
    forces = earth(20, third_bodies=["sun", "venus", "moon"], drag=drag, radiation=cg.Radiation(0.05))
    assert_as_single(EPOCH, scattered(12), DAY / 2, forces, 1e-4, field="harmonics")
    assert alone == []


def test_a_start_at_any_place_near_the_shadows_edge(table, alone):
    forces = cg.Forces(table, cg.EARTH, radiation=cg.Radiation(1.0))
    orbit = cg.propagate(
        cg.State.from_elements(EPOCH, table.gm, 7e6, i=0.4), 6000, forces, events=cg.Eclipse()
    )
    states = orbit.vectors(orbit.events[0].seconds + np.linspace(-200, 200, 41))
    assert_as_single(EPOCH, states, 6000, forces, 1e-5, parameters={"cr": np.linspace(0, 2, 41)})
    assert alone == []


def test_each_member_has_its_own_parameters_and_area(table, alone):
    states, random = scattered(8), np.random.default_rng(2)
    states[:2] = cg.State.from_elements(
        EPOCH, table.gm, 7e6, i=0.001, raan=1
    ).vector  # which have no clear node
    parameters = {
        "cd": random.uniform(1, 3, 8),
        "cr": random.uniform(1, 2, 8),
        "along_cos": random.normal(0, 1e-6, 8),
    }
    forces = cg.Forces.standard(table)
    assert_as_single(EPOCH, states, DAY / 4, forces, 1e-4, parameters=parameters)
    assert alone == []
    light = cg.propagate_ensemble(EPOCH, states[2:4], 6000, forces, parameters={"area_to_mass": [0.01, 0.07]})
    own = cg.propagate(
        cg.State(EPOCH, *states[3].reshape(2, 3)), 6000, cg.Forces.standard(table, area_to_mass=0.07)
    )
    assert light.final[1] == pytest.approx(own.final.vector, abs=1e-5)


@pytest.mark.parametrize("end", [20000.0, EPOCH + 60 * DAY], ids=["durations", "one end"])
def test_members_of_different_epochs(table, cloud, alone, end):
    days = [59.1, 59.5, 59.1, 59.9, 59.5 + 1e-6] + [-400.0, 0.0] * isinstance(end, float)
    epochs = [EPOCH + day * DAY for day in days]
    ensemble = assert_as_single(
        epochs, cloud(len(days)), end, cg.Forces.standard(table), 2e-4, times=[0, 4000]
    )
    assert ensemble.is_simultaneous != isinstance(end, float)
    assert alone == []


def test_members_of_different_durations_and_directions(table, cloud, alone):
    assert_as_single(EPOCH, cloud(6), [5000, -5000, 0, 17.5, 60000, -300], cg.Forces.standard(table), 1e-4)
    assert alone == []


@pytest.mark.parametrize("sign", [1, -1])
def test_shared_and_own_burns(table, cloud, alone, sign):
    random, forces, times = (
        np.random.default_rng(3),
        cg.Forces.standard(table),
        sign * np.arange(0, 9001, 500),
    )
    shared = [
        cg.Burn(sign * 1000, [1, 2, 3], isp=200),
        cg.FiniteBurn(sign * 4000, 700, [0, 9, 2], isp=300),
        cg.Burn(min(0, sign * 9000), [0, 1, 0]),
    ]
    assert_as_single(
        EPOCH, cloud(4), sign * 9000, forces, 1e-4, burns=shared, mass=[90, 100, 200, 90], times=times
    )
    own = [
        [
            cg.Burn(sign * time, random.normal(0, 3, 3)),
            cg.FiniteBurn(EPOCH + sign * 5000, 300, random.normal(0, 5, 3), "GCRF", isp=220),
        ]
        for time in (1000, 1000, 1000, 2345.6)
    ]
    assert_as_single(EPOCH, cloud(5), sign * 9000, forces, 1e-4, burns=[*own, []], mass=100, times=times)
    assert alone == []


@pytest.mark.parametrize(("day", "left"), [(0.1, 0.0), (3.5, 3.5 * DAY)])
def test_a_member_that_a_burn_makes_eccentric_goes_on_alone(table, cloud, alone, day, left):
    burns = [
        [cg.Burn(day * DAY, [0, size, 0]), cg.Burn((day + 0.2) * DAY, [0, 0, 5])] for size in (1, 2000, 2)
    ]
    times = (day + np.array([-0.01, 0, 0.3])) * DAY
    assert_as_single(
        EPOCH, cloud(3), (day + 0.5) * DAY, cg.Forces(table, cg.EARTH), 4e-3, burns=burns, times=times
    )
    assert alone == [left]


def test_low_eccentric_high_and_reentering_orbits_together(table, circling, alone):
    orbits = [(5e5, 0.001), (3e5, 0.72), (35786e3, 0.0), (6e5, 0.2), (1.5e5, 0.0), (-1e6, 0.3), (7e5, 0.0)]
    states = [circling(*each, anomaly=2.5).vector for each in orbits]
    ensemble = assert_as_single(EPOCH, states, DAY, cg.Forces.standard(table), times=np.linspace(0, DAY, 97))
    assert list(ensemble.stopped) == [False] * 4 + [True, True, False]
    assert len(alone) == 3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "event",
    [
        cg.Node(stop=True, only="ascending"),
        cg.Apsis(stop=True),
        cg.Eclipse(stop=True, only="umbra exit"),
        cg.Altitude(7e5, stop=True),
        cg.Event(lambda t, r, v: r[2] - 7e6 + 300 * abs(t), "own", stop=True, step=50),
    ],
    ids=lambda event: type(event).__name__,
)
def test_any_event_stops_its_member(table, alone, event, sign):
    states = np.vstack(
        [
            scattered(14, low=7.05e6, high=7.11e6),
            cg.State.from_elements(EPOCH, table.gm, 7.07e6, 0.002, 1.0).vector,
        ]
    )
    epochs = [EPOCH + 1000.0 * (k % 3) for k in range(15)]
    events = [event, cg.Event(lambda t, r, v: abs(t) - 9000, "late", stop=True)]
    ensemble = assert_as_single(
        epochs,
        states,
        sign * DAY,
        cg.Forces(table, cg.EARTH),
        events=events,
        times=sign * np.arange(0, 9e3, 400),
    )
    assert (ensemble.outcome != "late").any()
    assert alone == []


def test_an_altitude_that_is_only_grazed_stops_just_those_that_reach_it(table, circling, alone):
    forces, start = cg.Forces(table, cg.EARTH), circling(5e5, e=0.05, i=0.0, anomaly=3)
    lowest = cg.propagate(start, 5000, forces).ground_track(np.arange(0, 5000, 0.5)).altitude.min()
    states = start.vector * (1 + np.array([[-2e-8], [-1e-9], [1e-9], [2e-8]]))
    ensemble = assert_as_single(EPOCH, states, 5000, forces, events=cg.Altitude(lowest, stop=True))
    assert (list(ensemble.stopped), alone) == ([True, True, False, False], [])


@pytest.mark.filterwarnings("ignore:a lunar field is given")
def test_low_lunar_orbits_sink_and_hit_within_their_block(alone):
    forces = cg.Forces(cg.Harmonics(cg.load_model("GRGM900C", degree=20)), cg.MOON)
    states = [
        cg.State.from_elements(EPOCH, forces.field.gm, 1750e3, 0, i, frame="EQUATOR", body=cg.MOON).vector
        for i in np.linspace(0, 3.1, 10)
    ]
    ensemble = assert_as_single(
        EPOCH, states, 3 * DAY, forces, 3e-3, field="harmonics", times=np.linspace(0, 3 * DAY, 500)
    )
    assert 3 < ensemble.stopped.sum() < 10
    assert np.linalg.norm(ensemble.final[ensemble.stopped, :3], axis=1) == pytest.approx(1737.4e3, abs=1e-3)
    assert alone == []


def test_a_long_decay_leaves_its_block_late_and_keeps_its_lifetime(table, cloud, alone):
    forces, stop = cg.Forces(table, cg.EARTH, drag=cg.Drag(0.01)), cg.Altitude(120e3, stop=True)
    ensemble = cg.propagate_ensemble(EPOCH, states := cloud(3, 290e3), 100 * DAY, forces, events=stop)
    assert len(alone) == 3
    assert min(alone) > 3 * DAY
    for state, seconds in zip(states, ensemble.seconds, strict=True):
        own = cg.propagate(cg.State(EPOCH, *state.reshape(2, 3)), 100 * DAY, forces, events=stop)
        # The single run is by DOP853 throughout, and each method has its own error at the air's layers.
        assert seconds == pytest.approx(own.duration, rel=1e-6)


def test_real_air_and_a_users_force_in_lock_step(table, cloud, alone):
    push = cg.UserForce(numba.njit(lambda t, r, v: 1e-10 * v * (t > 2000)), breaks=[2000], epoch=EPOCH)
    forces = cg.Forces(table, cg.EARTH, drag=cg.Drag(0.02, atmosphere=cg.NRLMSISE00()), others=[push])
    epochs = [EPOCH, EPOCH, EPOCH + 700, EPOCH + 9000]
    assert_as_single(
        epochs, cloud(4), DAY / 4, forces, 1e-4, integrator="gauss-jackson", parameters={"cd": [1, 2, 3, 4]}
    )
    assert alone == []


def test_a_spin_without_an_epoch_starts_anew_for_each_epoch(table, cloud):
    with pytest.warns(cg.ChebgravWarning, match="epoch"):
        assert_as_single([EPOCH, EPOCH + 5000], cloud(2), 6000, cg.Forces(table, cg.Body.spinning(7e-5, 6e6)))


def test_any_number_of_threads_gives_the_same_bits(table, circling):
    states = np.vstack([scattered(300), circling(3e5, 0.7).vector])
    one, three = (
        cg.propagate_ensemble(EPOCH, states, 9000, cg.Forces.standard(table), times=[4000], threads=n)
        for n in (1, 3)
    )
    assert np.array_equal(one.final, three.final)
    assert np.array_equal(one.states, three.states)


def test_the_covariance_of_a_small_cloud_is_that_of_the_transition_matrix(table, circling, cloud):
    forces, states = cg.Forces.standard(table), cloud(3000, size=1.0)
    ensemble = cg.propagate_ensemble(EPOCH, states, DAY / 4, forces, times=[0, 5000])
    orbit, growth = cg.propagate(circling(5e5), DAY / 4, forces, stm=True), ensemble.growth()
    for found, stm in (ensemble.spread().covariance, orbit.stm()), (growth.covariance[1], orbit.stm(5000)):
        for given, limit in (
            (np.cov(states.T), 1e-4),
            (np.diag(np.repeat([1, 1e-6], 3)), 4 * (2 / 3000) ** 0.5),
        ):
            predicted = stm @ given @ stm.T
            assert abs((found - predicted) / np.sqrt(np.outer(*[predicted.diagonal()] * 2))).max() < limit
    assert growth.sigmas[0] == pytest.approx(np.repeat([1, 1e-3], 3), rel=0.05)
    up = orbit.final.position / np.linalg.norm(orbit.final.position)
    assert ensemble.spread().sigmas[0] == pytest.approx(np.std(ensemble.final[:, :3] @ up, ddof=1), rel=1e-4)


def fragile(t, r, v):
    if np.linalg.norm(r) > 7.2e6 and t > 1000:
        raise KeyError("too high")
    return 0 * r


def test_a_failure_is_recorded_and_the_others_keep_their_results(table, cloud, circling):
    states = np.vstack([cloud(3), [np.nan] * 6, cloud(1) / 1e3, circling(9e5).vector, cloud(1)])
    burns = [[cg.FiniteBurn(100, 500, [0, 1, 0], isp=1 if k == 6 else 300)] for k in range(7)]
    forces, options = (
        cg.Forces(table, cg.EARTH, others=[fragile]),
        {"integrator": cg.Integrator(step=20), "mass": 10},
    )
    with pytest.warns(
        cg.ChebgravWarning, match="4 of 7 members failed.*Member 3: the position must be finite"
    ):
        ensemble = cg.propagate_ensemble(EPOCH, states, 3000, forces, burns=burns, times=[0, 2000], **options)
    assert list(ensemble.outcome) == ["completed"] * 3 + ["failed"] * 4
    for member, cause in (
        (4, "Is it in km?"),
        (5, "KeyError: 'too high'"),
        (6, "uses up the spacecraft's whole mass"),
    ):
        assert cause in ensemble.errors[member]
    assert np.isnan([*ensemble.final[3:].flat, *ensemble.seconds[3:], *ensemble.states[3:].flat]).all()
    good = cg.propagate_ensemble(EPOCH, states[:3], 3000, forces, burns=burns[0], **options)
    assert ensemble.final[:3] == pytest.approx(good.final, abs=1e-5)


def test_a_table_that_raises_fails_only_the_members_outside_it(cloud, circling):
    narrow = cg.Table.build(cg.load_model("EGM2008", degree=4), (450e3, 600e3), 1e-8, outside="raise")
    states = np.vstack([cloud(2), circling(5e5, e=0.02).vector])
    with pytest.warns(cg.ChebgravWarning, match="Member 2: .* outside the table's range"):
        ensemble = cg.propagate_ensemble(
            EPOCH, states, 6000, cg.Forces(narrow, cg.EARTH), integrator=cg.Integrator(step=20)
        )
    assert list(ensemble.completed) == [True, True, False]


def test_one_table_is_found_for_all_if_it_pays(earth, circling, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    states, forces = np.vstack([scattered(400), circling(4e5, 0.7).vector]), earth(30)
    assert cg.propagate_ensemble(EPOCH, states[:3], 600, forces).about["field"].endswith("harmonics")
    assert not list(tmp_path.iterdir())
    ensemble = cg.propagate_ensemble(
        EPOCH, states, 2 * DAY, forces, tolerance=1e-9
    )  # a point outside would warn
    assert "table for" in ensemble.about["field"]
    assert len(list(tmp_path.glob("*.zarr"))) == 1


def test_a_fixed_step_that_members_outgrow_gives_a_warning(table, cloud):
    forces = cg.Forces(table, cg.EARTH, drag=cg.Drag(0.01))
    with pytest.warns(cg.ChebgravWarning, match="sink too far for their fixed step of 20 s"):
        cg.propagate_ensemble(EPOCH, cloud(2, 170e3), 3000, forces, integrator=cg.Integrator(step=20))


def test_burns_outside_their_runs_give_one_warning(table, cloud):
    burns = [[cg.Burn(time, [0, 1, 0])] for time in (5, 200, 300.5)]
    with pytest.warns(cg.ChebgravWarning, match="is not made") as said:
        cg.propagate_ensemble(EPOCH, cloud(3), 100, cg.Forces(table, cg.EARTH), burns=burns)
    assert len(said) == 1


def test_ctrl_c_ends_a_run_of_hours_and_its_threads(table, cloud):
    forces = cg.Forces(table, cg.EARTH)
    cg.propagate_ensemble(EPOCH, cloud(2), 60, forces)
    threads, timer = threading.active_count(), threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        cg.propagate_ensemble(
            EPOCH,
            cloud(64),
            -300 * DAY,
            replace(forces, body=cg.Body.spinning(7e-5)),
            integrator=cg.Integrator(step=0.05),
        )
    timer.join()
    assert threading.active_count() <= threads


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"states": np.ones((6, 3))}, "transpose it"),
        ({"states": np.ones((0, 6))}, "N at least 1"),
        ({"states": [["a"] * 6]}, "array of numbers"),
        ({"states": [[7000, 0, 0, 0, 7.5, 0]] * 3}, "Is it in km"),
        ({"states": [cg.State(EPOCH, [7e6, 0, 0], [0, 7e3, 0])]}, "state.vector"),
        ({"epoch": [EPOCH] * 2}, "one for each of 3 members"),
        ({"duration": 1e12}, "the duration"),
        ({"parameters": {"cd": [1, 2, 3]}}, "belongs to drag"),
        ({"parameters": {"along": [0, np.nan, 0]}}, "along of member 1"),
        ({"parameters": {"area_to_mass": 1}}, "needs drag or radiation"),
        ({"burns": [[], []]}, "a list for each of 3 members"),
        ({"burns": cg.FiniteBurn(0, 5, [1, 0, 0], isp=200)}, "needs the spacecraft's mass"),
        ({"mass": [1, 0, 1]}, "mass of member 1"),
        ({"events": cg.Node()}, "stop=True"),
        ({"times": [0, 200]}, "from 0 to 100 s; got 200"),
        ({"times": [50, 20]}, "order of the run"),
        ({"labels": {"final": 1}}, "a label needs a name"),
        ({"labels": {"../up": 1}}, "a label needs a name"),
        ({"force": True}, "give its path"),
        ({"client": "tcp://host"}, "dask.distributed.Client"),
        (
            {"states": np.tile([7e6, 0, 0, 0, 7500, 0], (10**5, 1)), "times": np.linspace(0, 100, 10**6)},
            "give a store",
        ),
    ],
)
def test_a_wrong_argument_is_named(table, cloud, change, cause):
    arguments = {"epoch": EPOCH, "states": cloud(3), "duration": 100, "forces": cg.Forces(table, cg.EARTH)}
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.propagate_ensemble(**arguments | change)
