import base64
import dataclasses
import os
import re
import subprocess
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.reports import formatting

NAME = '<b>$\\x{</b> & "q" $ 重力'
PNG = b"\x89PNG\r\n\x1a\n"


@pytest.fixture(scope="module")
def report(table):
    request = dataclasses.replace(table.request, model=dataclasses.replace(table.model, name=NAME))
    return cg.TableReport(cg.Table(request, table.plan, table.records, table.check), points=10_000)


@pytest.fixture(scope="module")
def page(report, page_of):
    return page_of(report)


def test_the_page_loads_nothing_and_offers_each_figure_in_both_formats(report, page):
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    targets = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
    assert all(target.startswith(("data:", "#")) for target in targets)
    files = {
        a["download"]: base64.b64decode(a["href"].partition(",")[2]) for _, a in page.tags if "download" in a
    }
    assert len(files) == 2 * len(report.figures) == 22
    for name in report.figures:
        assert files[f"{name}.png"].startswith(PNG)
        assert NAME in "".join(ElementTree.fromstring(files[f"{name}.svg"]).itertext())


def test_the_verdict_comes_first_with_the_same_numbers(report, page):
    top = page.text.partition("Maps")[0]
    for words in ("PASSED", "1e-10", f"{report.numbers['worst_error']:.1e}", "300 to 1000 km", "MB", "×"):
        assert words in top


def test_markup_in_a_name_stays_text(page):
    assert NAME in page.text
    assert "b" not in {tag for tag, _ in page.tags}


def test_axes_carry_units_and_colour_scales_are_uniform(report):
    for name in report.figures:
        for axes in report.figure(name).axes:
            labels = [label for label in (axes.get_xlabel(), axes.get_ylabel()) if label]
            assert all(re.search(r"\(.+\)", label) for label in labels)
            assert len(labels) == (1 if axes.get_label() == "<colorbar>" else 2 * axes.axison)
            assert all(image.get_cmap().name == "viridis" for image in axes.images)


def star_of(axes):
    (star,) = [line for line in axes.lines if line.get_marker() == "*"]
    return star.get_xydata()[0]


@pytest.mark.parametrize("name", ["map-bottom", "map-middle", "map-top"])
def test_each_map_marks_the_worst_point(report, name):
    axes, bar = report.figure(name).axes
    x, y, z = report.numbers["worst_at"]["position"]
    assert star_of(axes) == pytest.approx(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    assert f"worst point: {report.numbers['worst_error']:.1e}" in bar.get_xlabel()


def test_the_map_is_red_at_a_spoiled_cell_and_nowhere_else(table, spoil):
    layout = table.plan.layout
    cell = int(layout.locate(1.06 * cg.State.from_elements("2024-01-01", 1, 1, i=0.6, anomaly=2).position))
    report = cg.TableReport(spoil(table, cell, (0, 1, 0), 1e-9), points=10_000, duration=0)
    axes = report.figure("map-failure").axes[0]
    rows, columns = (axes.images[0].get_array() > table.tolerance).nonzero()
    ring = axes.lines[0].get_xydata()[0]
    assert [columns.mean() / 2 - 179.75, rows.mean() / 2 - 89.75] == pytest.approx(ring, abs=0.5)
    assert ring == pytest.approx([119, 31], abs=10)
    assert star_of(axes) == pytest.approx(ring, abs=10)
    assert not any(panel.lines for panel in report.figure("poles").axes)


@pytest.mark.parametrize(("panel", "z"), [(0, 1), (1, -1)], ids=["north", "south"])
def test_a_spoiled_cell_near_a_pole_lies_towards_the_label_of_its_longitude(table, spoil, panel, z):
    direction = np.array([0, np.sin(0.35), z * np.cos(0.35)])  # latitude 70°, longitude 90°E
    cell = int(table.plan.layout.locate(1.048 * direction))
    report = cg.TableReport(spoil(table, cell, (0, 1, 0), 1e-9), points=10_000, duration=0)
    axes = report.figure("poles").axes[panel]
    rows, columns = (axes.images[0].get_array() > table.tolerance).nonzero()
    assert [columns.mean() / 6 - 30, rows.mean() / 6 - 30] == pytest.approx([20, 0], abs=8)
    assert next(text for text in axes.texts if text.get_text() == "90°E").get_position() == (33, 0)
    x, y = star_of(axes)
    assert np.hypot(columns / 6 - 30 - x, rows / 6 - 30 - y).min() < 0.5  # on the red cell


def test_places_lengths_and_times_as_the_page_prints_them():
    assert formatting.place(*np.radians([27.99, -86.93])) == "27.99°N 86.93°W"
    assert list(map(formatting.length, [2500, 2.5, 0.025, 2.5e-6])) == ["2.5 km", "2.5 m", "25 mm", "2.5 µm"]
    times = {259200: "3 days", 5400: "1.5 h", 2: "2 s", 0.02: "20 ms", 2e-6: "2 µs", 2e-8: "20 ns"}
    assert {seconds: formatting.duration(seconds) for seconds in times} == times


def test_figures_are_saved_whatever_the_users_matplotlib_settings(report, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        report.save_figure("jumps", tmp_path / "jumps.PNG")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "jumps.PNG").read_bytes().startswith(PNG)


def test_bad_outputs_are_named(report, tmp_path):
    (tmp_path / "file").write_text("kept")
    for call, words in (
        (lambda: report.save(tmp_path / "none" / "page.html"), "no folder"),
        (lambda: report.save_figure("jumps", tmp_path / "jumps.jpg"), ".png or .svg"),
        (lambda: report.save_figure("jump", tmp_path / "jumps.png"), "'map-bottom'"),
        (lambda: report.save_figures(tmp_path / "file"), "not a folder"),
    ):
        with pytest.raises(cg.ChebgravError, match=words):
            call()
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


# A frame gives the page an exact width, which a headless window under 500 pixels does not.
_PROBE = """<iframe src="report.html" style="border: 0; width: {width}px; height: 20000px" onload="
const page = this.contentDocument, images = [...page.images], widths = images.map(image => image.width);
document.title = [page.documentElement.scrollWidth, Math.min(...widths), Math.max(...widths),
                  images.filter(image => image.naturalWidth).length].join(' ')"></iframe>"""


@pytest.mark.parametrize(("width", "smallest_figure"), [(1280, 500), (360, 320)])
def test_the_page_fits_its_window_in_chromium(needs, report, page, tmp_path, width, smallest_figure):
    needs("chromium")
    probe = page.path.with_name(f"probe-{width}.html")
    probe.write_text(_PROBE.format(width=width))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium refuses to start as root otherwise
        flags += " no-sandbox"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
        probe.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    content, smallest, largest, drawn = map(int, re.search("<title>(.*)</title>", shown)[1].split())
    assert content == width
    assert smallest_figure <= smallest <= largest < width
    assert drawn == len(report.figures)
