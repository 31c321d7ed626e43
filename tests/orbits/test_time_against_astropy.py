import datetime

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

from chebgrav import ChebgravError
from chebgrav.dates import SCALES, decimal_year
from chebgrav.orbits.time import Epoch, as_seconds


@pytest.fixture(autouse=True)
def _astropy_offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB"])
@pytest.mark.parametrize("text", ["1968-05-04T03:02:01.5", "1999-12-31T23:59:59.25", "2016-12-31T12:00:00"])
def test_every_scale_converts_as_astropy_does(text, scale):
    theirs = Time(text, scale=scale.lower(), precision=7)
    for other in ("UTC", "TAI", "TT", "TDB"):
        assert Epoch(f"{text} {scale}").iso(other, 7) == getattr(theirs, other.lower()).isot


def test_gps_time_began_at_utc_and_has_no_leap_seconds():
    assert Epoch("1980-01-06 GPS") == Epoch("1980-01-06 UTC")
    assert Epoch("2024-01-01 UTC").iso("GPS", 0) == "2024-01-01T00:00:18"


def test_a_leap_second_is_counted_read_and_written():
    before = Epoch("2016-12-31T23:59:59")
    assert Epoch("2017-01-01") - before == 2
    assert before + 1.5 == Epoch("2016-366T23:59:60.5Z")
    assert before.stamps([1, 2], digits=0) == ["2016-12-31T23:59:60", "2017-01-01T00:00:00"]


@pytest.mark.parametrize("scale", SCALES)
def test_text_keeps_nanoseconds(scale):
    for seconds in np.random.default_rng(0).uniform(-8e8, 3e9, 20):
        epoch = Epoch("2000-01-01", scale) + seconds
        assert abs(Epoch(str(epoch)) - epoch) < 1e-9


@pytest.mark.parametrize(
    "spelling",
    [
        " 2024-02-01 12:00 utc ",
        "2024-032T12:00:00Z",
        "2024-02-01\xa012:00\xa0UTC",
        "2024-2-1  12:00:00.",
        "2024-02-01T12:00:00+00:00",
        datetime.datetime(2024, 2, 1, 12),
        datetime.datetime(2024, 2, 1, 14, tzinfo=datetime.timezone(datetime.timedelta(hours=2))),
        np.datetime64("2024-02-01T12:00"),
    ],
)
def test_an_epoch_and_a_model_read_the_same_spellings(spelling):
    assert Epoch(spelling) == Epoch.from_calendar(2024, 2, 1, 12)
    assert decimal_year(spelling) == decimal_year(Epoch(spelling)) == 2024 + 31.5 / 366


@pytest.mark.parametrize(
    ("spelling", "year"),
    [
        ("2016-12-31T23:59:60 UTC", 2017),
        ("2024-01-02 GPS", 2024 + 1 / 366),
        ("2024-01-02 UT1", 2024 + 1 / 366),
        ("20240201T12", 2024 + 31.5 / 366),
        ("20240201.1200", 2024 + 31.5 / 366),
        ("2024-W05-4T14:00+02:00", 2024 + 31.5 / 366),
        ("1950.25", 1950.25),
    ],
)
def test_the_other_spellings_of_a_models_epoch(spelling, year):
    assert decimal_year(spelling) == year


@pytest.mark.parametrize("text", ["2023-366", "2024-01-01T24:00", "2024-01-01T12:00:60", "2024-01-01 CET"])
def test_a_models_epoch_must_exist(text):
    with pytest.raises(ChebgravError, match="epoch must be a date"):
        decimal_year(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2023-02-29", "no such time"),
        ("2024-01-01T23:59:60", "no such time"),
        ("2023-366", "no day 366"),
        ("01/02/2024", "day or with the month; write it as 2024-02-01 or 2024-01-02"),
        ("13/13/2024", "no such time"),
        ("2024-01-01T00:00:00+24:00", "no such time"),
        ("2024-01-01 13:00 PM", "no such time"),
        ("1 Jam 2024", "cannot read"),
        ("86400", "write it as .* MJD"),
        (np.datetime64("NaT"), "missing"),
        (["2024-01-01"], "must be one time"),
        ("2024-01-01 UT1", "'UTC', 'TAI'"),
        ("1950-01-01", "UTC began in 1960"),
        (2024.5, "cannot read the time 2024.5"),
    ],
)
def test_bad_times_are_named(text, cause):
    with pytest.raises(ChebgravError, match=cause):
        Epoch(text)


@pytest.mark.parametrize(
    "time",
    [
        "2024-01-31 19:30:00+01:00",
        "2024-02-01T00:00+0530",
        "2024-01-31T13:30:00.000 −05",
        "2024-01-31 20:30 UTC+2",
        "31 Jan 2024 18:30:00.000 UTC",
        "31-JAN-2024 18:30 GMT",
        "A.D. 2024-Jan-31 18:30:00.0000",
        "January 31, 2024, 6:30 p.m.",
        "1/31/2024 6:30:00 PM",
        "31/01/2024 18:30",
        "31.01.2024 18:30:00,0",
        "2024/1/31 18:30",
        "MJD 60340.770833333333333",
        "mjd60340.771261574074074 TAI",
        "2460341.270833333333333",
        np.datetime64("2024-01-31T18:30"),
        np.datetime64("2024-01-31T18:30:00.000000000"),
        Time("2024-01-31T18:31:09.184", scale="tt"),
        Time("2024-01-31T18:31:09.184", scale="tt").tcg,
    ],
    ids=str,
)
def test_one_instant_in_every_spelling(time):
    assert abs(Epoch(time) - Epoch("2024-01-31T18:30:00")) < 2e-9
    assert decimal_year(time) == pytest.approx(2024 + (30 + 18.5 / 24) / 366, abs=3e-6)


def test_noon_midnight_and_a_leap_second_with_an_offset():
    assert Epoch("1/1/2024 12:00 AM") == Epoch("2024-01-01") == Epoch("1/1/2024 12:00 PM") - 43200
    assert Epoch("2017-01-01T00:59:60+01:00") == Epoch("2016-12-31T23:59:60")


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb"])
def test_julian_dates_and_arrays_of_times_against_astropy(scale):
    days = [57753.999, *np.random.default_rng(1).uniform(45000, 60000, 20).round(7)]  # a leap day is first
    times = Time([str(day) for day in days], format="mjd", scale=scale)
    origin = Epoch("2000-01-01 TAI")
    expected = (times.tai - Time("2000-01-01", scale="tai")).sec
    for given in (times, list(times), [Epoch(day, scale) for day in days]):
        np.testing.assert_allclose(as_seconds(given, origin), expected, rtol=0, atol=5e-7)


def test_datetime64_of_any_resolution():
    origin = Epoch("1970-01-01 TAI")
    for text in ("1969", "1999-12", "2024-02-29", "2024-02-29T23", "2016-12-31T23:59:59.999999999"):
        whole = Epoch(text + "0000-01-01T00:00"[len(text) :])
        assert Epoch(np.datetime64(text)) == whole
        assert as_seconds(np.array([[text]], "datetime64"), origin).tolist() == [[whole - origin]]


def test_astropys_ut1_is_refused_before_any_download():
    with pytest.raises(ChebgravError, match="in UT1 must first be converted"):
        Epoch(Time("2024-01-01", scale="ut1"))
