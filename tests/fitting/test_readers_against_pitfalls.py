import gzip
import re
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav import ChebgravError, ChebgravWarning
from chebgrav.fitting.measurements.positions import inertial_states
from chebgrav.fitting.measurements.stations import geodetic

EXAMPLES = Path(__file__).parents[2] / "data" / "observations"
CASES = Path(__file__).parent / "cases"
STATIONS = {"GOLD": [6378e3, 0, 0]}


def place(number, minute):
    """A straight path at 3 km/s, in km."""
    return np.array([-20000.0 - number, 180.0 * minute, -105000.0])


def sp3(names=("G01",), version="c", scale="GPS", count=4, omit=(), unit=1e4, end="EOF\n"):
    text = f"#{version}V2020  6  1  0  0  0.00000000 {count:7} ORBIT IGS14 FIT  IGS\n"
    text += "## 2108  86400.0 60.0 59001 0.0\n"
    text += f"+  {len(names):3}   {''.join(names[:17])}\n%c M  cc {scale} ccc\n%c cc cc ccc ccc\n/* é\n"
    for minute in range(4):
        text += f"*  2020  6  1  0 {minute:2}  0.00000000\n"
        for number, name in enumerate(names):
            if (name, minute) not in omit:
                text += "P{}{:14.6f}{:14.6f}{:14.6f}{:14.6f}\n".format(name, *place(number, minute), -12.5)
                text += f"EP  55   55   55\nV{name}{0:14.6f}{3 * unit:14.6f}{0:14.6f}\n"
    return text + end


def test_sp3_epoch_that_omits_a_satellite(read):
    data = read(sp3(("G01", "G02", "R02"), omit=[("G02", 0), ("G02", 2)]), satellite="g2")
    assert (data.name, data.epoch, list(data.seconds)) == ("G02", cg.Epoch("2020-06-01T00:01 GPS"), [0, 120])
    assert data.positions == pytest.approx(1e3 * np.array([place(1, 1), place(1, 3)]))


def test_sp3_of_over_99_satellites(read):
    names = [f"{system}{number:02}" for system in "GREC" for number in range(1, 33)]
    assert read(sp3(names, "d"), satellite="C32").positions[3] == pytest.approx(1e3 * place(127, 3))
    with pytest.raises(ChebgravError, match=r"128 satellites; choose one.*G01, G02"):
        read(sp3(names, "d"))
    with pytest.raises(ChebgravError, match="no satellite 'J01'"):
        read(sp3(names, "d"), satellite="J01")


@pytest.mark.parametrize(
    "change",
    [
        {"count": 2},
        {"count": 96},
        {"end": ""},
        {"unit": 1e3},
        {"unit": 1},
        {"version": "b", "scale": "ccc"},
        {"version": "a", "scale": "ccc", "names": ["  1"]},
    ],
)
def test_sp3_quirks_change_nothing(read, change):
    data = read(sp3(**change))
    assert (data.name, data.epoch, list(data.seconds)) == (
        "G01",
        cg.Epoch("2020-06-01 GPS"),
        [0, 60, 120, 180],
    )
    assert data.positions[2] == pytest.approx(1e3 * place(0, 2))
    assert data.velocities[2] == pytest.approx([0, 3000, 0])


@pytest.mark.parametrize(
    ("scale", "ahead"), [("UTC", 0), ("GLO", 0), ("GPS", 18), ("GAL", 18), ("BDT", 4), ("TAI", 37)]
)
def test_sp3_time_scales(read, scale, ahead):
    assert cg.Epoch("2020-06-01 UTC") - read(sp3(scale=scale)).epoch == ahead


def test_sp3_absent_positions_and_manoeuvres(read):
    lines = sp3().splitlines()
    rows = [index for index, line in enumerate(lines) if line.startswith("PG01")]
    lines[rows[1]] = "PG01" + "      0.000000" * 3 + " 999999.999999"
    lines[rows[3]] = lines[rows[3]].ljust(78) + "M"
    data = read("\n".join(lines))
    assert (list(data.seconds), list(data.segment)) == ([0, 120, 180], [0, 0, 1])


def test_sp3_cut_short(read):
    whole = sp3(end="")
    with pytest.warns(ChebgravWarning, match="4 of its 96 epochs"):
        read(sp3(count=96, end=""))
    for cut, message in (
        (3, "line 22: the file ends inside a number"),
        (20, "line 22: this is not an SP3 record"),
    ):
        with pytest.raises(ChebgravError, match=message):
            read(whole[:-cut])
    with pytest.raises(ChebgravError, match="line 15: there is no such time as 2020-06-31"):
        read(whole.replace("*  2020  6  1  0  2", "*  2020  6 31  0  2"))


def test_sp3_flag_on_an_absent_position_passes_to_the_next_row(read):
    lines = sp3(("G01", "G02")).splitlines()
    row = [index for index, line in enumerate(lines) if line.startswith("PG01")][1]
    lines[row] = ("PG01" + "      0.000000" * 3 + " 999999.999999").ljust(78) + "M"
    assert list(read("\n".join(lines), satellite="G01").segment) == [0, 1, 1]
    assert list(read("\n".join(lines), satellite="G02").segment) == [0, 0, 0, 0]


def test_joined_sp3_files_keep_their_own_scales_frames_and_units(read):
    later = re.sub(r"(\*  2020  6  1)  0", r"\1  1", sp3(unit=1e3))
    data = read(sp3(scale="UTC") + later)
    assert list(data.seconds) == [0, 60, 120, 180, 3582, 3642, 3702, 3762]
    assert (set(data.segment), set(data.velocities[:, 1])) == ({0}, {3000})
    data = read(sp3() + later.replace("IGS14", "GCRF "))
    assert data.frame == "GCRF"
    assert cg.EARTH.rotation(data.epoch) @ data.positions[0] == pytest.approx(1e3 * place(0, 0), abs=1e-6)
    assert data.positions[4] == pytest.approx(1e3 * place(0, 0))


def with_epochs(epochs, scale="GPS"):
    text = f"#  2025  5  1  0 58   .00000000       3 ORBIT IGS20 FIT  XYZ\n%c L  cc {scale} ccc\n"
    return text + "".join(f"*  {epoch}\nPL99 7000.0 1.0 2.0\n" for epoch in epochs.split(",")) + "EOF\n"


@pytest.mark.parametrize(
    ("epochs", "first", "seconds"),
    [
        ("2025 5 1 0 58 .0,2025 5 1 0 60 .0,2025 5 1 1 2 .0", "2025-05-01T00:58", [0, 120, 240]),
        ("2025 5 1 0 58 0,2025 5 1 1 60 0,2025 5 1 1 2 0", "2025-05-01T00:58", [0, 120, 240]),
        ("2025 5 1 23 56 0,2025 5 1 23 58 0,2025 5 1 24 0 0", "2025-05-01T23:56", [0, 120, 240]),
        ("2025 5 1 23 56 0,2025 5 1 23 58 0,2025 5 2 24 0 0", "2025-05-01T23:56", [0, 120, 240]),
        ("2025 5 2 24 0 0,2025 5 2 0 2 0,2025 5 2 0 4 0", "2025-05-02", [0, 120, 240]),
        ("2025 5 0 24 0 0,2025 5 1 0 2 0", "2025-05-01", [0, 120]),
        ("2025 5 31 23 58 0,2025 6 0 0 0 0,2025 6 1 0 2 0", "2025-05-31T23:58", [0, 120, 240]),
        ("2025 6 0 23 56 0,2025 6 0 23 58 0,2025 6 1 0 0 0", "2025-05-31T23:56", [0, 120, 240]),
        ("2025 5 1 0 0 0,2025 5 1 24 0 0,2025 5 3 0 0 0", "2025-05-01", [0, 86400, 172800]),
        ("2025 5 1 23 59 30,2025 5 1 23 59 60,2025 5 2 0 0 30", "2025-05-01T23:59:30", [0, 30, 60]),
        ("2024 12 31 23 60 0", "2025-01-01", [0]),
        ("2016 12 31 23 59 59,2016 12 31 23 59 60,2017 1 1 0 0 0", "2016-12-31T23:59:59", [0, 1, 2]),
    ],
)
def test_sp3_epochs_that_were_not_carried(read, epochs, first, seconds):
    data = read(with_epochs(epochs, "UTC"))
    assert (data.epoch, list(data.seconds)) == (cg.Epoch(first), seconds)


def oem(*segments):
    return "CCSDS_OEM_VERS = 2.0\nCOMMENT one\nCOMMENT two\nORIGINATOR = X\n" + "".join(segments)


def segment(minutes, speed=7.0, frame="GCRF", scale="UTC", name="SAT", more=""):
    text = f"\nMETA_START\nCOMMENT a = b\nCOMMENT a = b\nOBJECT_NAME = {name}\n"
    text += f"CENTER_NAME = Earth\nREF_FRAME = {frame}\n"
    text += f"TIME_SYSTEM = {scale}\n{more}META_STOP\nCOMMENT c\nCOMMENT c\n"
    return text + "".join(f"2020-153T00:{m:02}:00 7000 {m}.0E+0 0 0 {speed} 0\n" for m in minutes)


def test_oem_with_repeated_comments_and_a_jump(read):
    covariance = "COVARIANCE_START\nEPOCH = 2020-153T00:00:00\n1.0\n0.1 1.0\nCOVARIANCE_STOP\n"
    data = read(oem(segment([0, 1, 2]), covariance, segment([2, 3], speed=7.1)))
    assert (data.epoch, list(data.seconds)) == (cg.Epoch("2020-06-01"), [0, 60, 120, 120, 180])
    assert list(data.segment) == [0, 0, 0, 1, 1]
    assert list(data.between(0, 120).velocities[:, 1]) == [7000] * 3
    assert list(data.between(120).velocities[:, 1]) == [7100] * 2


def test_oem_segments_without_a_jump_are_one_orbit(read):
    data = read(oem(segment([0, 1, 2]), segment([2, 3])))
    assert (list(data.seconds), list(data.segment)) == ([0, 60, 120, 180], [0] * 4)


def test_oem_segments_keep_their_own_frames_scales_objects_and_usable_spans(read):
    usable = "USEABLE_START_TIME = 2020-06-01T00:01:00\n"
    text = oem(
        segment([0, 1], more=usable), segment([5], frame="ITRF2014", scale="TAI"), segment([9], name="B")
    )
    data = read(text, satellite="sat")
    assert (data.frame, data.epoch, list(data.seconds)) == ("GCRF", cg.Epoch("2020-06-01T00:01"), [0, 203])
    assert cg.EARTH.rotation(data.epoch, 203) @ data.positions[1] == pytest.approx([7e6, 5e3, 0], abs=1e-6)


def test_oem_across_a_leap_second(read):
    rows = "".join(
        f"{time} 7000 0 0 0 7 0\n"
        for time in ("2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-001T00:00:00Z")
    )
    assert list(read(oem(segment([]) + rows)).seconds) == [0, 1, 2]


def test_oem_in_xml_as_the_oem_package_writes_it(tmp_path):
    message = pytest.importorskip("oem").OrbitEphemerisMessage.open(EXAMPLES / "predicted.oem")
    message.save_as(tmp_path / "file.xml", file_format="xml")
    found, expected = (
        cg.read_observations(path) for path in (tmp_path / "file.xml", EXAMPLES / "predicted.oem")
    )
    assert (found.epoch, found.name, list(found.seconds)) == (
        expected.epoch,
        "EXAMPLE",
        list(expected.seconds),
    )
    assert found.positions == pytest.approx(expected.positions, abs=1e-5)


def in_gcrf(name, **options):
    data = cg.read_observations(CASES / name, **options)
    return inertial_states(data, cg.EARTH, data.epoch)[1]


def test_the_theory_of_a_frame_of_date_can_be_chosen():
    expected = in_gcrf("eme2000.oem")
    assert in_gcrf("tod_fk5.oem", frame="tod_fk5") == pytest.approx(expected, abs=1e-5)
    with pytest.warns(ChebgravWarning, match="taken as TOD_IAU2006.*--frame TOD_FK5"):
        assert cg.read_observations(CASES / "tod_fk5.oem").frame == "TOD"
    with pytest.warns(ChebgravWarning, match="two meanings"):
        ambiguous = in_gcrf("tod_fk5.oem")
    assert np.array_equal(ambiguous, in_gcrf("tod_fk5.oem", frame="TOD_IAU2006"))
    assert 1 < np.abs(ambiguous - expected).max() < 3


def test_oem_with_the_earth_fixed_label_of_gmat():
    with pytest.warns(ChebgravWarning, match="TDR has two meanings, and is taken as ITRF"):
        assert in_gcrf("tdr.oem") == pytest.approx(in_gcrf("eme2000.oem"), abs=0.01)


@pytest.mark.parametrize(
    ("label", "given", "matrix"),
    [("TOD", "TOD_IAU2006", erfa.pnm06a), ("MOE_EARTH", "MOD_IAU2006", erfa.pmat06)],
)
def test_oem_frame_that_is_held_at_an_epoch(read, label, given, matrix):
    data = read(
        oem(segment([0, 59], frame=label, more="REF_FRAME_EPOCH = 2019-01-01T00:00:00\n")), frame=given
    )
    held = data.positions @ matrix(*cg.Epoch("2019-01-01").julian("TT")).T
    assert (data.frame, held) == ("GCRF", pytest.approx(np.array([[7e6, 0, 0], [7e6, 59e3, 0]]), abs=1e-6))


@pytest.mark.parametrize(
    ("label", "center"),
    [("MARS BARYCENTER", "MARS"), ("Luna", "MOON"), ("'Earth'", "EARTH"), ("EARTH BARYCENTER",) * 2],
)
def test_oem_centres(read, label, center):
    assert read(oem(segment([0])).replace("Earth", label)).center == center


def test_an_unknown_frame_is_refused_when_it_is_used(read):
    data = read(oem(segment([0], frame="MCI")))
    with pytest.raises(ChebgravError, match=r"got 'MCI'.*--frame"):
        inertial_states(data, cg.EARTH, data.epoch)


@pytest.mark.parametrize("scale", ["UT1", "TDB"])
def test_scales_that_drift_against_astropy(read, scale):
    iers = pytest.importorskip("astropy.utils.iers")
    from astropy.time import Time

    stamps = [(datetime(2016, 12, 31) + timedelta(minutes=4 * n)).isoformat() for n in range(720)]
    data = read(oem(segment([], scale=scale)) + "".join(f"{stamp} 7000 0 0 0 7 0\n" for stamp in stamps))
    with iers.earth_orientation_table.set(iers.IERS_B.open()), iers.conf.set_temp("auto_download", False):
        expected = Time(stamps, scale=scale.lower()).tai
    limit = 1e-7 if scale == "UT1" else 1e-9
    assert abs(data.epoch - cg.Epoch(expected[0])) < limit
    assert data.seconds == pytest.approx((expected - expected[0]).sec, rel=0, abs=limit)


@pytest.mark.parametrize("form", ["oem", "sp3"])
def test_a_long_file_is_read_in_batches_and_in_little_memory(tmp_path, form):
    count = 25_000
    times = [datetime(2020, 6, 1, 20) + timedelta(seconds=n) for n in range(count)]
    if form == "oem":
        text = oem(segment([])) + "".join(
            f"{time.isoformat()} 7000 {n}.5 0 0 7 0\n" for n, time in enumerate(times)
        )
    else:
        rows = (f"*  {time:%Y %m %d %H %M %S}.0\nPL99 7000.0 {n}.5 0.0\n" for n, time in enumerate(times))
        text = sp3().partition("\n*")[0] + "\n" + "".join(rows) + "EOF\n"
    (path := tmp_path / form).write_text(text, encoding="utf-8")
    tracemalloc.start()
    data = cg.read_observations(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(data.seconds, np.arange(count))
    assert np.array_equal(data.positions[:, 1], 1e3 * data.seconds + 500)
    assert peak < 450 * count
    path.write_text(text.replace(" 20000.5 ", " 2OOOO.5 "), encoding="utf-8")
    with pytest.raises(ChebgravError, match=f"line {text.partition(' 20000.5 ')[0].count(chr(10)) + 1}: "):
        cg.read_observations(path)


def tdm(data, path="1,2,1", more=""):
    text = "CCSDS_TDM_VERS = 2.0\nMETA_START\nTIME_SYSTEM = TAI\nPARTICIPANT_1 = Gold\nPARTICIPANT_2 = SAT\n"
    return f"{text}PATH = {path}\n{more}META_STOP\nDATA_START\n{data}\nDATA_STOP\n"


RANGE, DOPPLER = "RANGE = 2020-06-01T00:00:00 1000", "DOPPLER_INTEGRATED = 2020-06-01T00:00:00 -2"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            tdm(RANGE),
            {},
            {"values": 1e6, "link": "two-way", "tag": "receive", "station": "GOLD", "kind": "range"},
        ),
        (tdm(RANGE), {"round_trip": True}, {"values": 5e5}),
        (tdm(RANGE, "2,1"), {"round_trip": True}, {"values": 1e6, "link": "down"}),
        (tdm(RANGE, "1, 2", "TIMETAG_REF = TRANSMIT\n"), {}, {"link": "up", "tag": "transmit"}),
        (tdm(RANGE, more="RANGE_UNITS = s\n"), {}, {"values": 500 * 299792458}),
        (tdm(RANGE, more="RANGE_UNITS = s\n"), {"round_trip": True}, {"values": 500 * 299792458}),
        (tdm(RANGE, more="RANGE_UNITS = s\n"), {"range_path": "whole"}, {"values": 500 * 299792458}),
        (tdm(RANGE, more="RANGE_UNITS = s\n"), {"range_path": "half"}, {"values": 1000 * 299792458}),
        (tdm(RANGE, "2,1", "RANGE_UNITS = s\n"), {"range_path": "whole"}, {"values": 1000 * 299792458}),
        (tdm(RANGE, more="RANGE_MODULUS = 2.0E7\n"), {}, {"values": 1e6}),
        (tdm(RANGE).replace("Gold", "'Gold'").replace("SAT", '"SAT"'), {}, {"station": "GOLD"}),
        (tdm(RANGE, more="CORRECTION_RANGE = 0.5\nCORRECTIONS_APPLIED = NO\n"), {}, {"values": 1000500}),
        (tdm(RANGE, more="CORRECTION_RANGE = 0.5\nCORRECTIONS_APPLIED = YES\n"), {}, {"values": 1e6}),
        (
            tdm(DOPPLER, more="INTEGRATION_INTERVAL = 10 [s]\nINTEGRATION_REF = END\n"),
            {},
            {"values": -2000, "seconds": -5, "interval": 10, "kind": "range_rate"},
        ),
        (
            """<?xml version="1.0"?><tdm><body><segment>
         <metadata><TIME_SYSTEM>TAI</TIME_SYSTEM><PATH>1,2,1</PATH>
         <PARTICIPANT_1>GOLD</PARTICIPANT_1><PARTICIPANT_2>SAT</PARTICIPANT_2></metadata><data><observation>
         <EPOCH>2020-06-01T00:00:00</EPOCH><RANGE>1000</RANGE></observation></data></segment></body></tdm>""",
            {},
            {"values": 1e6},
        ),
    ],
)
def test_tdm_metadata_give_the_values_their_meaning(read, text, options, expected):
    data = read(text, stations=STATIONS, **options)
    assert (data.name, data.epoch) == ("SAT", cg.Epoch("2020-06-01 TAI"))
    assert {name: getattr(data, name).item() for name in expected} == expected


@pytest.mark.parametrize(
    "text",
    [
        tdm(f"{RANGE}\nDOPPLER_INSTANTANEOUS = 2020-06-01T00:00:00 4"),
        "time,station,range_km,range_rate_km_s\n2020-06-01,GOLD,1000,4\n",
    ],
)
@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"range_path": "whole"}, [5e5, 4e3]),
        ({"doppler_path": "Whole"}, [1e6, 2e3]),
        ({"round_trip": True}, [5e5, 2e3]),
        ({"round_trip": True, "doppler_path": "half"}, [5e5, 4e3]),
    ],
)
def test_ranges_and_rates_each_cover_the_whole_path_or_half(read, text, options, values):
    assert list(read(text, stations=STATIONS, **options).values) == values


@pytest.mark.parametrize(
    ("more", "message"),
    [("DATA_QUALITY = DEGRADED\n", "from GOLD are marked"), ("RANGE_MODULUS = 4e4\n", "MODULUS, 40000 km")],
)
def test_doubtful_tdm_data_are_read_with_a_warning(read, more, message):
    with pytest.warns(ChebgravWarning, match=message):
        assert list(read(tdm(RANGE, more=more), stations=STATIONS).values) == [1e6]


def test_tdm_data_that_are_not_used_are_named(read):
    with pytest.warns(ChebgravWarning, match="ANGLE_1, TRANSMIT_DELAY_1 not used"):
        data = read(
            tdm(f"{RANGE}\nANGLE_1 = 2020-06-01T00:00:00 5", more="TRANSMIT_DELAY_1 = 1e-6\n"),
            stations=STATIONS,
        )
    assert len(data) == 1


def test_the_example_tracking_is_the_same_in_tdm_and_csv():
    one, other = (
        cg.read_observations(EXAMPLES / name, stations=EXAMPLES / "stations.csv")
        for name in ("tracking.tdm", "tracking.csv")
    )
    order, other_order = (np.lexsort((data.kind, data.station, data.seconds)) for data in (one, other))
    assert one.epoch == other.epoch
    assert one.values[order] == pytest.approx(other.values[other_order], abs=1e-7)
    assert set(other.sigma) == {0.05, 1e-4}


@pytest.mark.parametrize(
    "text",
    [
        "time,x_km,y_km,z_km\n2020-06-01T00:01:00,7000.5,1,2\n2020-06-01T00:00:00,7000,0,0\n",
        "Orbit\n\nTime (TAI);X (m);Y (m);Z (m)\n"
        "2020/06/01 00:00:37;7000000;0;0\n2020/06/01 00:01:37,0;7000500,0;1000;2000\n",
        "date\ttime\tz_km\ty_km\tx_km\r\n"
        "2020-06-01\t0:00\t0\t0\t7000\r\n2020-06-01\t0:01\t2\t1\t7000.5\r\n".encode("utf-16"),
        "time,x_km,y_km,z_km\n1 Jun 2020 00:00:00.000,7000,0,0\n01.06.2020 00:01,7000.5,1,2\n",
        gzip.compress(
            b"epoch,x_km,y_km,z_km\n2020-06-01T00:00:18 GPS,7e3,0,0\n2020-153T00:01:00Z,7000.5,1,2"
        ),
        "time_s,utc,x_km,y_km,z_km\n"
        "0.0,2020-06-01 00:00:00+00:00,7000,0,0\n60.0,2020-06-01 00:01:00+00:00,7000.5,1,2",
    ],
)
def test_csv_positions_however_they_are_written(read, text):
    data = read(text)
    assert (data.epoch, data.frame, list(data.seconds)) == (cg.Epoch("2020-06-01"), "GCRF", [0, 60])
    assert data.positions.tolist() == [[7e6, 0, 0], [7000500, 1000, 2000]]


def test_csv_as_the_propagator_writes_it(earth, truth, tmp_path):
    orbit = cg.propagate(truth, 600, earth(2))
    cg.write_csv(tmp_path / "orbit.csv", orbit, scale="GPS")
    data = cg.read_observations(tmp_path / "orbit.csv")
    assert data.epoch == truth.epoch
    assert np.hstack([data.positions, data.velocities]) == pytest.approx(
        orbit.vectors(data.seconds), abs=1e-6
    )


def test_csv_frames_sigmas_and_satellites(read):
    text = "time,satellite,frame,x_m,y_m,z_m,sigma_cm\n2020-06-01,A,GCRF,1,2,3,\n2020-06-01,B,itrf,4,5,6,5\n"
    data = read(text, satellite="B")
    assert (data.frame, data.positions.tolist(), data.sigma.tolist()) == ("ITRF", [[4, 5, 6]], [[0.05] * 3])
    assert read(text, satellite="A", frame="teme", scale="TT").epoch == cg.Epoch("2020-06-01 TT")


def test_csv_tracking_with_its_stations_and_empty_cells(read):
    data = read(
        "time,station,range_km,range_rate_km_s,latitude_deg,longitude_deg,height_m\n"
        "2020-06-01T00:00,Tromsø,1000,,45,90,100\n2020-06-01T00:01,Tromsø,,-2,,,\n"
    )
    assert (list(data.kind), list(data.values)) == (["range", "range_rate"], [1e6, -2e3])
    assert data.stations["Tromsø"] == pytest.approx(geodetic(np.pi / 4, np.pi / 2, 100))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Dear colleague,\nthe orbit follows.\n", "is not .*SP3.*, nor CSV"),
        ("CCSDS_OPM_VERS = 2.0\n", "is a CCSDS OPM"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>\n<oem></oem>', "no DOCTYPE"),
        ("<oem><body>", "not valid XML"),
        (sp3(scale="TCB"), "time scale 'TCB'.*--scale"),
        (oem(), "no META_START"),
        (oem(segment([])), "no observations"),
        (oem(segment([0]) + "2020-153T00:05:00 7000 0\n"), "line 17: expected a time, a position"),
        (oem(segment([0], speed="NaN")), "line 16: expected a finite number; got 'NaN'"),
        (oem(segment([0])).replace("TIME_SYSTEM = UTC\n", ""), "lacks TIME_SYSTEM"),
        (tdm(RANGE).replace("Gold", "Lost"), "no coordinates for the station Lost"),
        (tdm(RANGE, "1,2,3"), "PATH = 1,2,3 is not supported"),
        (tdm(RANGE, more="RANGE_UNITS = RU\n"), "RANGE_UNITS = 'RU' is not supported"),
        (tdm(RANGE, more="RANGE_MODULUS = 32\n"), "ambiguous ranges"),
        (tdm(RANGE, more="RANGE_MODULUS = 1000\n"), "ambiguous ranges"),
        (oem(segment([0], frame="TEMEOFEPOCH")), "lacks REF_FRAME_EPOCH"),
        (oem(segment([0], speed="1e308")), "line 16: expected a time, a position"),
        (sp3().replace("1  0  2  0.0", "1 25  2  0.0"), "line 15: there is no such time"),
        (tdm(DOPPLER), "needs an INTEGRATION_INTERVAL"),
        (tdm("ANGLE_1 = 2020-06-01 5"), "has none of RANGE"),
        (tdm(RANGE).replace("DATA_STOP", ""), "cut short"),
        ("time,x,y,z\n2020-06-01,1,2,3\n", "'x' must name its unit"),
        ("time,x_m,y_m\n2020-06-01,1,2\n", "needs the columns x_km, y_km and z_km"),
        ("time,x_m,y_m,z_m\n01/06/2020,1,2,3\n", "line 2: the date 01/06/2020 may start with the day"),
        ("time,x_m,y_m,z_m\n2020-06-01,1,2,3\n2020-06-02,1,,3\n", "line 3: y_m must be a finite number"),
        ("time,x_m,y_m,z_m,sigma_m\n2020-06-01,1,2,3,0\n", "line 2: a sigma must be above 0"),
        (
            "time,station,range_m\n2020-06-01,Lost,5\n",
            "line 2: there are no coordinates for the station 'Lost'",
        ),
        ("time,station,range_m,lat_deg,lon_deg,height_m\n2020-06-01,A,5,91,0,0\n", "latitude must be within"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, message):
    with pytest.raises(ChebgravError, match=message):
        read(text, stations=STATIONS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cg.Positions("2020-06-01", [], np.zeros((0, 3))), "no observations"),
        (lambda: cg.Positions("2020-06-01", [0, 1], np.zeros((3, 2))), r"shape \(2, 3\)"),
        (lambda: cg.Positions("2020-06-01", [0, np.nan], np.ones((2, 3))), r"seconds\[1\] must be finite"),
        (lambda: cg.Positions("2020-06-01", [0], [[1, 2, 3]], sigma=-1), "sigma must be above 0"),
        (lambda: cg.Positions("2020-06-01", [0], [[1, 2, 3]]).between(5, 9), "they run from 2020-06-01"),
        (
            lambda: cg.Tracking("2020-06-01", [0], "LOST", "range", [1], STATIONS),
            "station must be one of 'GOLD'",
        ),
        (lambda: cg.Tracking("2020-06-01", [0], "GOLD", "angle", [1], STATIONS), "kind must be one of"),
    ],
)
def test_bad_arrays_are_refused(make, message):
    with pytest.raises(ChebgravError, match=message):
        make()
