"""One short use of each dependency. .ci/lower-bounds runs this file with the oldest releases allowed."""

import math
import os
import struct
import sys
from unittest import mock

import distributed
import fsspec
import numpy as np
import pytest
import s3fs
from moto.server import ThreadedMotoServer

import chebgrav as cg

EPOCH = "2024-01-01T00:00:00 UTC"
ALTITUDE, TOLERANCE = (400e3, 600e3), 1e-9
POINTS = np.array([[4.1e6, -3.3e6, 4.4e6], [0, 0, 6.9e6]])
START = cg.State(EPOCH, [6878e3, 0, 0], [0, 1060, 7540])


@pytest.fixture(scope="module")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=8), ALTITUDE, TOLERANCE, threads=2)


def assert_same(one, other):
    np.testing.assert_array_equal(one.acceleration(POINTS), other.acceleration(POINTS))


def test_a_table_matches_its_harmonics(table):
    """lazy-loader, NumPy, SciPy, numba, llvmlite and threadpoolctl."""
    exact = cg.Harmonics(table.model).acceleration(POINTS)
    np.testing.assert_allclose(table.acceleration(POINTS), exact, rtol=0, atol=9 * TOLERANCE)


def test_a_saved_table_opens(table, tmp_path):
    """google-crc32c for the checksums, and psutil for the free memory."""
    table.save(tmp_path / "leo.zarr")
    assert_same(cg.Table.open(tmp_path / "leo.zarr"), table)


def test_a_compressed_table_opens(table, tmp_path):
    """numcodecs."""
    table.save(tmp_path / "leo.zarr", compress=True)
    opened = cg.Table.open(tmp_path / "leo.zarr")
    assert opened.compressed_bytes < 0.62 * opened.nbytes
    assert opened.verify(1000).worst_error <= TOLERANCE


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache only on Linux")
def test_the_cache_is_in_the_users_folder(table, tmp_path, monkeypatch):
    """platformdirs."""
    monkeypatch.delenv("CHEBGRAV_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert_same(cg.Table.cached(table.model, ALTITUDE, TOLERANCE), table)
    assert list((tmp_path / "chebgrav").glob("*.zarr"))


def test_progress_is_drawn(table, monkeypatch, capsys):
    """rich."""
    monkeypatch.setattr("chebgrav.progress._QUIET_SECONDS", -1.0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    table.verify(100, progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_stl_file_is_read(tmp_path):
    """trimesh."""
    corners = np.vstack([np.zeros(3), np.eye(3)])[[[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]]
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *face.ravel(), 0) for face in corners)
    (tmp_path / "corner.stl").write_bytes(bytes(80) + struct.pack("<I", 4) + facets)
    assert cg.Polyhedron.read(tmp_path / "corner.stl", 2000, unit="m").volume == pytest.approx(1 / 6)


def test_the_earth_rotates_by_measured_ut1():
    """pyerfa and astropy-iers-data. UT1 − UTC was 8.8 ms, which adds 6.4e-7 rad to the angle."""
    x, y, _ = cg.EARTH.rotation(EPOCH)[0]
    assert math.atan2(y, x) == pytest.approx(1.7426265, abs=1e-7)


def test_an_spk_file_places_the_moon(table, tmp_path):
    """jplephem, and SciPy's DOP853 coefficients. The file's one record holds the Moon still on the x axis."""
    distance, span = 384e6, 1e9
    record = [0, span, distance / 1e3, 0, 0, 0, 0, 0]  # midpoint, half-length, two coefficients for each axis
    words = [*record, -span, 2 * span, len(record), 1]
    first, free = 385, 385 + len(words)  # after three blocks of 128 words
    header = struct.pack("<8s2I60x3I8s", b"NAIF/DAF", 2, 6, 2, 2, free, b"LTL-IEEE")
    summary = struct.pack("<5d6i", 0, 0, 1, -span, span, 301, 399, 1, 2, first, free - 1)
    blocks = header, summary, b"moon", struct.pack(f"<{len(words)}d", *words)
    (tmp_path / "moon.bsp").write_bytes(b"".join(block.ljust(1024, b"\0") for block in blocks))

    forces = cg.Forces(table, cg.EARTH, third_bodies=[cg.MOON], ephemeris=tmp_path / "moon.bsp")
    pull = cg.propagate(START, 600.0, forces, integrator="dop853").accelerations(0.0)["moon"]
    tide = cg.MOON.gm * ((distance - START.position[0]) ** -2 - distance**-2)
    np.testing.assert_allclose(pull, [tide, 0, 0], rtol=1e-9, atol=1e-18)


def test_a_tle_starts_an_orbit_in_real_air(table):
    """sgp4, and pymsis, which gives 3.596e-12 kg/m³ there."""
    start = cg.State.from_tle(
        "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
        "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
    )
    assert np.linalg.norm(start.position) == pytest.approx(6787339, abs=1)
    forces = cg.Forces(table, cg.EARTH, drag=cg.Drag(0.01, 2, cg.NRLMSISE00(f107=150, ap=15, daily_ap=True)))
    speed = np.linalg.norm(cg.EARTH.to_fixed(start.epoch, 0, start.position, start.velocity)[1])
    density = np.linalg.norm(forces.accelerations(start)["drag"]) / (0.01 * speed**2)
    assert density == pytest.approx(3.596e-12, rel=0.01, abs=0)


def test_a_table_of_positions_is_evaluated(cli, tmp_path):
    """orjson."""
    (tmp_path / "in.csv").write_text("x,y,z\n7000,0,0\n")
    run = cli("eval", "EGM96", "--degree", 0, "--csv", tmp_path / "in.csv")
    assert "-8.1347" in run.out, run.err


def test_an_ensemble_goes_to_a_store_and_back(table, tmp_path):
    """zarr."""
    arguments = EPOCH, [START.vector] * 3, 600, cg.Forces(table, cg.EARTH)
    stored = cg.propagate_ensemble(
        *arguments, times=[60], labels={"name": list("abc")}, path=tmp_path / "e.zarr"
    )
    np.testing.assert_array_equal(stored.states[:], cg.propagate_ensemble(*arguments, times=[60]).states)
    assert list(stored.labels["name"]) == list("abc")


def test_a_report_is_written(table, tmp_path):
    """Jinja and Matplotlib."""
    cg.TableReport(table, points=2000, duration=0).save(tmp_path / "report.html")
    assert "data:image/" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    ["demo", "info", "eval", "build", "verify", "report", "propagate", "ensemble", "fit", "mascons", "cache"],
)
def test_a_command_shows_its_help(cli, command):
    """Typer."""
    run = cli(command, "--help")
    assert (run.status, run.err) == (0, "")
    assert f"chebgrav {command}" in run.out


def test_the_command_line_is_parsed(cli):
    """Typer: options of several values, flags, subcommands and usage errors."""
    elements = "--elements", 6878, 0.001, 97.4, 0, 0, 0
    options = "--epoch", EPOCH, "--hours", 0.1, "--degree", 8, "--field", "harmonics", "--tides", "--json"
    assert cli("propagate", *elements, *options).json
    assert cli("--version").out.split() == ["chebgrav", cg.__version__]
    assert cli("cache", "list").status == 0
    assert "Commands" in cli("--help").out
    for mistake in ["info"], ["info", "EGM96", "--degre", 8], ["info", "EGM96", "--degree", "high"]:
        run = cli(*mistake)
        assert run.status == 2
        assert "Usage" in run.err


def test_a_dask_cluster_builds_the_same_table(table, tmp_path):
    """distributed, with its workers in this process."""
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, processes=False, local_directory=tmp_path, **loopback) as client:
        assert_same(cg.Table.build(table.model, ALTITUDE, TOLERANCE, client=client), table)


def test_a_table_goes_to_s3_and_back(table, monkeypatch):
    """fsspec and s3fs, against a server on loopback and with none of the user's AWS settings."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    own = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
        **dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "dummy"),
        **dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], os.devnull),
    }
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": own["AWS_ENDPOINT_URL"]})
    try:
        with mock.patch.dict(os.environ, inherited | own, clear=True):
            s3fs.S3FileSystem().mkdir("smoke")
            table.save("s3://smoke/leo.zarr")
            assert_same(cg.Table.open("s3://smoke/leo.zarr"), table)
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()
