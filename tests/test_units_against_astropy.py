"""Every argument that has a unit gives the same result with an astropy quantity as with bare SI numbers."""

import subprocess
import sys
from datetime import datetime, timedelta
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column
from astropy.time import Time, TimeDelta

import chebgrav as cg

EPOCH = "2024-01-01"
MODEL = cg.load_model("EGM2008", degree=3)
FIELD = cg.Harmonics(MODEL)
FORCES = cg.Forces(FIELD, cg.EARTH, drag=cg.Drag(0.01))
R, V, SECONDS = [7e6, 1e5, 2e5], [10.0, 5e3, 5.5e3], np.arange(0, 1801.0, 200)
START = cg.State(EPOCH, R, V)
MASSES = cg.Mascons([[1e3, 0, 0], [-1e3, 0, 500]], [2e5, 1e5])
OTHER_UNITS = {
    **{"m": "km", "m/s": "km/h", "m/s2": "mm/s2", "m3/s2": "km3/s2", "s": "min", "rad": "deg", "": "%"},
    **{"rad/s": "deg/day", "m2/kg": "cm2/g", "kg/m3": "g/cm3", "kg m2": "g cm2", "T": "nT"},
}


@cache
def orbit():
    return cg.propagate(START, 1800.0, FORCES, stm=True)


def observed():
    return cg.Positions(EPOCH, SECONDS, orbit().at(SECONDS).position)


def fields(value, *names):
    return [getattr(value, name) for name in names]


def positions(q):
    data = cg.Positions(
        EPOCH, q([0, 60], "s"), q([R, R], "m"), sigma=q(2, "m"), velocities=[q(V, "m/s"), q(V, "m/s")]
    )
    return fields(data.between(q(30, "s"), q(90, "s")), "seconds", "positions", "velocities", "sigma")


def tracking(q):
    pair, stations = [q(1e6, "m"), q(3e3, "m/s")], {"A": q(R, "m")}
    kinds, seconds = ["range", "range_rate"], q([0, 60], "s")
    data = cg.Tracking(EPOCH, seconds, "A", kinds, pair, stations, sigma=pair, interval=q(10, "s"))
    return [*fields(data, "seconds", "values", "sigma", "interval"), data.stations["A"]]


def simulated(q):
    noise, stations = (
        (q(2, "m"), q(0.01, "m/s")),
        {"A": q(orbit().forces.body.rotation(EPOCH) @ R * 0.9, "m")},
    )
    data = cg.simulate_tracking(orbit(), stations, step=q(30, "s"), elevation=q(0.1, "rad"), noise=noise)
    return fields(data, "seconds", "values", "sigma")


def fitted(q):
    prior = {"position": q(1, "m"), "vx": q(1e-3, "m/s"), "along": q(1e-7, "m/s2")}
    result = cg.fit(observed(), FORCES, START, estimate="along", sigma=q(2, "m"), prior=prior)
    return [list(result.sigmas.values()), result.orbit.at(q(600, "s")).position]


def fitted_masses(q):
    forces, seconds = cg.Forces(MASSES, cg.Body.spinning(3e-4)), np.arange(0, 40e3, 1e3)
    path = cg.propagate(cg.State.from_elements(EPOCH, 3e5, 9e3, i=1.0), 40e3, forces).at(seconds).position
    options = {"total_gm": q(3e5, "m3/s2"), "prior": {"masses": q(1, "m3/s2")}, "sigma": q(50, "m")}
    return [list(cg.fit_mascons(cg.Positions(EPOCH, seconds, path), forces, **options).sigmas.values())]


def table(q):
    made = cg.Table.build(MODEL, q([5e5, 9e5], "m"), q(1e-6, ""), cell_size=q(0.3, "rad"))
    return [*fields(made, "altitude", "tolerance"), made.request.cell_size, made.acceleration(q(R, "m"))]


def force_parameters(q):
    air = cg.Exponential(q(1e-12, "kg/m3"), q(4e5, "m"), q(6e4, "m"))
    others = {"radiation": cg.Radiation(q(0.02, "m2/kg")), "empirical": cg.Empirical(along=q(1e-8, "m/s2"))}
    forces = cg.Forces(FIELD, cg.EARTH, drag=cg.Drag(q(0.01, "m2/kg"), q(2, ""), air), **others)
    return list(forces.with_parameters({"cross": q(1e-7, "m/s2")}).accelerations(START).values())


def magnetic(q):
    field = cg.MagneticField(q([[0, 0], [-3e-5, 1e-6]], "T"), q([[0, 0], [0, 5e-6]], "T"), q(6.4e6, "m"))
    return [
        field.north_east_down(q(0.5, "rad"), q([1, 2], "rad"), q(4e5, "m")),
        field.magnetic_field(q(R, "m")),
    ]


def few_masses(q):
    two = cg.TwoMass(
        q(3e5, "m3/s2"), q(0.4, ""), q(2e3, "m"), q(0.1, "rad"), q(0.2, "rad"), radius=q(3e3, "m")
    )
    moved = two.with_parameters({"rho": q(1e3, "m"), "gm": q(2e5, "m3/s2")})
    return [*fields(moved, "positions", "gms", "radius"), two.truncation_error(4, q(3e3, "m"))]


# Each takes q(value, SI unit), and returns numbers that depend on all that it passed through q.
CALLS = {
    "state": lambda q: [cg.State(EPOCH, q(R, "m"), [q(each, "m/s") for each in V]).vector],
    "from_elements": lambda q: [
        cg.State.from_elements(
            EPOCH, q(4e14, "m3/s2"), q(7e6, "m"), q(0.1, ""), *q([1, 2, 3, 4], "rad")
        ).vector
    ],
    "elements": lambda q: [START.elements(q(4e14, "m3/s2"))],
    "epoch": lambda q: [
        (START.epoch + q(90, "s")) - (START.epoch - q(30, "s")),
        START.epoch.julian("TT", q(SECONDS, "s")),
    ],
    "propagate": lambda q: [
        cg.propagate(START, q(600, "s"), FORCES, integrator=cg.Integrator(step=q(15, "s"))).final.vector
    ],
    "steps": lambda q: [cg.Integrator(steps=q([30, 60], "s")).steps],
    "trajectory": lambda q: [
        orbit().at(q(600, "s")).vector,
        orbit().at(q(SECONDS, "s")).position,
        orbit().stm(q(600, "s")),
        orbit().accelerations(q(600, "s"))["drag"],
    ],
    "body": lambda q: cg.Body.spinning(q(3e-4, "rad/s")).to_fixed(EPOCH, q(600, "s"), q(R, "m"), q(V, "m/s")),
    "radius": lambda q: [cg.Body.spinning(0, q(5e3, "m")).radius],
    "field": lambda q: [
        *FIELD.evaluate(q([R, R], "m")),
        FIELD.acceleration(q(R, "m")),
        FIELD.potential(q(R, "m")),
    ],
    "model": lambda q: fields(
        cg.Model(q(4e14, "m3/s2"), q(6e6, "m"), q(MODEL.c, ""), MODEL.s), "gm", "radius", "c"
    ),
    "load": lambda q: fields(
        cg.load_model("EGM96", 2, gm=q(4e14, "m3/s2"), radius=q(6e6, "m")), "gm", "radius"
    ),
    "degree_needed": lambda q: [
        MODEL.degree_needed(q(4e7, "m"), 1e-6),
        MASSES.degree_needed(q(3e3, "m"), 1e-6),
    ],
    "torque": lambda q: [cg.gravity_torque(FIELD, q(R, "m"), np.eye(3), q([4, 7, 8], "kg m2"))],
    "mascons": lambda q: fields(
        cg.Mascons(q([R], "m"), q([3e5], "m3/s2"), radius=q(8e6, "m")), "positions", "gms", "radius"
    ),
    "radii": lambda q: fields(
        cg.Radii(EPOCH, q([0, 60], "s"), q([7e6, 8e6], "m"), q(5, "m/s"), sigma=(q(2, "m"), q(0.1, "m/s"))),
        *("seconds", "radius", "radial_rate", "sigma"),
    ),
    "force_file": lambda q: [cg.ForceFile(q(500, "m")).tolerance],
    "standard": lambda q: [cg.Forces.standard(FIELD, area_to_mass=q(0.02, "m2/kg")).drag.area_to_mass],
    **{f.__name__: f for f in (positions, tracking, simulated, fitted, fitted_masses, table)},
    **{f.__name__: f for f in (force_parameters, magnetic, few_masses)},
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_quantity_is_converted(call):
    expected = call(lambda value, unit: value)
    found = call(lambda value, unit: u.Quantity(value, unit).to(OTHER_UNITS[unit]))
    for ours, theirs in zip(found, expected, strict=True):
        assert not isinstance(ours, u.Quantity)
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_quantity_of_the_wrong_kind_is_refused_in_each_place(call):
    units = []
    call(lambda value, unit: units.append(unit) or value)
    for wrong in range(len(units)):
        places = iter(range(len(units)))
        with pytest.raises(cg.ChebgravError, match="; got a value in mol"):
            call(lambda value, unit: value * u.mol if next(places) == wrong else value)  # noqa: B023


@pytest.mark.parametrize(
    "time",
    [
        timedelta(minutes=10),
        np.timedelta64(10, "m"),
        np.timedelta64(600 * 10**9, "ns"),
        TimeDelta(600 * u.s),
        "2024-01-01T00:10:00",
        datetime(2024, 1, 1, 0, 10),
        np.datetime64("2024-01-01T00:10:00.000000000"),
        Time("2024-01-01T00:10:37", scale="tai"),
        cg.Epoch(EPOCH) + 600,
    ],
    ids=repr,
)
def test_durations_and_epochs_serve_as_seconds(time):
    assert cg.propagate(START, time, FORCES).duration == pytest.approx(600, abs=1e-9)
    np.testing.assert_allclose(orbit().at(time).vector, orbit().at(600).vector, rtol=1e-12)
    together = time + [0, 0] * u.s if isinstance(time, Time | TimeDelta) else np.array([time, time])
    for times, expected in (([time, 30], [600, 30]), (together, [600, 600])):
        np.testing.assert_allclose(orbit().at(times).seconds, expected)
        np.testing.assert_allclose(cg.Positions(EPOCH, times, [R, R]).seconds, sorted(expected))
        np.testing.assert_allclose(cg.EARTH.rotation(EPOCH, times), cg.EARTH.rotation(EPOCH, expected))
    assert len(observed().between(0, time)) == 4


def test_an_end_epoch_gives_each_start_its_own_duration():
    starts = [START, cg.State(START.epoch + 900, R, V)]
    assert [each.duration for each in cg.propagate(starts, "2024-01-01T00:10", FORCES)] == [600, -300]


def test_a_column_of_an_astropy_table_keeps_its_unit():
    assert cg.State(EPOCH, Column([7000, 0, 0], unit="km"), Column(V)).vector.tolist() == [7e6, 0, 0, *V]


def test_a_step_of_output(tmp_path):
    cg.write_csv(tmp_path / "orbit.csv", orbit(), timedelta(minutes=15))
    cg.write_oem(tmp_path / "orbit.oem", orbit(), 0.25 * u.hour)
    for name in ("orbit.csv", "orbit.oem"):
        assert cg.read_observations(tmp_path / name).seconds.tolist() == [0, 900, 1800]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: orbit().at(np.timedelta64(1, "M")), "a unit of fixed length"),
        (lambda: orbit().at("600"), "must be finite numbers of seconds, or epochs"),
        (lambda: cg.State(EPOCH, np.array([1, 2, 3], "m8[s]"), V), "must be in m .*; got a duration"),
        (lambda: cg.Radii(EPOCH, [0], 7e6, sigma=[1, 2] * u.m), "sigma mixes m and m/s"),
        (lambda: cg.fit(observed(), FORCES, START, prior=np.eye(6) * u.km**2), "covariance, in SI units"),
    ],
)
def test_what_has_no_single_meaning_is_refused(call, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        call()


def test_astropy_is_never_imported():
    code = (
        "import sys, datetime, chebgrav as cg; cg.Epoch('60310') + datetime.timedelta(1); print(*sys.modules)"
    )
    assert "astropy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
