"""Gottlieb's report, published accelerations and an 80-bit evaluator, for every engine."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import chebgrav as cg
from chebgrav.harmonics.engine import ENGINES

load = cache(cg.load_model)


@pytest.fixture
def report(reference):
    return reference("gottlieb_1993")


@pytest.fixture
def gem10(report):
    c, s = np.zeros((2, 6, 6))
    for n, m, *pair in report["coefficients_to_5x5"]["rows"]:
        c[n, m], s[n, m] = pair
    return cg.Model(report["GM"], report["R"], c, s)


@pytest.fixture(params=["EGM2008", "moon", "small_bodies"])
def field_values(request, reference):
    """The 80-bit cases of one body, each with its model. Only the Earth's model is bundled."""
    cases = [case for case in reference("field_values")["cases"] if request.param in case["model"]]
    if request.param == "EGM2008":
        return [(load("EGM2008"), case) for case in cases]
    return [(load(request.getfixturevalue("shared") / "data" / case["model"]), case) for case in cases]


def test_field_values(field_values, miss):
    for engine, (_, limit) in ENGINES.items():
        cases = [(model, case) for model, case in field_values if case["degree"] <= limit]
        assert len(cases) >= 10
        for model, case in cases:
            field = cg.Harmonics(model.truncated(case["degree"], case["order"]), *engine)
            values = field.evaluate(case["position"])
            assert miss(values.potential, case["potential"]) < 1e-15, field
            assert miss(values.acceleration, case["acceleration"]) < 1e-14, field
            assert miss(values.gradient, case["gradient"]) < 1e-13, field


@pytest.mark.parametrize("name", ["EGM2008", "EGM96"])
@pytest.mark.parametrize("algorithm", ["gottlieb", "pines", "lear"])
def test_published_accelerations(name, algorithm, reference, miss):
    published = reference(f"{name.lower()}_published")
    for case in published["cases"]:
        model = load(name, case["degree"], case["order"], gm=published["GM"], radius=published["R"])
        found = cg.Harmonics(model, algorithm).acceleration(case["position"])
        assert miss(found, case["acceleration"]) < 1e-14
        if name == "EGM2008":
            assert miss(found, case["acceleration_geographiclib"]) < 2e-14


def test_gottliebs_field(engine, report, gem10, miss):
    for case in report["cases"]:
        values = cg.Harmonics(gem10.truncated(case["degree"], case["order"]), *engine).evaluate(
            report["position"]
        )
        for name, value in values._asdict().items():
            assert miss(value, case[name]) < 1e-14


@pytest.mark.parametrize("size", ["0x0", "2x0", "4x4"])
def test_gottliebs_torques(size, report, gem10):
    case = report["gravity_gradient_torque"]
    field = cg.Harmonics(gem10.truncated(*map(int, size.split("x"))))
    attitude = Rotation.from_euler(
        "YZX", [case["pitch_deg"], case["yaw_deg"], case["roll_deg"]], degrees=True
    )
    for form in attitude, attitude.as_matrix():
        torque = cg.gravity_torque(field, report["position"], form, case["inertia"])
        np.testing.assert_allclose(torque, case["torque"][size], rtol=1e-12)


def test_gottliebs_magnetic_field(reference):
    case = reference("gottlieb_1993_magnetic")
    g, h = np.zeros((2, 11, 11))
    for n, m, *pair in case["coefficients"]["rows"]:
        g[n, m], h[n, m] = np.multiply(pair, 1e-9)
    field = cg.MagneticField(g, h, case["reference_radius_m"])
    np.testing.assert_allclose(
        field.magnetic_field(case["position_m"]), case["B_tesla_earth_fixed"], rtol=1e-12
    )
