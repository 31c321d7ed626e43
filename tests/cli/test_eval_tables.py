"""`chebgrav eval --csv`: long tables, the user's own columns, inertial positions and output files."""

import csv
import gzip
import io
import json
import os
import threading
import tracemalloc
from pathlib import Path

import erfa
import numpy as np
import pytest

import chebgrav as cg

INERTIAL = Path(__file__).parent / "cases" / "inertial.csv"
RELEASED = ["x_km", "y_km", "z_km", "potential_m2_s2", "ax_m_s2", "ay_m_s2", "az_m_s2"]


@pytest.fixture(scope="module")
def field():
    return cg.Harmonics(cg.load_model("EGM2008", 4))


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Evaluates a text or a file, in blocks of a few dozen rows."""
    monkeypatch.setattr("chebgrav.packing.BLOCK", 3000)
    monkeypatch.setattr("chebgrav.cli.eval_table._IN_MEMORY", 5000)
    monkeypatch.chdir(tmp_path)

    def evaluate(table, *options, source=("EGM2008", "--degree", 4)):
        if isinstance(table, str):
            Path("in.csv").write_text(table, encoding="utf-8")
        return cli("eval", *source, "--csv", "in.csv" if isinstance(table, str) else table, *options)

    return evaluate


def points(count):
    """Random positions in km, and their table, whose rows are numbered."""
    km = np.random.default_rng(1).uniform(4000, 9000, (count, 3))
    return km, "id,x,y,z\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(km))


def columns(result):
    assert result.status == 0, result.err
    return {heading: cells for heading, *cells in zip(*csv.reader(io.StringIO(result.out)), strict=True)}


def test_every_digit_of_a_long_table_reads_back(run, field):
    km, text = points(1000)
    expected = field.evaluate(km * 1e3)
    table = np.loadtxt(io.StringIO(run(text, "--gradient").out), delimiter=",", skiprows=1)
    assert np.array_equal(table, np.column_stack([km, *(v.reshape(1000, -1) for v in expected), range(1000)]))
    assert run(text, "--gradient", "--json").json == {
        **{"source": "EGM2008", "degree": 4, "order": 4, "position": (km * 1e3).tolist()},
        **{key: value.tolist() for key, value in expected._asdict().items()},
        "columns": {"id": list(map(str, range(1000)))},
    }


def test_memory_does_not_grow_with_the_table(run):
    peaks = []
    for count in 10, 5000, 10000:  # the first run imports
        Path("long.csv").write_text(points(count)[1])
        tracemalloc.start()
        try:
            assert run(Path("long.csv"), "--gradient", "-o", "out.csv").status == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[2] - peaks[1] < 24 * 5000  # less than the further positions themselves


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_packed_table_from_a_pipe(run):
    text = points(500)[1]
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[gzip.compress(text.encode())])
    writer.start()
    piped = run(Path("pipe"))
    writer.join()
    assert columns(piped) == columns(run(text))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,7000,zero,0", "line 502: y must be a finite number"),
        ("0,1,2,3", "line 502: 3.74166 km from the centre"),
        ("0,1e306,0,0", "line 502: the coordinates must be finite"),
        ("Total,7000,0,0", "line 502: a spreadsheet's total"),
    ],
)
def test_a_late_fault_leaves_no_output(run, row, message):
    text = points(500)[1]
    assert run(text, "-o", "out.csv").status == 0
    earlier = Path("out.csv").read_bytes()
    for options in (), ("--json",), ("-o", "out.csv"), ("-o", "new.json"):
        result = run(text + row, *options)
        assert (result.status, result.out) == (1, "")
        assert message in result.err
    assert (Path("out.csv").read_bytes(), sorted(os.listdir())) == (earlier, ["in.csv", "out.csv"])


def test_a_position_that_the_field_refuses_is_named_by_its_line(run, field, monkeypatch):
    def potential(self, r):
        if (r[..., 0] == 7777e3).any():
            raise cg.ChebgravError("no value here")
        return np.zeros(r.shape[:-1])

    monkeypatch.setattr(cg.Harmonics, "potential", potential)
    assert "in.csv, line 502: no value here" in run(points(500)[1] + "0,7777,0,0\n0,7000,0,0").err


def test_output_files(run):
    text = points(100)[1]
    for _ in range(2):  # a result may replace an earlier one
        assert "out.csv.gz, 100 rows" in run(text, "-o", "out.csv.gz").out
        assert run(text, "-o", "out.json", "--json").json["rows"] == 100
    assert gzip.decompress(Path("out.csv.gz").read_bytes()).decode() == run(text).out
    assert json.loads(Path("out.json").read_text()) == run(text, "--json").json
    for name, content in ("mine.csv", "x_km,y_km,z_km\n1,2,3\n"), ("mine.json", '{"source": "mine"}'):
        Path(name).write_text(content)
        assert "exists and is not" in run(text, "-o", name).err
        assert Path(name).read_text() == content
        assert run(text, "-o", name, "--force").status == 0
    assert "which is an input" in run(text, "-o", "in.csv", "--force").err


def test_a_long_run_shows_progress_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr("chebgrav.progress._QUIET_SECONDS", -1)
    text = points(500)[1]
    assert run(text).err == ""
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    shown = run(text, "-o", "out.csv").err
    assert "Reading in.csv" in shown
    assert "Writing out.csv" in shown


def test_the_users_columns_follow_the_results_and_stay_text(run):
    notes = [
        "=1+1",
        "@SUM(A1)",
        "+cmd|x",
        "-2+3",
        "-1.5e-3",
        "-",
        "007",
        'a, "b"\nc',
        "Tromsø",
        "\x1b[2J",
        "",
    ]
    stream = io.StringIO()
    csv.writer(stream).writerows(
        [["", "=Site name", "x", "y", "z", "ax (m/s2)"], *([1, note, 7000, 0, 0, 5] for note in notes)]
    )
    found = columns(run(stream.getvalue()))
    assert list(found) == [*RELEASED, "column 1", "'=Site name", "input_ax (m/s2)"]
    assert found["'=Site name"] == [f"'{note}" for note in notes[:4]] + notes[4:9] + [" [2J", ""]
    assert run(stream.getvalue(), "--json").json["columns"]["=Site name"] == notes
    assert list(columns(run(stream.getvalue(), "--drop-columns"))) == RELEASED
    assert "columns" not in run(stream.getvalue(), "--drop-columns", "--json").json


def test_latitudes_are_kept_with_their_units(run):
    found = columns(run("lat;lon;alt\ndeg;deg;m\n0;0;1000,5\n"))
    assert list(found.items())[7:] == [("lat (deg)", ["0"]), ("lon (deg)", ["0"]), ("alt (m)", ["1000,5"])]


@pytest.mark.parametrize(
    ("text", "hint"), [("x,y,z\n" + "7e6,0,0\n" * 900, "x_m"), ("lat,lon,alt\n" + "0,0,4e5\n" * 900, "alt_m")]
)
def test_metres_warn_once(run, text, hint):
    (line,) = run(text).err.splitlines()
    assert "in.csv, line 2: " in line
    assert f"Is it in metres? Commands take km, unless a heading says otherwise, as in {hint}" in line


def test_an_orbit_without_a_frame_warns(run):
    plain, fixed = run(INERTIAL), run(INERTIAL, "--frame", "fixed")
    assert ("--frame GCRF" in plain.err, fixed.err) == (True, "")
    assert columns(fixed) == columns(plain) | {"frame": ["FIXED"] * 2}
    assert columns(plain)["time_utc"] == ["2024-01-01T00:00:00.000000", "2024-01-01T00:01:00.000000"]
    assert "names the frame 'GCRF'" in run(run(INERTIAL, "--frame", "GCRF").out).err
    assert run(fixed.out).err == ""


def test_inertial_positions_against_erfa(run, field):
    # UT1 − UTC and the pole on 2024-01-01, from IERS C04. Their change in a minute is below 1e-11 rad.
    ut1, x, y = 0.0087572, 0.136896 * erfa.DAS2R, 0.202197 * erfa.DAS2R
    seconds = np.array([0, 60])
    to_fixed = erfa.c2t06a(2460310.5, (seconds + 69.184) / 86400, 2460310.5, (seconds + ut1) / 86400, x, y)
    result = run(INERTIAL, "--frame", "gcrf", "--gradient", "--json").json
    assert (result["frame"], result["position"][0]) == ("GCRF", [6871122, 0, 0])
    potential, acceleration, gradient = field.evaluate(erfa.rxp(to_fixed, result["position"]))
    np.testing.assert_allclose(result["potential"], potential, rtol=1e-12)
    np.testing.assert_allclose(result["acceleration"], erfa.trxp(to_fixed, acceleration), rtol=0, atol=1e-10)
    np.testing.assert_allclose(result["gradient"], to_fixed.mT @ gradient @ to_fixed, rtol=0, atol=1e-16)


def test_a_frame_of_date_against_erfa(run):
    of_date = erfa.pnm06a(2460310.5, 69.184 / 86400)
    source, position = ("IGRF", "--epoch", 2024), np.array([4000.0, -3000, 5000])
    gcrf, tod = (
        run("time,x,y,z\n2024-01-01,{},{},{}".format(*at), "--frame", frame, "--json", source=source).json
        for frame, at in (("GCRF", position), ("TOD_IAU2006", of_date @ position))
    )
    np.testing.assert_allclose(tod["magnetic_field"][0], of_date @ gcrf["magnetic_field"][0], rtol=1e-12)
    np.testing.assert_allclose(tod["north_east_down"], gcrf["north_east_down"], rtol=1e-12)


@pytest.mark.parametrize(("options", "before"), [((), 0), (("--spin-epoch", "2023-12-31T22:00"), 2)])
def test_a_spinning_body_has_one_phase_in_every_block(run, field, options, before):
    hours = np.arange(400)
    text = "time,x,y,z\n" + "".join(f"1/{1 + h // 24}/2024 {h % 24}:00,7000,0,0\n" for h in hours)
    found = run(text, "--frame", "ICRF", "--spin-period", 7, *options, "--json").json["potential"]
    angle = -2 * np.pi * (hours + before) / 7
    expected = field.potential(7e6 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]))
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("x,y,z\n7000,0,0", ("--frame", "GCRF"), "needs a column 'time'"),
        ("time,x,y,z\nnoon,7000,0,0", ("--frame", "GCRF"), "line 2: cannot read the time"),
        ("time,lat,lon,alt\n2024-01-01,0,0,0", ("--frame", "GCRF"), "needs x, y and z"),
        (INERTIAL, ("--frame", "galactic"), "must be one of GCRF"),
        (INERTIAL, ("--frame", "GCRF", "--gm", 17), "give --spin-period"),
        (INERTIAL, ("--frame", "FIXED", "--spin-period", 5), "no meaning for body-fixed positions"),
        (INERTIAL, ("--force",), "without --output"),
    ],
)
def test_bad_options(run, table, options, message):
    result = run(table, *options)
    assert (result.status, result.out) == (1, "")
    assert message in result.err
