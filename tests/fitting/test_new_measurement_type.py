"""A type of measurement that the package does not know, in a unit that it does not know."""

import json
import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.measurements import registry
from chebgrav.fitting.measurements.model import MeasurementModel, Quantity, Rows
from chebgrav.fitting.measurements.observations import Observations, as_numbers
from chebgrav.fitting.result import ConvergenceWarning

ANGLE = Quantity(
    name="direction",
    plural="angles",
    kinds={"longitude": "Longitude", "latitude": "Latitude"},
    unit="rad",
    default_sigma=1e-5,
    scale=1.0,
    biases={"latitude": "latitude bias"},
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Angles(Observations):
    """Longitude and latitude as seen from the centre of the body."""

    angles: np.ndarray

    QUANTITIES = (ANGLE,)

    def __init__(self, epoch, seconds, angles, *, sigma=None, name="SATELLITE"):
        columns = {"angles": as_numbers("angles", angles, (len(seconds), 2))}
        super().__init__(epoch, seconds, sigma, name, columns, (2,))

    def measurement_model(self, body, epoch):
        return AngleModel(self, epoch)


class AngleModel(MeasurementModel):
    def __init__(self, data, epoch):
        self.times, self.observed = data.seconds + (data.epoch - epoch), data.angles
        kind = np.tile(list(ANGLE.kinds), len(data))
        self.rows = Rows(np.repeat(self.times, 2), kind, np.full(len(kind), "CENTRE"), data.sigma.ravel())

    def linearize(self, orbit):
        r = orbit.vectors(self.times)[:, :3]
        east = np.cross([0, 0, 1], r)
        radius, from_axis = np.linalg.norm([r, east], axis=2, keepdims=True)
        gradients = np.stack([east / from_axis**2, np.cross(r, east) / (radius**2 * from_axis)], axis=1)
        residuals = (self.observed - angles_of(r) + math.pi) % math.tau - math.pi
        return residuals.ravel(), (gradients @ orbit.partials(self.times)[:, :3]).reshape(residuals.size, -1)


def angles_of(r):
    return np.column_stack([np.arctan2(r[:, 1], r[:, 0]), np.arctan2(r[:, 2], np.hypot(r[:, 0], r[:, 1]))])


SECONDS = np.arange(0, 10801, 60.0)
NOISE = 2e-6


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setattr(registry, "TYPES", [*registry.TYPES, Angles])


@pytest.fixture(scope="module")
def angles(earth, truth):
    exact = angles_of(cg.propagate(truth, SECONDS[-1], earth(4)).at(SECONDS).position)
    return Angles(truth.epoch, SECONDS, np.random.default_rng(0).normal(exact, NOISE))


def test_it_is_refused_until_it_is_registered(angles, earth, wrong):
    with pytest.raises(
        cg.ChebgravError, match=r"registered types \(Positions, Tracking, LaserRanges, Radii\)"
    ):
        cg.fit(angles, earth(4), wrong)


def test_it_fits_and_appears_in_the_statistics(registered, angles, earth, truth, wrong):
    result = cg.fit(angles, earth(4), wrong)
    assert result.converged
    assert np.linalg.norm(result.state.position - truth.position) < 5
    assert (result.rms, result.rms_unit) == (pytest.approx(NOISE * math.sqrt(2), rel=0.1), "rad")
    assert result.weighted_rms == pytest.approx(NOISE / ANGLE.default_sigma, rel=0.1)
    rows = json.loads(json.dumps(result.summary()))["residuals"]
    assert [(row["kind"], row["station"], row["used"]) for row in rows] == [
        ("longitude", "CENTRE", 181),
        ("latitude", "CENTRE", 181),
    ]
    line = next(line for line in str(pickle.loads(pickle.dumps(result))).splitlines() if "longitude" in line)
    assert line.startswith("  longitude CENTRE")
    assert line.endswith(" deg")


def test_sigma_takes_its_name_and_metres_do_not_apply_to_it(registered, angles, earth, wrong):
    assert cg.fit(angles, earth(4), wrong, sigma={"direction": NOISE}).weighted_rms == pytest.approx(
        1, rel=0.1
    )
    assert cg.fit(angles, earth(4), wrong, sigma=1.0).weighted_rms == pytest.approx(0.2, rel=0.1)


def test_an_outlier_removes_both_components_and_a_bias_is_found(registered, angles, earth, wrong):
    values = angles.angles + np.array([0, 3e-5])
    values[40, 0] += 1e-3
    result = cg.fit(replace(angles, angles=values), earth(4), wrong, edit=5, estimate="biases")
    assert np.flatnonzero(~result.residuals.used).tolist() == [80, 81]
    assert result.parameters["latitude bias CENTRE"] == pytest.approx(3e-5, abs=1e-6)
    assert result.units["latitude bias CENTRE"] == "rad"


def test_divergence_is_judged_by_its_own_scale(registered, angles, earth, wrong):
    scattered = replace(angles, angles=np.random.default_rng(1).normal(angles.angles, 0.02))
    with pytest.warns(ConvergenceWarning, match=r"misses by 0\.02\d* rad RMS"):
        cg.fit(scattered, earth(4), wrong)


def test_it_appears_in_the_report_beside_a_known_type(registered, angles, earth, positions, truth, wrong):
    report = cg.FitReport(cg.fit(angles, earth(4), wrong))
    assert "RMS of angles, 2-D" in str(report)
    assert report.verdict.endswith("°.")
    both = cg.FitReport(cg.fit([angles, positions(truth, earth(4), SECONDS)], earth(4)))
    assert both.figures[:5] == ("radial", "along", "cross", "longitude", "latitude")
    axes = both.figure("latitude").axes[0]
    assert axes.get_ylabel().endswith("(mdeg)")
    assert np.std(axes.lines[1].get_ydata()) == pytest.approx(1e3 * np.degrees(NOISE), rel=0.15)


def test_it_serves_a_fit_of_masses(registered):
    true = cg.Mascons([[-6e3, 0, 0], [9e3, 0, 0]], [2.7e5, 1.8e5])
    body, start = cg.Body.spinning(3e-4), cg.State("2024-01-01", [45e3, 0, 0], [0, -2.0, 2.4])
    orbit = cg.propagate(start, 20 * SECONDS[-1], cg.Forces(true, body))
    data = Angles(start.epoch, 20 * SECONDS, angles_of(orbit.at(20 * SECONDS).position))
    result = cg.fit_mascons(data, cg.Forces(cg.Mascons(true.positions, [2.3e5, 2.3e5]), body), start)
    assert result.rms_unit == "rad"
    np.testing.assert_allclose(result.mascons.gms, true.gms, rtol=1e-7)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (replace(ANGLE, name="range"), "'range' has the name or a kind of another"),
        (replace(ANGLE, kinds={"latitude": ""}), "no registered quantity has the kind 'longitude'"),
    ],
)
def test_a_wrong_declaration_is_named(registered, monkeypatch, angles, earth, wrong, quantity, message):
    monkeypatch.setattr(Angles, "QUANTITIES", (quantity,))
    with pytest.raises(cg.ChebgravError, match=message):
        cg.fit(angles, earth(4), wrong)
