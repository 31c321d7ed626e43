import numpy as np
import pytest

import chebgrav as cg

NAME = "<b>SAT $1$</b>"


@pytest.fixture(scope="module")
def forces():
    return cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree=4)), cg.EARTH)


@pytest.fixture(scope="module")
def start(forces):
    return cg.State.from_elements("2024-01-01", forces.field.gm, 7e6, 0.01, 1.0, anomaly=1.0)


@pytest.fixture(scope="module")
def orbit(forces, start):
    events = [cg.Node(only="ascending"), cg.Event(lambda t, r, v: t - 4000, "_<i>$own$</i>")]
    return cg.propagate(start, 20000, forces, burns=cg.Burn(9000, [0, 50, 0]), events=events)


def test_the_figures_show_the_orbit_with_its_burns_and_events(orbit):
    report = cg.OrbitReport(orbit)
    assert report.figures == ("altitude", "ground-track", "a", "e", "i", "raan")
    curve, burn, *marks = report.figure("altitude").axes[0].lines
    hours, km = curve.get_data()
    assert km == pytest.approx(orbit.ground_track(3600 * hours).altitude / 1e3, abs=1e-3)
    assert burn.get_xdata() == pytest.approx([2.5, 2.5])
    assert sorted(np.concatenate([each.get_xdata() for each in marks])) == pytest.approx(
        [event.seconds / 3600 for event in orbit.events]
    )
    track = report.figure("ground-track").axes[0].lines
    assert np.nanmax(track[0].get_ydata()) == pytest.approx(57.4, abs=0.2)
    assert np.nanmax(abs(np.diff(track[0].get_xdata()))) < 5  # no line crosses the map at 180°
    assert track[-1].get_ydata() == pytest.approx([0, 0, 0], abs=1e-6)


def test_names_stay_text_on_the_page_and_in_a_notebook(orbit, page_of):
    report = cg.OrbitReport(orbit, NAME)
    page, inline = page_of(report), report._repr_html_()
    for text in NAME, "_<i>$own$</i>", "(0, 50, 0) m/s, in RTN", "ascending node: 3":
        assert text in page.text
    assert not {"b", "i"} & {tag for tag, _ in page.tags}
    assert inline.count("<img") == len(report.figures)
    assert not any(tag in inline for tag in ("<b>", "<style", "<html", "<script"))


def test_a_long_run_is_drawn_as_a_band_between_its_extremes(forces, start, page_of):
    report = cg.OrbitReport(cg.propagate(start, -30 * 86400, forces, events=cg.Node()))
    heights = report.figure("altitude").axes[0].collections[0].get_paths()[0].vertices[:, 1]
    extremes = [report.numbers[f"{end}_altitude"] / 1e3 for end in ("lowest", "highest")]
    assert [heights.min(), heights.max()] == pytest.approx(extremes)
    assert "The table has the first 100 of 8" in page_of(report).text


@pytest.mark.filterwarnings("ignore::chebgrav.ChebgravWarning")
@pytest.mark.parametrize(
    ("velocity", "duration"), [([-100, 0, 0], 1e4), ([0, 2e4, 0], 1e6), ([0, 7500, 0], 0)]
)
def test_a_fall_an_escape_and_a_run_of_no_time_are_drawn(velocity, duration, page_of):
    forces = cg.Forces(cg.Harmonics(cg.Model(4e14, 6.4e6, [[1.0]], [[0.0]])))
    orbit = cg.propagate(cg.State("2024-01-01", [7e6, 0, 0], velocity), duration, forces)
    assert ("on impact" in page_of(cg.OrbitReport(orbit)).text) == bool(orbit.impact)
