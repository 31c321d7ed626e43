import datetime

import numpy as np
import pytest

from chebgrav import ChebgravError
from chebgrav.dates import SCALES, decimal_year
from chebgrav.orbits.time import Epoch


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB"])
@pytest.mark.parametrize("text", ["1968-05-04T03:02:01.5", "1999-12-31T23:59:59.25", "2016-12-31T12:00:00"])
def test_every_scale_converts_as_astropy_does(text, scale):
    Time = pytest.importorskip("astropy.time").Time
    iers = pytest.importorskip("astropy.utils.iers")
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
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
        ("01/02/2024", "cannot read"),
        ("2024-01-01T00:00:00+02:00", "cannot read"),
        ("2024-01-01 UT1", "'UTC', 'TAI'"),
        ("1950-01-01", "UTC began in 1960"),
        (2024.5, "must be a text"),
    ],
)
def test_bad_times_are_named(text, cause):
    with pytest.raises(ChebgravError, match=cause):
        Epoch(text)
