import csv

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.output import write_csv, write_oem
from chebgrav.orbits.time import Epoch


@pytest.fixture
def read_oem():
    iers = pytest.importorskip("astropy.utils.iers")
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield pytest.importorskip("oem").OrbitEphemerisMessage.open


@pytest.mark.parametrize(("duration", "scale"), [(3630.0, "UTC"), (-3630.0, "TT"), (3599.1234567, "TDB")])
def test_the_oem_package_reads_and_interpolates_our_oem(earth, circling, tmp_path, read_oem, duration, scale):
    orbit = cg.propagate(circling(5e5), duration, earth(4))
    write_oem(tmp_path / "o.oem", orbit, name="A\nMETA_STOP", scale=scale, comments=["one\ntwo"])
    message = read_oem(tmp_path / "o.oem")
    (segment,) = message.segments
    assert [segment.metadata[key] for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME")] == [
        "A META_STOP",
        "EARTH",
        "GCRF",
    ]
    states = list(segment.states)
    assert len(states) == np.ceil(abs(duration) / 60) + 1
    for state in [*states, message(states[20].epoch + (states[21].epoch - states[20].epoch) / 2)]:
        epoch = state.epoch.copy()
        epoch.precision = 9  # some versions of the reader leave astropy printing milliseconds
        seconds = Epoch(f"{epoch.isot} {scale}") - orbit.start.epoch
        assert np.linalg.norm(1e3 * state.position - orbit.at(seconds).position) < 0.01


def test_csv_rows_cross_a_leap_second(earth, circling, tmp_path):
    start = cg.State("2016-12-31T23:59:00", circling(5e5).position, circling(5e5).velocity)
    orbit = cg.propagate(start, 130, earth(4))
    write_csv(tmp_path / "o.csv", orbit)
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["time_utc"][11:19] for row in rows] == ["23:59:00", "23:59:60", "00:00:59", "00:01:09"]
    values = np.array([list(row.values())[1:] for row in rows], float)
    assert np.abs(1e3 * values[:, :6] - orbit.vectors(values[:, 6])).max() < 1e-6


def test_a_refused_file_leaves_the_old_one(earth, circling, tmp_path):
    orbit, path = cg.propagate(circling(5e5), 86400, earth(0)), tmp_path / "o.csv"
    path.write_text("old")
    for options, cause in (
        ({"step": 1e-3}, "the limit is"),
        ({"step": 0}, "between rows"),
        ({"scale": "x"}, "scale"),
    ):
        with pytest.raises(cg.ChebgravError, match=cause):
            write_csv(path, orbit, **options)
    assert path.read_text() == "old"
