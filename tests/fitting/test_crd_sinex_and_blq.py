import re

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.formats.station_files import read_stations

CRD = """H1 CRD 2 2017 1 1 2
H2 WREN 7001 1 1 4 ILRS
H3 Lageos2 9207002 5986 22195 0 1 1
H4 1 2016 12 31 23 50 0 2017 1 1 0 10 0 0 0 0 0 1 0 2 0
C0 0 532.000 green
C0 0 1064.000 red
20 85800.0 1000.00 280.00 40 0
11 86100.0 0.04 green 2 120 10 50.0 na na na 0.0 0 0.0
11 86400.5 0.04 red 0 120 10 50.0 na na na 0.0 0 0.0
11 299.0 0.04 green 1 120 10 50.0 na na na 0.0 0 0.0
20 599.0 1004.00 284.00 80 0
H8
H9
"""
SINEX = """%=SNX 2.02 XXX 20:111:00000 XXX 10:001:00000 20:111:00000 L 00012 0 X
+SITE/ID
 7001  A 12345M001 L A made-up place
-SITE/ID
+SOLUTION/EPOCHS
*Code PT SOLN T Data_start__ Data_end____ Mean_epoch__
 7001  A    1 C 99:001:00000 14:365:00000 07:001:00000
 7001  A    2 C 15:001:00000 00:000:00000 17:001:00000
-SOLUTION/EPOCHS
+SOLUTION/ESTIMATE
     1 STAX   7001  A    1 10:001:00000 m    2 0.63781370E+07 0.1E-02
     2 STAY   7001  A    1 10:001:00000 m    2 0.0E+00 0.1E-02
     3 STAZ   7001  A    1 10:001:00000 m    2 0.0E+00 0.1E-02
     4 STAX   7001  A    2 10:001:00000 m    2 0.63781380E+07 0.1E-02
     5 STAY   7001  A    2 10:001:00000 m    2 0.0E+00 0.1E-02
     6 STAZ   7001  A    2 10:001:00000 m    2 0.0E+00 0.1E-02
     7 VELX   7001  A    2 10:001:00000 m/y  2 0.0E+00 0.1E-02
     8 VELY   7001  A    2 10:001:00000 m/y  2 0.5E-01 0.1E-02
     9 VELZ   7001  A    2 10:001:00000 m/y  2 0.0E+00 0.1E-02
    10 XPO    ----  -    1 10:001:00000 mas  2 0.1E+03 0.1E-02
-SOLUTION/ESTIMATE
+SITE/ECCENTRICITY
 7001  A    1 L 05:001:00000 15:365:86399 UNE   3.0000   0.1000   0.2000
 7001  A    1 L 16:001:00000 00:000:00000 XYZ   2.0000-100.5000-200.2500
-SITE/ECCENTRICITY
%ENDSNX
"""
BLQ = "$$ Ocean loading displacement\n  12345S002\n$$ a remark\n" + "".join(
    f"  {first}" + " 0.0" * 10 + "\n" for first in (".01000", ".00200", ".00300", "90.0", "0.0", "180.0")
)
PLACE = {"wren": [6378137.0, 0, 0]}


@pytest.fixture
def stations(tmp_path):
    def from_texts(*texts):
        for number, text in enumerate(texts):
            (tmp_path / f"stations{number}").write_text(text)
        return read_stations([tmp_path / f"stations{number}" for number in range(len(texts))])

    return from_texts


def test_a_pass_over_a_leap_second_with_each_timed_event(read):
    data = read(CRD, stations=PLACE, centre_of_mass=0.251)
    assert (str(data.epoch), data.name) == ("2016-12-31T23:55:00 UTC", "Lageos2")
    assert data.seconds == pytest.approx([0, 300.46, 599.98], abs=1e-9)
    assert data.wavelength == pytest.approx([532e-9, 1064e-9, 532e-9])
    assert data.values == pytest.approx(0.02 * 299792458, rel=1e-15)
    assert data.pressure == pytest.approx([100100, 100200, 100300], abs=0.2)
    assert data.humidity == pytest.approx([0.5, 0.6, 0.7], abs=1e-3)


def test_weather_from_just_before_midnight_is_of_the_day_before(read):
    text = CRD.replace("2016 12 31 23 50 0", "2017 1 1 0 1 0")
    data = read(re.sub("11 86.*\n", "", text), stations=PLACE, centre_of_mass=0)
    assert (data.epoch.iso(digits=2), data.pressure[0]) == (
        "2017-01-01T00:04:58.98",
        pytest.approx(100300, abs=0.2),
    )


def test_corrections_that_the_station_made_are_not_made_again(read):
    assert not read(CRD.replace("0 0 0 0 1 0 2 0", "0 1 1 0 1 0 2 0"), stations=PLACE).pressure.any()
    data = read(CRD.replace("0 0 0 0 1 0 2 0", "0 0 1 0 1 0 2 0"), stations=PLACE, centre_of_mass=1)
    assert not data.centre_of_mass.any()


def test_noise_is_left_out_of_full_rate_data(read):
    text = CRD.replace("11 86100.0 0.04 green 2 120", "10 86100.0 0.04 green 2 1")
    text = text.replace("11 299.0 0.04 green 1 120", "10 299.0 0.04 green 1 2")
    assert len(read(text, stations=PLACE, centre_of_mass=0)) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 1 0 2 0", "0 0 0 2 0", "own delay has not been taken out of ranges from wren"),
        ("0 1 0 2 0", "0 1 0 2 2", "marked as poor"),
        ("1 1 4 ILRS", "1 1 11 ILRS", "clock of wren does not keep a known UTC"),
        ("\n20 ", "\n00 ", "have no weather"),
        ("H8\nH9\n", "", "seems cut short"),
        ("H9\n", CRD.replace("WREN 7001", "LARK 7002"), "no coordinates for 7002, whose ranges are left out"),
        ("H9\n", CRD.replace("0 1 0 2 0", "0 1 0 1 0"), "are not two-way"),
    ],
)
def test_doubtful_ranges(read, old, new, message):
    with pytest.warns(cg.ChebgravWarning, match=message):
        assert len(read(CRD.replace(old, new), stations=PLACE, centre_of_mass=0)) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CRD 2", "CRD 3", "line 1: CRD version '3'"),
        ("H3 ", "00 ", "line 4: this pass has no H3"),
        ("2016 12 31", "2016 13 31", "line 4: "),
        ("WREN 7001", "LARK 7002", "line 4: there are no coordinates for the station 7002 .LARK."),
        ("H4 ", "00 ", "line 7: this record 20 is in no pass"),
        ("532.000", "0.532", "line 5: the wavelength must be from 200 to 2500"),
        ("280.00", "7.00", "line 7: the temperature must be from 180 to 340"),
        ("0.04 red 0", "0.04 blue 0", "line 9: no C0 record .* 'blue'"),
        ("0.04 red 0", "-0.04 red 0", "line 9: the time of flight must be"),
        ("0.04 red 0", "0.04 red 5", "line 9: the event of a two-way range"),
        ("299.0 0.04", "299.0 fast", "line 10: expected a finite number"),
        ("299.0 0.04", "-299.0 0.04", "line 10: the seconds of the day"),
        ("green 1 120 10 50.0 na na na 0.0 0 0.0", "", "line 10: a record 11 needs 5 fields"),
        ("H8", "oops", "line 12: expected a record"),
        ("H9\n", CRD.replace("Lageos2", "ajisai"), "holds 2 satellites"),
    ],
)
def test_bad_ranges(read, old, new, message):
    with pytest.raises(cg.ChebgravError, match=message):
        read(CRD.replace(old, new), stations=PLACE, centre_of_mass=0)


def test_a_station_moves_by_its_solution_and_its_eccentricity_of_the_date(stations):
    days = np.array([52000.0, 55197.0, 55197 + 6 * 365.25])  # 2001, 2010 and 2016
    expected = [[6378137, 0, 0], [6378140, 0.2, 0.1], [6378140, 0.3 - 100.5, -200.25]]
    assert stations(SINEX).at(np.array(["7001"] * 3), days) == pytest.approx(np.array(expected), abs=1e-8)


def test_a_position_in_csv_overrides_one_in_sinex_and_keeps_the_eccentricity(stations):
    found = stations("station,x_m,y_m,z_m\n7001,6378100,0,0\n", SINEX)
    assert found.at(np.array(["7001"]), np.array([55197.0]))[0] == pytest.approx(
        [6378103, 0.2, 0.1], abs=1e-8
    )


def test_loading_is_found_by_the_site_or_by_the_name(stations, read):
    assert stations(BLQ, SINEX).sites["7001"].loading[:, 0] == pytest.approx([-0.01j, 0.003, -0.002])
    named = stations("station,x_m,y_m,z_m\nwren,6378137,0,0\n", BLQ.replace("12345S002", "WREN"))
    assert named.sites["wren"].loading.shape == (3, 11)
    with pytest.warns(cg.ChebgravWarning, match="BLQ file has no ocean loading for 7001"):
        read(CRD, stations=stations(SINEX, BLQ.replace("12345", "54321")), centre_of_mass=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SINEX[:-9], "ends without %ENDSNX"),
        (SINEX.replace("     2 STAY", "*"), "line 11: the station 7001 lacks STAY"),
        (SINEX.replace("m/y", "mm/y"), "line 17: VELX must be in m/y"),
        (SINEX.replace("99:001", "99:401"), "line 7: expected a time"),
        (SINEX.replace("UNE", "NEU"), "line 23: expected a station, two times, UNE or XYZ"),
        (SINEX.replace("0.63781370E+07", "far"), "line 11: expected a finite number"),
        (SINEX[: SINEX.index("+SOLUTION")] + "%ENDSNX", "no positions of stations"),
        (BLQ[:-30], "line 9: expected six rows of 11 numbers for '12345S002'"),
        (BLQ.replace(".01000", "10.0"), "line 4: amplitudes must be from 0 to 0.5 m"),
        (BLQ.replace("  12345S002\n", ""), "expected the name of a station"),
        ("$$ nothing\n", "loading of no station"),
    ],
)
def test_bad_station_files(stations, text, message):
    with pytest.raises(cg.ChebgravError, match=message):
        stations(text)
