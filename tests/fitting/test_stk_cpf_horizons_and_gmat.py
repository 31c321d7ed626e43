import json
import math
import random
import re
import warnings
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import ChebgravError, ChebgravWarning
from chebgrav.fitting.formats.registry import FORMATS
from chebgrav.fitting.measurements.positions import inertial_states
from chebgrav.orbits.frames import to_gcrf

NAMES = ("wren.e", "wren.cpf", "wren_horizons.txt", "gmat_report.csv")
STK, CPF, HORIZONS, GMAT = SAMPLES = [(Path(__file__).parent / "cases" / name).read_text() for name in NAMES]
START = cg.Epoch("2025-05-01")


def inertial(data):
    return inertial_states(data, cg.EARTH, data.epoch)[1:]


def assert_same(found, expected, seconds=1e-9):
    assert found.epoch - expected.epoch == pytest.approx(0, abs=seconds)
    assert found.seconds == pytest.approx(expected.seconds, abs=seconds)
    assert (found.frame, found.center) == (expected.frame, expected.center)
    assert found.positions == pytest.approx(expected.positions, abs=1e-6)


def test_one_orbit_in_three_formats(read):
    stk, cpf, horizons = map(read, SAMPLES[:3])
    assert (stk.epoch, stk.frame, list(stk.seconds)) == (START, "ICRF", [0, 300, 600, 900, 1200])
    assert list(stk.velocities[0]) == [4104.660758, 6415.131709, -93.571631]
    assert (cpf.epoch, cpf.frame, cpf.name, cpf.velocities) == (START, "ITRF", "wren", None)
    assert inertial(cpf)[0] == pytest.approx(stk.positions, abs=0.01)
    assert horizons.epoch == cg.Epoch("2025-05-01T00:01:09.184 TDB")
    assert horizons.positions == pytest.approx(stk.positions, abs=1e-6)
    assert horizons.velocities == pytest.approx(stk.velocities, abs=1e-6)


@pytest.mark.parametrize("text", SAMPLES, ids=NAMES)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: "\n" + text.replace("\n", " \t\n\n").rstrip(),
        lambda text: text.replace(" ", "\xa0").encode("cp1252"),
        lambda text: re.sub(r"(?<=[ ,])-(?=\d)", "−", text),
        lambda text: re.sub("(?m)^", "  ", text),
    ],
)
def test_however_a_file_was_saved(read, text, save):
    assert_same(read(save(text)), read(text))


@pytest.mark.parametrize("text", SAMPLES[2:], ids=NAMES[2:])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
        lambda text: text.replace(",", "\t"),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace("\n", ",,\n"),
    ],
)
def test_as_a_spreadsheet_saves_it(read, text, save):
    assert_same(read(save(text)), read(text))


@pytest.mark.parametrize("text", SAMPLES[:3], ids=NAMES[:3])
def test_a_file_that_ends_inside_a_number_loses_that_row(read, text):
    with pytest.warns(ChebgravWarning, match="cut short"):
        assert_same(read(text[: text.rindex("\n", 0, -1) - 4]), read(text)[:4])


@pytest.mark.parametrize("text", SAMPLES, ids=NAMES)
def test_damage_is_read_or_refused_and_never_crashes(read, text):
    chance = random.Random(1)
    for _ in range(150):
        at = chance.randrange(len(text))
        piece = chance.choice(["", " ", "\n", "e99", "-", ",", '"', "9" * 12, "nan", "$$SOE\n"])
        with warnings.catch_warnings(), suppress(ChebgravError):
            warnings.simplefilter("ignore", ChebgravWarning)
            assert np.isfinite(
                read(text[:at] + piece + text[at + chance.choice([0, 1, 5, 60]) :]).positions
            ).all()


def stk(rows, keywords="", table="EphemerisTimePos"):
    head = (
        "stk.v.12.0\n# WrittenBy STK\nBEGIN Ephemeris\n\tScenarioEpoch\t\t 31 Dec 2016  23:59:00.000 # UTC\n"
    )
    return f"{head}{keywords}\n{table}\n\n{rows}\n\nEND Ephemeris\n"


@pytest.mark.parametrize(
    ("keywords", "time", "expected"),
    [
        ("", "6.1e+01", "2017-01-01"),
        ("TimeFormat EpMin", "-1.5", "2016-12-31T23:57:30"),
        ("timeformat utcg", "1 Jan 2017 00:00:00.25", "2017-01-01T00:00:00.25"),
        ("TimeFormat TAIG", "1 Jan 2017 00:00:37", "2017-01-01"),
        ("TimeFormat ISO-YD", "2017-032T00:00:00", "2017-02-01"),
        ("TimeFormat JDate", "2.45775550000001e+06", "2017-01-02T00:00:00.000864"),
        ("TimeFormat ModJDate", "57755.25", "2017-01-02T06:00"),
        ("TimeScale TDB", "7776000", "2017-04-01T00:00:08.183950 TDB"),
    ],
)
def test_stk_times(read, keywords, time, expected):
    assert abs(read(stk(f"{time} 7e6 1 2", keywords)).epoch - cg.Epoch(expected)) < 1e-6


@pytest.mark.parametrize(
    ("keywords", "frame", "center", "x"),
    [
        ("", "ITRF", "EARTH", 7000),
        ("CoordinateSystem J2000\nDistanceUnit Kilometers\nCentralBody Moon", "EME2000", "MOON", 7e6),
        ("CoordinateSystem Fixed\nCentralBody Mars", "FIXED", "MARS", 7000),
        ("CoordinateSystem TrueOfDate", "TOD_FK5", "EARTH", 7000),
        ("CoordinateSystem TEME\nCoordinateSystemEpoch 1 Jan 2000 0:00:00", "TEME", "EARTH", 7000),
    ],
)
def test_stk_frames_and_units(read, keywords, frame, center, x):
    data = read(stk("0 7000 0 0", keywords))
    assert (data.frame, data.center, data.positions[0, 0], data.velocities) == (frame, center, x, None)


def test_stk_frame_of_an_epoch(read):
    data = read(
        stk("0 7e6 0 0", "CoordinateSystem MeanOfEpoch\nCoordinateSystemEpoch 1 Jan 2000 11:58:55.816")
    )
    assert inertial(data)[0][0] == pytest.approx(to_gcrf("EME2000", START, 0, [7e6, 0, 0])[0], abs=1e-6)


def test_stk_manoeuvres_accelerations_and_covariances(read):
    rows = "".join(f"{t} 7e6 {t} 0 0 {v} 0 -8 0 0\n" for t, v in [(0, 1), (60, 1), (60, 2), (90, 2), (90, 2)])
    boundaries = "BEGIN SegmentBoundaryTimes\n0\n60\n90\nEND SegmentBoundaryTimes"
    data = read(stk(rows + "CovarianceTimePos\n0 1 0 0 1 0 1", boundaries, "EphemerisTimePosVelAcc"))
    assert (list(data.seconds), list(data.segment)) == ([0, 60, 60, 90], [0, 0, 1, 1])
    assert list(data.velocities[:, 1]) == [1, 1, 2, 2]


def test_cpf_version_1_with_velocities_and_other_records(read):
    text = CPF.replace("CPF  2", "CPF  1").replace(" 01 wren", " wren notes").replace("0 0 0  1\n", "2 0 0\n")
    data = read(text.replace("186\n", "186\n20 0 1.0 2.0 3.0\n00 a comment\n30 0 0 0 0 0\n"))
    assert (data.name, data.frame, len(data), list(data.velocities[0])) == ("wren", "EME2000", 5, [1, 2, 3])
    assert np.isnan(data.velocities[1:]).all()


def test_joined_cpf_files(read):
    data = read(CPF + CPF.replace("wren", "lark") + CPF.replace("60796", "60797"), satellite="WREN")
    assert list(data.seconds[4:6]) == [1200, 86400]


def test_cpf_times_run_on_over_a_flagged_leap_second(read):
    rows = "10 0 57753 86100.0 0 7e6 0 0\n10 0 57754 0.0 1 7e6 1 0\n10 0 57754 300.0 1 7e6 2 0\n99\n"
    with pytest.warns(ChebgravWarning, match="leap second"):
        assert list(read(CPF.partition("10 0")[0] + rows).seconds) == [0, 300, 600]


def test_a_real_cpf_follows_an_orbit(shared, earth):
    data = cg.read_observations(shared / "data/precise/slr/lageos2_cpf_160213_5441.sgf.gz")
    assert (data.name, data.epoch, len(data)) == ("lageos2", cg.Epoch("2016-02-13"), 288)
    assert cg.fit(data.between(0, 14400), earth(8, third_bodies=("sun", "moon"))).rms < 1


def horizons(frame="ICRF", units="KM-S", scale="TDB", labels=True):
    """Two records of the text form, whose numbers are 1 to 6."""
    record = (
        " X = 1.0E+00 Y = 2.0E+00 Z =-3.0E+00\n VX= 4.0E+00 VY=-5.0E+00 VZ= 6.0E+00\n LT= 7 RG= 8 RR= 9\n"
    )
    record = record if labels else re.sub(r"[A-Z]+ ?=", " ", record)
    dates = (f"246079{6 + n}.500000000 = A.D. 2025-May-0{1 + n} 00:00:00.0000 {scale}\n" for n in range(2))
    return (
        300 * " Launched: some day\n" + "Target body name: LRO (spacecraft) (-85)  {source: LRO_merged}\n"
        "Center body name: Moon (301)  {source: DE441}\nCenter-site name: BODY CENTER\n"
        f"Output units    : {units}\nOutput type     : GEOMETRIC cartesian states\n"
        f"Reference frame : {frame}\n*****\nJD{scale}\n   X     Y     Z\n   VX    VY    VZ\n"
        "   LT    RG    RR\n*****\n$$SOE\n"
        f"{record.join(dates)}{record}$$EOE\n*****\n    JD{scale}    Julian Day Number\n"
    )


@pytest.mark.parametrize(
    ("text", "scale", "length", "time"),
    [
        (horizons(), "TDB", 1e3, 1),
        (horizons(units="AU-D", scale="UT ", labels=False), "UTC", 149597870700, 86400),
        (json.dumps({"result": horizons(units="KM-D", scale="CT")}), "TDB", 1e3, 86400),
    ],
    ids=["labels", "none", "json"],
)
def test_horizons_text(read, text, scale, length, time):
    data = read(text)
    assert (data.name, data.center, data.epoch) == ("LRO", "MOON", cg.Epoch("2025-05-01", scale))
    assert data.positions / length == pytest.approx(np.array(2 * [[1, 2, -3]]))
    assert data.velocities * time / length == pytest.approx(np.array(2 * [[4, -5, 6]]))


@pytest.mark.parametrize(
    "frame",
    ["Ecliptic of J2000.0", "ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch"],
)
def test_horizons_ecliptic(read, frame):
    cos, sin = math.cos(tilt := math.radians(23.4392911111)), math.sin(tilt)
    data = read(horizons(frame))
    expected = [1e3, 2e3 * cos + 3e3 * sin, 2e3 * sin - 3e3 * cos]
    assert inertial_states(data, cg.MOON, data.epoch)[1][0] == pytest.approx(expected, abs=1e-8)


def test_horizons_csv_with_other_columns(read):
    text = HORIZONS.replace("(TDB), X", "(TDB), delta-T, X").replace("09.1840,", "09.1840, 69.18,")
    assert_same(read(text), read(HORIZONS))


def test_gmat_with_commas_or_blanks_and_repeated_headings(read):
    data = read(GMAT)
    assert (data.name, data.frame, data.epoch) == ("Sat", "EME2000", cg.Epoch("2024-01-01"))
    assert (list(data.seconds), data.velocities[0, 2]) == ([0, 60, 120], pytest.approx(5922.08574335))
    heading, *rows = GMAT.replace(",", "   ").replace(".EarthMJ2000Eq", "").splitlines(keepends=True)
    assert_same(read("".join(heading + row for row in rows)), data)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("UTCGregorian", "01 Jan 2000 11:59:28.000"),
        ("TTGregorian", "01 Jan 2000 12:00:32.184"),
        ("TAIModJulian", "21545"),
        ("A1ModJulian", "21545.00000039794"),
        ("UTCModJulian", "21544.99962962963"),
        ("TDBModJulian", "21545.00037249885"),  # TDB − TT was −99.3 microseconds
    ],
)
def test_gmat_default_epoch_in_each_format(read, column, value):
    data = read(f"Sat.X Sat.{column} Sat.Y Sat.Z\n7100 {value} 0 1300\n")
    assert abs(data.epoch - cg.Epoch("2000-01-01T12:00 TAI")) < 2e-6


def test_gmat_times_that_are_rounded(read):
    rows = [("00.000", "30310.5"), ("01.067", "30310.50001234568")]
    text = "".join(f"01 Jan 2024 00:00:{second},{day},7000,0,0\n" for second, day in rows)
    assert read("A.UTCGregorian,A.UTCModJulian,A.X,A.Y,A.Z\n" + text).seconds[1] == pytest.approx(1.0666667)
    with pytest.warns(ChebgravWarning, match="by up to 0.0005 s"):
        read("A.UTCGregorian,A.Other,A.X,A.Y,A.Z\n" + text)
    with pytest.warns(ChebgravWarning, match="by up to 0.43 s"):
        read("A.Other,A.UTCModJulian,A.X,A.Y,A.Z\n" + text.replace("234568", ""))


def test_gmat_spacecraft_and_coordinate_systems(read):
    systems = ["A.Mine", "A.LunaMJ2000Ec", "B.TEME_Earth", "C.EarthFixed", "D.EarthTODEq", "E.Mine"]
    heading = " ".join(f"{system}.{axis}" for system in systems for axis in "XYZ")
    text = f"A.TAIModJulian {heading}\n21545 {' '.join(map(str, range(18)))}\n"
    found = [read(text, satellite=name) for name in "abcd"] + [read(text, satellite="E", frame="GCRF")]
    assert [(data.frame, data.center, data.positions[0, 0]) for data in found] == [
        ("J2000_ECLIPTIC", "MOON", 3e3),
        ("TEME", "EARTH", 6e3),
        ("ITRF", "EARTH", 9e3),
        ("TOD_FK5", "EARTH", 12e3),
        ("GCRF", None, 15e3),
    ]
    with pytest.warns(ChebgravWarning, match="Moon-fixed"):
        assert read(GMAT.replace("EarthMJ2000Eq", "LunaFixed")).frame == "FIXED"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stk("0 1 2 3", table="EphemerisLLATimePos"), "line 6: 'EphemerisLLATimePos' is not supported"),
        (stk("0 1 2 3", "CentralBody Mars\nCoordinateSystem TrueOfDate"), "line 6: .*--frame"),
        (stk("0 1 2 3", "CoordinateSystem TrueOfEpoch"), "lacks CoordinateSystemEpoch"),
        (stk("0 1 2 3", "DistanceUnit Furlongs"), "line 5: DistanceUnit = 'FURLONGS'"),
        (stk("0 1 2 3\n60 1 2"), "line 9: expected a time and 3 numbers"),
        (stk("0 1 2 3").replace("Scenario", "No"), "lacks ScenarioEpoch"),
        ("stk.v.11.0\nBEGIN Attitude\n", "without a table"),
        (CPF.replace("CPF  2", "CPF  3"), "version '3'"),
        (CPF.replace("10 0 60796    300", "10 1 60796    300"), "line 5: .*light time"),
        (CPF.replace("H2", "H3"), "line 2: expected the record H2"),
        (horizons("FK4/B1950 Earth mean equator and equinox"), "line 306: the frame 'FK4"),
        (horizons("ITRF93 body equator and node of date"), "not supported"),
        (horizons().replace("BODY CENTER", "Goldstone"), "the site 'Goldstone'"),
        (horizons().replace("GEOMETRIC", "ASTROMETRIC"), "ask Horizons for geometric states"),
        (horizons().replace("   X     Y     Z", "EC QR IN"), "no columns X, Y and Z"),
        (HORIZONS.replace("Output units", "Units"), "lacks Output units"),
        (GMAT.replace("EarthMJ2000Eq", "MarsInertial"), "'MARSINERTIAL' does not tell.*--frame"),
        (GMAT.replace(".Z,", ".SMA,"), "needs a time, and the columns X, Y and Z"),
        (GMAT.replace(",287.524280494", ""), "line 3: the row has 6 values"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_files_are_refused_with_the_cause(read, text, message):
    with pytest.raises(ChebgravError, match=message):
        read(text)


def test_a_new_format_needs_only_its_entry_in_the_registry(read):
    def one_row(path, settings):
        return cg.Positions(START, [0], [list(map(float, path.read_text().split()[1:]))])

    FORMATS.append(SimpleNamespace(NAME="mine", recognises=lambda head: head[0] == "MINE", read=one_row))
    try:
        assert read("MINE\n1 2 3").positions.tolist() == [[1, 2, 3]]
    finally:
        FORMATS.pop()
