import numpy as np
import pytest

import chebgrav as cg

EPOCH = "2024-01-01"


@pytest.fixture(scope="module")
def forces():
    return cg.Forces(cg.Harmonics(cg.Model(4e14, 6.4e6, [[1.0]], [[0.0]])))


def test_the_cloud_and_its_growth_are_in_the_orbits_axes(forces, page_of):
    """The members differ only across the track, so they swing through the plane twice in a revolution."""
    start, period = cg.State.from_elements(EPOCH, 4e14, 7e6), 2 * np.pi * (7e6**3 / 4e14) ** 0.5
    states = start.vector + np.outer(np.linspace(-50, 50, 11), [0, 0, 1, 0, 0, 0])
    ensemble = cg.propagate_ensemble(EPOCH, states, period, forces, times=period * np.arange(7) / 6)
    report = cg.EnsembleReport(ensemble, "<b>$1$</b>")
    along, cross = report.figure("cloud-cross-track-along-track").axes[0].lines[0].get_data()
    assert (abs(along).max(), *cross) == pytest.approx((0, *states[:, 2]), abs=0.01)
    expected = states[:, 2].std(ddof=1) * abs(np.cos(np.arange(7) * np.pi / 3))
    assert report.figure("growth").axes[0].lines[2].get_ydata() == pytest.approx(expected, rel=1e-4)
    page = page_of(report)
    assert "<b>$1$</b>" in page.text
    assert "b" not in {tag for tag, _ in page.tags}


@pytest.mark.parametrize("speeds", [[0, 1000, 3000, 7600], [7600, 7700, 7800, 7900]], ids=["falls", "orbits"])
@pytest.mark.parametrize("radii", [[7e6], [7e6, 8e6, 9e6]], ids=["line", "plane"])
def test_a_grid_is_a_map(forces, page_of, speeds, radii):
    speed, radius = (each.ravel() for each in np.meshgrid(speeds, radii, indexing="ij"))
    states = np.column_stack([radius, 0 * speed, 0 * speed, 0 * speed, speed, 0 * speed])
    ensemble = cg.propagate_ensemble(EPOCH, states, 3000, forces, labels={"speed": speed, "radius": radius})
    report = cg.EnsembleReport(ensemble)
    axes = report.figure("map").axes[0]
    drawn = (
        axes.collections[0].get_array().T.filled(np.nan).ravel() if radii[1:] else axes.lines[0].get_ydata()
    )
    if ensemble.stopped.any():
        np.testing.assert_allclose(drawn, np.where(ensemble.stopped, ensemble.seconds / 60, np.nan))
        assert report.figure("lifetimes").axes[0].lines[0].get_ydata()[-1] == pytest.approx(25)
    else:
        other_apsis = radius / (2 * 4e14 / (radius * speed**2) - 1)
        np.testing.assert_allclose(drawn, (np.minimum(radius, other_apsis) - 6.4e6) / 1e3, rtol=1e-6)
    assert ("ended early" in page_of(report).text) == ensemble.stopped.any()


def test_failures_stand_under_the_verdict(forces, page_of):
    with pytest.warns(cg.ChebgravWarning):
        ensemble = cg.propagate_ensemble(EPOCH, [[7e6, 0, 0, 0, 2e4, 0], [1, 0, 0, 0, 0, 0]], 100, forces)
    text = page_of(cg.EnsembleReport(ensemble)).text
    assert text.index("failed, and are left out") < text.index("inside the spinning body")
