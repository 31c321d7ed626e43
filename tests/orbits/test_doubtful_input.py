import math
from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.doubts import check_kilometres

EPOCH = "2024-01-01"
LUNAR = cg.Model(cg.MOON.gm, 1738e3, [[1, 0, 0], [0, 0, 0], [-9e-5, 0, 3.5e-5]], np.zeros((3, 3)))
LOW_LUNAR = cg.State.from_elements(EPOCH, LUNAR.gm, 1838e3, i=1.5)
VESTA_GM = 1.7288e10


def one_warning(match, call):
    with pytest.warns(cg.ChebgravWarning, match=match) as caught:
        result = call()
    assert len(caught) == 1
    return result


def test_a_lunar_field_without_a_pck_gives_one_warning(earth, circling, write_kernel):
    field = cg.Harmonics(LUNAR)
    moon = cg.MOON.with_pck(
        write_kernel("pa.bpc", {(31006,): lambda t: np.outer(1 + 2.66e-6 * t, [0, 0, 1])})
    )
    one_warning("PCK", lambda: cg.propagate([LOW_LUNAR] * 3, 60, cg.Forces(field, cg.MOON), threads=2))
    one_warning(
        "PCK", lambda: cg.propagate(circling(5e5), 60, earth(2, third_bodies=cg.ThirdBody("moon", field)))
    )
    cg.propagate(circling(5e5), 60, earth(2, third_bodies=cg.ThirdBody(moon, field)))
    cg.propagate(circling(5e5), 60, earth(2, third_bodies=["moon"]))
    path = cg.propagate(LOW_LUNAR, 600, cg.Forces(field, moon)).at([0.0, 200, 400, 600])
    observed = cg.Positions(LOW_LUNAR.epoch, path.seconds, path.position)
    one_warning("PCK", lambda: cg.fit(observed, cg.Forces(field, cg.MOON)))
    for point in (cg.Harmonics(LUNAR.truncated(1)), cg.Mascons([[0, 0, 0]], [LUNAR.gm])):
        cg.propagate(LOW_LUNAR, 60, cg.Forces(point, cg.MOON))


@pytest.mark.parametrize(
    ("force", "message"),
    [
        ({"drag": cg.Drag(0.01, -5)}, "cd is negative, -5"),
        ({"radiation": cg.Radiation(0.01, -1)}, "cr is negative"),
    ],
)
def test_a_negative_coefficient_gives_one_warning(earth, circling, force, message):
    one_warning(message, lambda: cg.propagate([circling(5e5)] * 2, 60, earth(2, **force)))


def test_a_fit_may_start_from_and_pass_through_a_negative_coefficient(earth, circling):
    start, forces, seconds = circling(3e5), earth(2, drag=cg.Drag(0.01)), np.arange(0, 6000, 200.0)
    data = cg.Positions(start.epoch, seconds, cg.propagate(start, 6000, forces).at(seconds).position)
    result = cg.fit(data, forces.with_parameters({"cd": -3}), start, estimate=["cd"])
    assert result.parameters["cd"] == pytest.approx(2.2, abs=1e-4)


def orbits(random, count):
    """Bodies and orbits around them, from low circles to transfer orbits."""
    for body in random.choice([cg.EARTH, cg.MOON, cg.MARS, cg.VENUS, cg.JUPITER], count):
        e, periapsis = random.uniform(0, 0.9) ** 2, body.radius * 10 ** random.uniform(0.01, 0.9)
        angles = random.uniform(0, [3.14, 6.28, 6.28, 6.28])
        yield body, (periapsis / (1 - e), e, *angles)


def point_mass(body):
    return cg.Forces(cg.Harmonics(cg.Model(body.gm, body.radius, [[1.0]], [[0.0]])), body)


def test_a_python_start_in_kilometres_is_named():
    for body, elements in orbits(np.random.default_rng(0), 40):
        start, forces = cg.State.from_elements(EPOCH, body.gm, *elements), point_mass(body)
        cg.propagate(start, 1, forces)
        with pytest.warns(cg.ChebgravWarning, match="Is the velocity in km/s"):
            cg.propagate(replace(start, velocity=start.velocity / 1e3), 1, forces)
        with pytest.warns(cg.ChebgravWarning, match="GM in km³/s²"):
            cg.propagate(cg.State.from_elements(EPOCH, body.gm / 1e9, *elements), 1, forces)


@pytest.mark.parametrize(
    ("body", "position", "velocity"),
    [
        (cg.EARTH, [7e6, 0, 0], [0, 0, 0]),
        (cg.EARTH, [7e6, 0, 0], [7.5, 0, 0]),
        (cg.EARTH, [6.5e6, 0, 0], [0, 470, 0]),
        (cg.MOON, [1738e3, 0, 0], [0, 4.6, 0]),
        (cg.MOON, [1738e3, 0, 0], [0, 1.7, 0]),
    ],
)
def test_drops_and_landers_are_silent(body, position, velocity):
    assert cg.propagate(cg.State(EPOCH, position, velocity), 1, point_mass(body)).impact is None


def test_a_commands_start_in_metres_is_named():
    for body, (a, *others) in orbits(np.random.default_rng(1), 200):
        start = cg.State.from_elements(EPOCH, body.gm, a, *others)
        check_kilometres(start, body, body.gm, "it")
        with pytest.warns(cg.ChebgravWarning, match="Is it in metres"):
            check_kilometres(cg.State.from_elements(EPOCH, body.gm, 1e3 * a, *others), body, body.gm, "it")
        for scale in (1, 1e3):
            # Warnings are errors here, and which of the two it is depends on the speed.
            with pytest.raises((cg.ChebgravError, cg.ChebgravWarning), match="Is it in metres"):
                check_kilometres(
                    cg.State(EPOCH, scale * start.position, 1e3 * start.velocity), body, body.gm, "it"
                )


@pytest.mark.parametrize(
    ("body", "gm", "km", "km_per_second"),
    [
        (cg.EARTH, None, [1.5e6, 0, 0], [0, 0.3, 0.1]),  # at the Sun's L2
        (cg.EARTH, None, [7e6, 1e4, 0], [-7.5, 0, 0]),  # an asteroid on its way in
        (cg.EARTH, None, [2e7, 0, 0], [0, 12, 0]),  # one that passes far off
        (cg.EARTH, None, [6500, 0, 0], [0, 72, 0]),  # a Leonid
        (cg.MOON, None, [384400, 0, 0], [0, 1, 0]),
        (cg.JUPITER, None, [2.4e7, 0, 0], [0, 2.3, 0]),  # Sinope
        (cg.SUN, None, [6.9e6, 0, 0], [0, 192, 0]),  # Parker Solar Probe
        (cg.SUN, None, [1.14e10, 0, 0], [0, 4.6, 0]),  # Sedna
        (cg.Body.spinning(0), 4.9, [1000, 0, 0], [0, 14, 0]),  # a flyby of Bennu
        (cg.Body.spinning(0), VESTA_GM, [3000, 0, 0], [0, 0.076, 0]),
    ],
)
def test_flybys_and_distant_orbits_are_silent(body, gm, km, km_per_second):
    state = cg.State(EPOCH, 1e3 * np.array(km), 1e3 * np.array(km_per_second))
    assert check_kilometres(state, body, gm or body.gm, "it") is None


def test_choices_are_taken_in_any_case(earth, circling):
    forces = cg.Forces(earth(2).field, "Earth", third_bodies=["MOON"], drag=cg.Drag(0.01), tides="Tide_Free")
    orbit = cg.propagate(circling(5e5), 60, forces, integrator="DOP853", parameters=["Cd"], impact="WARN")
    assert (orbit.integrator.method, orbit.parameters, forces.tides) == ("dop853", ("cd",), "tide_free")
    assert cg.Integrator("Gauss-Jackson", step=10).method == "gauss-jackson"
    assert forces.with_parameters({"CD": 1.5}).parameter("Cd") == 1.5
    with pytest.raises(cg.ChebgravError, match="hits"):
        cg.propagate(circling(-2e5, 0.1, anomaly=3), 6000, earth(2), impact="Raise")
    with pytest.raises(cg.ChebgravError, match="listed twice"):
        cg.propagate(circling(5e5), 60, forces, parameters=["cd", "CD"])


@pytest.mark.parametrize(
    "wrong", [None, 3.5, "text", [], [[1]], {"a": 1}, object(), LUNAR, np.ones(2)], ids=type
)
def test_a_wrong_type_is_taken_or_named(earth, circling, wrong):
    start, forces = circling(5e5), earth(2, drag=cg.Drag(0.01))
    calls = [
        (
            cg.propagate,
            {"start": start, "duration": 1, "forces": forces},
            "stm parameters integrator field_partials impact memory threads",
        ),
        (cg.table_covering, {"start": start, "duration": 1, "forces": forces, "tolerance": -1}, ""),
        (
            cg.Forces,
            {"field": forces.field, "body": "earth"},
            "third_bodies drag radiation tides relativity empirical ephemeris others",
        ),
        (cg.Forces.standard, {"field": forces.field}, "body area_to_mass ephemeris"),
        (forces.including, {}, "forces"),
        (forces.with_parameters, {}, "values"),
        (forces.parameter, {}, "name"),
        (forces.accelerations, {}, "state"),
        (cg.Body, {"name": "x", "orientation": cg.MOON.orientation}, "gm radius flattening"),
        (cg.Body.spinning, {"rate": 0}, "radius epoch"),
        (cg.MOON.with_pck, {}, "path"),
        (cg.MOON.to_fixed, {"epoch": EPOCH, "seconds": 0, "position": [1, 2, 3]}, "velocity"),
        (cg.ThirdBody, {}, "body"),
        (cg.Integrator, {}, "method step tolerance steps"),
        (start.elements, {"gm": 4e14, "frame": "EQUATOR", "body": "mars"}, ""),
    ]
    refused = 0
    for call, arguments, others in calls:
        for name in (*arguments, *others.split()):
            try:
                call(**arguments | {name: wrong})
            except cg.ChebgravError:
                refused += 1
    assert refused > 20


@pytest.mark.parametrize("body", [cg.MOON, cg.MARS, cg.EARTH])
def test_elements_to_a_bodys_equator(body):
    elements = (1.2 * body.radius, 0.1, math.radians(30), 1.0, 2.0, 3.0)
    start = cg.State.from_elements(EPOCH, body.gm, *elements, frame="equator", body=body.name)
    normal = np.cross(start.position, start.velocity)
    # The Earth's crust is off its axis of rotation by the polar motion.
    assert normal @ body.rotation(EPOCH)[2] == pytest.approx(np.linalg.norm(normal) * 3**0.5 / 2, rel=2e-6)
    assert start.elements(body.gm, frame="EQUATOR", body=body) == pytest.approx(elements)


@pytest.mark.parametrize(
    ("frame", "body", "cause"),
    [("EQUATOR", None, "give body="), ("ITRF", None, "inertial frame"), ("TEME", "mars", "around Mars")],
)
def test_frames_that_hold_no_elements_are_refused(frame, body, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        LOW_LUNAR.elements(LUNAR.gm, frame=frame, body=body)
