import dataclasses
import math

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.findings.finding import Finding
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.simulate import simulate_tracking
from chebgrav.fitting.measurements.stations import geodetic

STATIONS = {"<i>$north$</i>": geodetic(1.4, 0.3), "_south": geodetic(-1.35, 2.0)}


@pytest.fixture(scope="module")
def truth():
    model = cg.load_model("EGM2008", degree=12)
    start = cg.State.from_elements("2024-01-01T00:00:00 UTC", model.gm, 7.2e6, i=math.radians(95))
    return cg.propagate(start, 6 * 3600, cg.Forces(cg.Harmonics(model), body=cg.EARTH))


@pytest.fixture(scope="module")
def positions(truth):
    """Noise of 1 cm radially and 30 cm across the track, and one wild point."""
    seconds, random = np.arange(0, truth.duration, 120.0), np.random.default_rng(2)
    states = truth.at(seconds)
    observed = states.position.copy()
    for direction, sigma in ((states.position, 0.01), (np.cross(states.position, states.velocity), 0.3)):
        observed += (
            direction * (random.normal(0, sigma, len(seconds)) / np.linalg.norm(direction, axis=1))[:, None]
        )
    observed[50] += 200
    return Positions(truth.start.epoch, seconds, observed, name="<b>SAT $1$</b>")


def guess(truth):
    return cg.State(truth.start.epoch, truth.start.position + 46, truth.start.velocity)


def test_positions_are_shown_radially_along_and_across(truth, positions, page_of):
    report = cg.FitReport(cg.fit(positions, truth.forces, sigma=0.3, edit=5))
    assert report.passed
    assert report.figures == ("radial", "along", "cross", "convergence", "force-file")
    for name, sigma_mm in (("radial", 10), ("cross", 300)):
        axes = report.figure(name).axes[0]
        _, used, left_out = axes.lines
        assert axes.get_ylabel().endswith("(mm)")
        assert np.std(used.get_ydata()) == pytest.approx(sigma_mm, rel=0.2)
        assert left_out.get_xdata() == pytest.approx([50 * 120 / 3600])
    page = page_of(report)
    assert "CONVERGED" in page.text
    assert "<b>SAT $1$</b>" in page.text


def test_tracking_is_shown_by_station_with_the_force_files_hits(truth, page_of):
    tracking = simulate_tracking(truth, STATIONS, noise=(0.05, 1e-4))
    result = cg.fit(tracking, truth.forces, start=guess(truth), force_file=cg.ForceFile(500.0))
    report = cg.FitReport(result)
    assert report.numbers == result.summary()
    assert [text.get_text().strip() for text in report.figure("range").legends[0].texts] == list(STATIONS)
    assert report.figure("range-rate").axes[0].get_ylabel().endswith("(mm/s)")
    evaluated, replayed = (
        [bar.get_height() for bar in bars] for bars in report.figure("force-file").axes[0].containers
    )
    assert replayed == [step.hits for step in result.history]
    assert evaluated[0] > 0 == evaluated[-1]
    page = page_of(report)
    assert "<i>$north$</i>" in page.text
    assert "i" not in {tag for tag, _ in page.tags}


def test_a_fit_that_did_not_converge_says_so(truth, positions, page_of):
    with pytest.warns(cg.ChebgravWarning):
        result = cg.fit(positions, truth.forces, start=guess(truth), max_iterations=1)
    lost = dataclasses.replace(result.history[0], rms=math.inf, correction=math.inf, accepted=False)
    report = cg.FitReport(dataclasses.replace(result, history=(*result.history, lost)))
    assert report.passed is False
    assert f"FAILED: {result.message}" in page_of(report).text


def test_only_a_fits_result_is_taken(truth):
    with pytest.raises(cg.ChebgravError, match="result of fit"):
        cg.FitReport(truth)


def test_warnings_stand_under_the_verdict_and_a_manoeuvre_is_marked(truth, positions, page_of):
    with pytest.warns(cg.ChebgravWarning, match="outlier"):
        result = cg.fit(positions, truth.forces)
    burn = Finding("manoeuvre", "a <u>burn</u>", truth.start.epoch + 7200, {"seconds": 7200.0})
    report = cg.FitReport(dataclasses.replace(result, warnings=(burn, *result.warnings)))
    assert report.passed
    assert report.verdict.endswith("but with 2 warnings.")
    assert result.warnings[0].message in str(report)
    assert report.figure("along").axes[0].lines[-1].get_xdata() == pytest.approx([2, 2])
    page = page_of(report)
    assert page.text.index("a <u>burn</u>") < page.text.index("position uncertainty")
    assert ("div", {"class": "verdict doubtful"}) in page.tags


def test_a_figure_of_many_residuals_is_thinned_but_keeps_its_extremes(truth):
    seconds = np.arange(0, truth.duration, 0.25)
    errors = np.random.default_rng(0).normal(0, 5, (len(seconds), 3))
    result = cg.fit(Positions(truth.start.epoch, seconds, truth.at(seconds).position + errors), truth.forces)
    drawn, every = (
        cg.FitReport(result).figure("radial").axes[0].lines[1].get_ydata(),
        result.residuals.values[::3],
    )
    assert len(drawn) < len(every) / 2
    assert (drawn.min(), drawn.max()) == pytest.approx((every.min(), every.max()), rel=0.01)
