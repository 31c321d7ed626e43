"""SciPy integrates the same harmonics with its own code, and its root finder gives the times."""

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import chebgrav as cg

METHODS = ["gauss-jackson", "dop853"]
SPAN = 12000.0


def height(start, t, r):
    return erfa.gc2gd(erfa.WGS84, cg.EARTH.rotation(start.epoch, t) @ r)[2]


def sun_edge(start, side, t, r):
    """The angle between the Earth's limb and an edge of the Sun."""
    sun = -erfa.epv00(*(start.epoch + t).julian("TDB"))[0][0] * erfa.DAU - r
    apart = erfa.sepp(sun, -r)
    return apart - np.arcsin(6378137 / np.linalg.norm(r)) - side * np.arcsin(6957e5 / np.linalg.norm(sun))


@pytest.fixture(scope="module")
def forces(earth):
    return earth(20)


@pytest.fixture(scope="module")
def start(circling):
    return circling(450e3, e=0.01)


@pytest.fixture(scope="module")
def path(forces, start):
    def rates(t, y):
        rotation = cg.EARTH.rotation(start.epoch, t)
        return [*y[3:], *(rotation.T @ forces.field.acceleration(rotation @ y[:3]))]

    return solve_ivp(rates, (0, SPAN), start.vector, "DOP853", rtol=1e-13, atol=1e-9, dense_output=True).sol


def roots(path, function, falling, rising):
    def value(t):
        return function(t, *path(t).reshape(2, 3))

    grid = np.linspace(0, SPAN, 121)
    signs = np.sign([value(t) for t in grid])
    return [
        (brentq(value, grid[k], grid[k + 1], xtol=1e-7), rising if signs[k] < 0 else falling)
        for k in np.flatnonzero(signs[:-1] != signs[1:])
    ]


def east(t, r, v):
    return v[1] - 100


@pytest.fixture(scope="module")
def expected(path, start):
    functions = [
        (lambda t, r, v: cg.EARTH.rotation(start.epoch, t)[2] @ r, "descending node", "ascending node"),
        (lambda t, r, v: r @ v, "apoapsis", "periapsis"),
        (lambda t, r, v: sun_edge(start, 1, t, r), "penumbra entry", "penumbra exit"),
        (lambda t, r, v: sun_edge(start, -1, t, r), "umbra entry", "umbra exit"),
        (
            lambda t, r, v: height(start, t, r) - 5e5,
            "altitude 500 km, descending",
            "altitude 500 km, ascending",
        ),
        (east, "east", "east"),
    ]
    found = sorted(root for each in functions for root in roots(path, *each))
    assert len({name for _, name in found}) == 11
    return found


EVENTS = [cg.Node(), cg.Apsis(), cg.Eclipse(), cg.Altitude(500e3), east]


@pytest.mark.parametrize("method", METHODS)
def test_every_kind_is_found_to_a_millisecond(forces, start, expected, method):
    orbit = cg.propagate(start, SPAN, forces, events=EVENTS, integrator=method)
    assert [event.name for event in orbit.events] == [name for _, name in expected]
    assert [event.seconds for event in orbit.events] == pytest.approx([t for t, _ in expected], abs=1e-3)
    for event in orbit.events:
        assert event.state.vector == pytest.approx(orbit.at(event.seconds).vector, abs=1e-6)
        assert event.state.epoch == start.epoch + event.seconds


@pytest.mark.parametrize("method", METHODS)
def test_a_backward_run_meets_the_same_events(forces, start, path, expected, method):
    end = cg.State(start.epoch + SPAN, *path(SPAN).reshape(2, 3))
    events = cg.propagate(end, -SPAN, forces, events=EVENTS, integrator=method).events[::-1]
    assert [event.name for event in events] == [name for _, name in expected]
    assert [SPAN + event.seconds for event in events] == pytest.approx([t for t, _ in expected], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("depth", [1.0, 0.01])
def test_a_graze_between_two_steps_is_found(forces, start, path, method, depth):
    def altitude(t):
        return height(start, t, path(t)[:3])

    lowest = minimize_scalar(altitude, bounds=(3000, 6000), options={"xatol": 1e-4})
    level = lowest.fun + depth
    times = [brentq(lambda t: altitude(t) - level, lowest.x, lowest.x + side) for side in (-60, 60)]
    assert times[1] - times[0] < 10
    events = [cg.Altitude(level), cg.Altitude(lowest.fun - depth)]
    orbit = cg.propagate(start, 6000, forces, events=events, integrator=method)
    assert [event.seconds for event in orbit.events] == pytest.approx(times, abs=1e-3)


def test_a_grazing_eclipse_has_only_its_penumbra(earth):
    """The Sun stands so far from the orbit's plane that the shadow is only touched."""
    forces, epoch = earth(0), cg.Epoch("2024-03-20T03:00:00")
    start = cg.State.from_elements(
        epoch, forces.field.gm, 7e6, i=np.pi / 2, raan=np.radians(65.63), anomaly=2.6
    )
    orbit = cg.propagate(start, 1000, forces, events=cg.Eclipse())
    assert [event.name for event in orbit.events] == ["penumbra entry", "penumbra exit"]
    for event in orbit.events:
        root = brentq(
            lambda t: sun_edge(start, 1, t, orbit.at(t).position), event.seconds - 1, event.seconds + 1
        )
        assert event.seconds == pytest.approx(root, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("event", "name"),
    [
        (cg.Node(stop=True, only="ascending"), "ascending node"),
        (cg.Apsis(stop=True, only="periapsis"), "periapsis"),
        (cg.Eclipse(stop=True, only="umbra exit"), "umbra exit"),
        (cg.Altitude(5e5, stop=True, only="descending"), "altitude 500 km, descending"),
        (cg.Event(east, stop=True), "east"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_event_stops_the_run_and_the_next_run_goes_on(forces, start, path, expected, event, name, method):
    first, second, *_ = (t for t, each in expected if each == name)
    orbit = cg.propagate(start, 1e6, forces, True, events=[*EVENTS, event], integrator=method)
    assert (orbit.stopped_by, orbit.impact) == (name, None)
    assert orbit.duration == pytest.approx(first, abs=1e-3)
    assert [each.name for each in orbit.events] == [each for t, each in expected if t <= first]
    assert orbit.final.position == pytest.approx(path(orbit.duration)[:3], abs=1e-3)
    assert orbit.stm() == pytest.approx(
        cg.propagate(start, orbit.duration, forces, True).stm(), rel=1e-6, abs=1e-9
    )
    with pytest.raises(cg.ChebgravError, match=f"where {name} stopped it"):
        orbit.at(first + 1)
    onward = cg.propagate(orbit.final, 1e6, forces, events=event, integrator=method)
    assert orbit.duration + onward.duration == pytest.approx(second, abs=1e-3)


def test_a_burn_that_reverses_the_climb_is_an_apsis(forces, start):
    assert start.position @ start.velocity > 0
    orbit = cg.propagate(start, 200, forces, burns=cg.Burn(100, [-150, 0, 0]), events=cg.Apsis())
    assert [(event.name, round(event.seconds, 3)) for event in orbit.events] == [("apoapsis", 100)]


def test_a_circle_in_the_equator_has_no_nodes_or_apsides():
    forces = cg.Forces(cg.Harmonics(cg.Model(4e14, 6.4e6, [[1.0]], [[0.0]])))
    start = cg.State.from_elements("2024-01-01", 4e14, 7e6)
    assert cg.propagate(start, 20000, forces, events=[cg.Node(), cg.Apsis()]).events == ()


def test_a_step_finds_a_function_that_is_faster_than_the_orbit(forces, start):
    event = cg.Event(lambda t, r, v: np.cos(np.pi * t), "tick", step=0.3, only="rising")
    orbit = cg.propagate(start, 100, forces, events=event)
    assert [each.seconds for each in orbit.events] == pytest.approx(np.arange(1.5, 100, 2), abs=1e-5)


def test_a_reentry_of_a_light_body_ends_promptly_at_its_terminal_speed(earth, circling):
    with pytest.warns(cg.ChebgravWarning, match="hits earth"):
        orbit = cg.propagate(circling(300e3), 30 * 86400, earth(4, drag=cg.Drag(30)))
    assert orbit.evaluations < 50_000
    ground, pull = orbit.fixed(orbit.duration), orbit.accelerations(orbit.duration)
    assert ground.velocity @ ground.position < 0
    assert np.linalg.norm(pull["drag"]) == pytest.approx(np.linalg.norm(pull["gravity"]), rel=0.005)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cg.Node, r"such as Node\(\)"),
        (lambda: "node", r"such as Node\(\)"),
        (lambda: cg.Node(only="rising"), "'ascending', 'descending'; got 'rising'"),
        (lambda: cg.Altitude(-1), "altitude of an event"),
        (lambda: cg.Event(lambda t: t), r"function of \(seconds, position, velocity\)"),
        (lambda: cg.Event(lambda t, r, v: r), "one finite number"),
        (lambda: cg.Event(lambda t, r, v: t > 5), "one finite number"),
        (lambda: cg.Event(lambda t, r, v: np.nan), "at 0 s it gave nan"),
    ],
)
def test_a_wrong_event_is_named(forces, start, make, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.propagate(start, 100, forces, events=make())
