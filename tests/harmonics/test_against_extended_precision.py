"""High degrees at the surface, against the textbook sum in long double, whose exponent needs no scaling."""

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.engine import ENGINES

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="needs an extended long double")


def textbook(model, position):
    """Potential and acceleration without the central term, in spherical coordinates."""
    x, y, z = position.astype(np.longdouble)
    r = np.sqrt(x * x + y * y + z * z)
    sine, cosine, longitude = z / r, np.hypot(x, y) / r, np.arctan2(y, x)
    orders = np.arange(model.degree + 1, dtype=np.longdouble)
    cosines, sines = np.cos(orders * longitude), np.sin(orders * longitude)
    last, older = np.zeros((2, model.degree + 2), np.longdouble)
    last[0] = 1
    sums = np.zeros(4, np.longdouble)
    for n in range(1, model.degree + 1):
        m, row = orders[:n], np.zeros_like(last)
        row[:n] = np.sqrt((4 * n * n - 1) / (n * n - m * m)) * (
            sine * last[:n] - np.sqrt(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1)) * older[:n]
        )
        row[n] = np.sqrt((2 * orders[n] + 1) / (2 * n if n > 1 else 1)) * cosine * last[n - 1]
        older, last = last, row
        m, p, c, s = orders[: n + 1], row[: n + 1], model.c[n, : n + 1], model.s[n, : n + 1]
        slope = np.sqrt((n - m) * (n + m + 1) / np.where(m, 1, 2)) * row[1 : n + 2] - m * sine / cosine * p
        b, eastward = c * cosines[: n + 1] + s * sines[: n + 1], s * cosines[: n + 1] - c * sines[: n + 1]
        sums += (model.radius / r) ** n * np.array(
            [p @ b, -(n + 1) * (p @ b), slope @ b, (m * p) @ eastward / cosine]
        )
    up, east = np.array([x, y, z]) / r, np.array([-np.sin(longitude), np.cos(longitude), 0])
    acceleration = model.gm / r**2 * (sums[1] * up + sums[2] * np.cross(up, east) + sums[3] * east)
    return float(model.gm / r * sums[0]), acceleration.astype(float)


@pytest.fixture(scope="module")
def degree_2190(synthetic):
    return cg.Harmonics(synthetic(2190))


@pytest.mark.parametrize("latitude", [0, 30, -55, 68, 80, -88, 89.999])
def test_degree_2190_on_the_reference_sphere(latitude, degree_2190, place, miss):
    model = degree_2190.model
    position = place(model.radius, latitude, 37.0)
    potential, acceleration = textbook(model, position)
    assert miss(degree_2190.potential(position), potential + model.gm / model.radius) < 1e-15
    central = -model.gm * position / np.linalg.norm(position) ** 3
    assert miss(degree_2190.acceleration(position), acceleration + central) < 1e-14


def test_degree_2190_at_the_polar_radius_of_the_earth(degree_2190, place, miss):
    """21 km inside the reference sphere, where the last terms are amplified 1,500 times."""
    position = place(6356752.0, 89.999, 37.0)
    central = -degree_2190.gm * position / np.linalg.norm(position) ** 3
    assert (
        miss(degree_2190.acceleration(position), textbook(degree_2190.model, position)[1] + central) < 1e-11
    )


@pytest.mark.parametrize("latitude", [0, 68, 89.9, 90])
def test_the_gradient_at_degree_2190_is_the_slope_of_the_acceleration(latitude, degree_2190, place, miss):
    field = cg.Harmonics(degree_2190.model, central=False)
    position, steps = place(field.radius, latitude, 37.0), 8 * np.eye(3)
    near, far = (
        field.acceleration(position + k * steps) - field.acceleration(position - k * steps) for k in (1, 2)
    )
    assert miss(field.gradient(position), (8 * near - far) / 96) < 1e-6


def test_no_term_is_lost_at_the_limit_of_an_engine(engine, synthetic, place, miss):
    """With a flat spectrum the highest degrees carry the result."""
    model = synthetic(ENGINES[engine][1], decay=0)
    field = cg.Harmonics(model, *engine, central=False)
    for latitude, tolerance in (10, 2e-12), (68.4, 2e-12), (89.999, 1e-8):
        position = place(model.radius, latitude, -101.0)
        assert miss(field.acceleration(position), textbook(model, position)[1]) < tolerance
    assert np.isfinite(field.gradient([0, 0, 0.996 * model.radius])).all()


@pytest.mark.parametrize("distance", [6.8e6, 4.2e7, 1e13])
def test_without_the_central_term_the_rest_keeps_its_digits(distance, engine, place, miss):
    model = cg.load_model("EGM2008", 100)
    position = place(distance, 21.0, 140.0)
    values = cg.Harmonics(model, *engine, central=False).evaluate(position)
    potential, acceleration = textbook(model, position)
    assert miss(values.potential, potential) < 5e-15
    assert miss(values.acceleration, acceleration) < 5e-15


def test_a_lone_high_degree_term_survives_far_away(engine, place, miss):
    c = np.zeros((61, 61))
    c[60, 17] = 1e-9
    model, position = cg.Model(4e14, 6e6, c, c), place(6e7, 21.0, 140.0)
    found = cg.Harmonics(model, *engine, central=False).acceleration(position)
    assert miss(found, textbook(model, position)[1]) < 1e-13
