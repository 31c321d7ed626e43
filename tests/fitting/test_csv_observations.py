"""CSV files of observations: their times against `datetime` and astropy, and files of many blocks."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time

import chebgrav as cg
from chebgrav import ChebgravError, ChebgravWarning

CASES = Path(__file__).parent / "cases"
XYZ = "x_km,y_km,z_km"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads lines as a file, in blocks of a few dozen rows."""
    monkeypatch.setattr("chebgrav.packing.BLOCK", 2000)

    def observations(lines, **options):
        (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
        return cg.read_observations(tmp_path / "a.csv", **options)

    return observations


@pytest.fixture
def read_times(read):
    return lambda heading, times, **options: read(
        [f"{heading},{XYZ}", *(f"{time},7000,0,0" for time in times)], **{"frame": "GCRF"} | options
    )


@pytest.mark.parametrize(
    ("name", "start", "count"),
    [("utc_offset", "2024-01-01", 3), ("mjd", "2024-01-01", 3), ("us_dates", "2023-04-20T12:00", 5)],
)
def test_offsets_julian_dates_and_american_dates(name, start, count):
    data = cg.read_observations(CASES / f"{name}.csv")
    assert data.epoch == cg.Epoch(start)
    assert data.seconds == pytest.approx(60 * np.arange(count), abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "layout", "offset"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.%f", 0),
        ("time", "'%Y-%jT%H:%M:%S.%fZ", 0),
        ("time", '"%d.%m.%Y %H:%M:%S,%f"', 0),
        ("time", "%Y-%m-%d %H:%M:%S.%f%z", -8),
        ("time", "%Y-%m-%d %H:%M:%S.%f+05:45", 5.75),
        ("time", "%Y-%m-%d %H:%M:%S.%f-03:30", -3.5),
        ("time", "%m/%d/%Y %I:%M:%S.%f %p", 0),
        ("time", "%d/%m/%Y %H:%M:%S.%f", 0),
        ("time", "%d-%m-%Y %H:%M:%S.%f", 0),
        ("epoch", "%d %b %Y %H:%M:%S.%f UTC", 0),
        ("date,time", "%d/%m/%Y,%I:%M:%S.%f %p", 0),
        ("time,date", "%H:%M:%S.%f,%Y-%m-%d", 0),
        ("date,clock", "%Y-%m-%d,%H:%M:%S.%f", 0),
        ("time_scale,time", "utc,%Y-%m-%d %H:%M:%S.%f", 0),
    ],
)
def test_times_as_datetime_writes_them(read_times, heading, layout, offset):
    """The first day above 12, which settles the order of day and month, comes many blocks into the file."""
    rng, start = random.Random(3), datetime(2023, 12, 1, 12, tzinfo=UTC)
    seconds = [0, *sorted(round(rng.uniform(0, 33 * 86400), 6) for _ in range(800))]
    zone = timezone(timedelta(hours=offset))
    times = [(start + timedelta(seconds=second)).astimezone(zone).strftime(layout) for second in seconds]
    data = read_times(heading, times)
    assert data.epoch == cg.Epoch("2023-12-01T12:00")
    assert data.seconds == pytest.approx(seconds, abs=1e-8, rel=0)


@pytest.mark.parametrize(
    ("heading", "form", "scale", "layout"),
    [
        ("jd", "jd", "utc", "{}"),
        ("time", "jd", "utc", "{}"),
        ("Julian date (TT)", "jd", "tt", "{}"),
        ("JDTDB", "jd", "tdb", "{}"),
        ("mjd", "mjd", "utc", "{}"),
        ("Modified Julian Date", "mjd", "utc", "{}"),
        ("time_mjd_tai", "mjd", "tai", "{}"),
        ("time_s,mjd", "mjd", "utc", "5,{}"),
        ("mjd", "mjd", "tt", "{} TT"),
        ("time", "mjd", "utc", "MJD {}"),
    ],
)
def test_julian_dates_across_a_leap_second_as_astropy_writes_them(read_times, heading, form, scale, layout):
    stamps = ["2016-12-31T00:00:00", "2016-12-31T18:00:00.000001", "2017-01-01T00:00:01"]
    times = Time(stamps, scale=scale).to_value(form, "str")
    data = read_times(heading, map(layout.format, times))
    expected = [cg.Epoch(stamp, scale) - data.epoch for stamp in stamps]
    assert data.seconds == pytest.approx(expected, abs=1e-8, rel=0)


def test_julian_dates_with_exponents(read_times):
    data = read_times("mjd", ["6.031000000000000000e+04", "6.031025e4"])
    assert (data.epoch, list(data.seconds)) == (cg.Epoch("2024-01-01"), [0, 21600])


def test_a_leap_second_and_scales_that_differ_by_row(read_times):
    times = [
        "2016-12-31T23:59:59,",
        "2017-01-01 00:59:60+01:00,",
        "2017-01-01T00:00:37,TAI",
        "2017-01-01T00:00:19 GPS,",
    ]
    assert list(read_times("time,scale", times).seconds) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("heading", "early", "last", "message"),
    [
        ("time", "01/02/2024 10:20:30", "02/02/2024", "line 2: the date 01/02/2024 may start with the day"),
        (
            "time",
            "1/13/2024",
            "14/1/2024",
            "line 402: .* starts with the day, but that of line 2 with the month",
        ),
        ("time", "2024-01-01", "2024-01-01 13:20:30 PM", "line 402: there is no such time as .*13:20:30 PM"),
        ("time", "2024-01-01", "2024-01-01 10:61:00", "line 402: there is no such time as 2024-01-01T10:61"),
        (
            "time",
            "2024-01-01",
            "2024-02-30 10:20:30",
            "line 402: there is no such time as 2024-02-30T10:20:30",
        ),
        ("time", "2024-01-01", "2024-01-01 10:20.5", "line 402: cannot read the time '2024-01-01 10:20.5'"),
        ("time", "2024-01-01", "", "line 402: cannot read the time"),
        ("time", "45292.5", "45293.5", "line 2: the time 45292.5 is a bare number"),
        ("mjd", "60310.5", "soon", "line 402: cannot read the time 'soon'"),
        ("date,time", "2024-01-01,10:00", "2024-01-01,", "line 402: the column time gives no time of day"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_line(read_times, heading, early, last, message):
    with pytest.raises(ChebgravError, match=message):
        read_times(heading, [early] * 400 + [last])


def test_a_satellite_that_comes_late_in_the_file(read):
    lines = [f"time,satellite,{XYZ}", *(f"2024-01-01,{'AB'[n >= 400]},{n},0,0" for n in range(500))]
    assert read(lines, satellite="b").positions[:, 0].tolist() == [1e3 * n for n in range(400, 500)]
    with pytest.raises(ChebgravError, match=r"holds 2 satellites; .*: A, B"):
        read(lines)
    with pytest.raises(ChebgravError, match="has no satellite 'C'; it has A, B"):
        read(lines, satellite="C")


def test_stations_keep_their_coordinates_from_block_to_block(read):
    lines = ["time,station,range_m,x_m,y_m,z_m", "2024-01-01,A,1,6378000,0,0"]
    lines += [f"2024-01-01,A,{n},,," for n in range(2, 500)] + ["2024-01-01,Longer,500,0,6378000,0"]
    data = read(lines)
    assert (data.values.tolist(), list(data.station)) == (list(range(1, 501)), ["A"] * 499 + ["Longer"])
    with pytest.raises(ChebgravError, match="line 502: the station A has other coordinates"):
        read([*lines, "2024-01-01,A,1,6378001,0,0"])


def test_memory_is_that_of_the_arrays_and_not_of_the_text(read):
    count = 4000
    stamps = cg.Epoch("2024-01-01").stamps(np.arange(count))
    lines = [
        f"time,{XYZ},vx_km_s,vy_km_s,vz_km_s",
        *(f"{stamp},7000.5,0.5,0.5,0.5,7.5,0.5" for stamp in stamps),
    ]
    read(lines[:3], frame="GCRF")  # imports
    tracemalloc.start()
    try:
        assert len(read(lines, frame="GCRF")) == count
        assert tracemalloc.get_traced_memory()[1] < 500 * count  # the cells as texts would take more
    finally:
        tracemalloc.stop()


def orbit_lines(rng, fixed, scale=1e-3):
    """A circular orbit whose node drifts as J2 makes it, at a random height, tilt, spacing and length."""
    radius, tilt = rng.uniform(6700e3, 30000e3), rng.uniform(0.1, 3.0)
    seconds = rng.choice([10, 60, 900, 3600]) * np.arange(rng.choice([5, 12, 60]))
    rate = np.sqrt(cg.EARTH.gm / radius**3)
    node = rng.uniform(0, 7) - 1.62e-3 * (cg.EARTH.radius / radius) ** 2 * rate * np.cos(tilt) * seconds
    angle = rng.uniform(0, 7) + rate * seconds
    equator = np.exp(1j * node) * (np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt))
    positions = radius * np.column_stack([equator.real, equator.imag, np.sin(angle) * np.sin(tilt)])
    positions = cg.EARTH.to_fixed("2024-01-01", seconds, positions)[0] if fixed else positions
    positions = (
        positions + rng.normal(0, 0.1 if fixed else 10 ** rng.uniform(-2, 4), positions.shape)
    ) * scale
    rows = zip(cg.Epoch("2024-01-01").stamps(seconds), *positions.T, strict=True)
    return [f"time,{XYZ}", *(",".join(map(str, row)) for row in rows)]


def test_inertial_positions_draw_no_warning(read):
    rng = np.random.default_rng(1)
    assert {read(orbit_lines(rng, fixed=False)).frame for _ in range(50)} == {"GCRF"}


def test_body_fixed_positions_without_a_frame_warn(read):
    rng = np.random.default_rng(2)
    for _ in range(20):
        with pytest.warns(ChebgravWarning, match="move as body-fixed ones do"):
            read(lines := orbit_lines(rng, fixed=True))
        assert read(lines, frame="ITRF").frame == "ITRF"


def test_metres_under_a_heading_of_km_warn(read):
    rng = np.random.default_rng(3)
    for _ in range(10):
        with pytest.warns(ChebgravWarning, match="Are they in metres"):
            read(orbit_lines(rng, fixed=False, scale=1))
