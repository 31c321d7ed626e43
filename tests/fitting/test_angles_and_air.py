import re
from dataclasses import replace

import erfa
import numpy as np
import pytest
from scipy.optimize import brentq

import chebgrav as cg
from benchmarks.real_tracking import angle_rms, w3b_options
from chebgrav.fitting.measurements.stations import Horizon, geodetic
from chebgrav.fitting.measurements.troposphere import Weather, radio, radio_bending
from chebgrav.scenarios.fit import run_job

LATITUDE, LONGITUDE = 0.7, -1.3
STATIONS = {"WREN": geodetic(LATITUDE, LONGITUDE, 500.0)}
KINDS = ["azimuth", "elevation", "right_ascension", "declination"]
TDM = """CCSDS_TDM_VERS = 2.0
META_START
TIME_SYSTEM = UTC
PARTICIPANT_1 = WREN
PARTICIPANT_2 = SAT
PATH = 2,1
ANGLE_TYPE = RADEC
REFERENCE_FRAME = EME2000
CORRECTION_ANGLE_2 = 0.5
META_STOP
DATA_START
ANGLE_1 = 2024-01-01T00:00:00 350.0
ANGLE_2 = 2024-01-01T00:00:00 -20.5
DATA_STOP
"""
RANGES = (
    TDM[TDM.index("META_START") :].replace("\nANGLE_1 =", "\nRANGE =").replace("\nANGLE_2 =", "\nCOMMENT")
)


@pytest.fixture(scope="module")
def orbit(earth):
    return cg.propagate(
        cg.State.from_elements("2024-01-01", cg.EARTH.gm, 26000e3, 0.1, 1.0), 86400.0, earth(4), True
    )


def seen(orbit, seconds):
    """The four angles, by a root of the light time and ERFA's own conversions."""
    rotation = cg.EARTH.rotation(orbit.start.epoch, seconds)

    def line(delay):
        return orbit.at(seconds - delay).position - STATIONS["WREN"] @ rotation

    direction = line(brentq(lambda delay: np.linalg.norm(line(delay)) - 299792458 * delay, 0, 1, xtol=1e-14))
    longitude, declination = erfa.c2s(rotation @ direction)
    return *erfa.hd2ae(LONGITUDE - longitude, declination, LATITUDE), *erfa.c2s(direction)


@pytest.fixture(scope="module")
def angles(orbit):
    seconds = np.arange(600.0, 86000, 1200)
    values = np.ravel([seen(orbit, time) for time in seconds])
    return cg.Tracking(
        orbit.start.epoch,
        np.repeat(seconds, 4),
        "WREN",
        KINDS * len(seconds),
        values,
        STATIONS,
        troposphere=False,
    )


def linearized(data, orbit):
    return data.measurement_model(cg.EARTH, orbit.start.epoch).linearize(orbit)


def test_values(angles, orbit):
    assert abs(linearized(angles, orbit)[0]).max() < 1e-9


def test_partials_against_differences(angles, orbit):
    step = np.array([30.0, -20, 10, 0.003, 0.001, -0.002])
    start = cg.State(orbit.start.epoch, *(orbit.start.vector + step).reshape(2, 3))
    expected = -linearized(angles, cg.propagate(start, 86400.0, orbit.forces, True))[0]
    assert linearized(angles, orbit)[1] @ step == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def test_another_frame(angles, orbit):
    stellar = angles[np.isin(angles.kind, KINDS[2:])]
    turned = erfa.pnm06a(*orbit.start.epoch.julian("TT", stellar.seconds[::2]))
    values = erfa.c2s(erfa.rxp(turned, erfa.s2c(*stellar.values.reshape(-1, 2).T)))
    assert (
        abs(linearized(replace(stellar, values=np.ravel(values, "F"), frame="TOD_IAU2006"), orbit)[0]).max()
        < 1e-9
    )


def test_a_fit_finds_the_orbit_and_the_biases_and_edits_one_angle(angles, orbit):
    noise = np.random.default_rng(1).normal(0, 1e-5, len(angles)) + 1e-3 * (angles.kind == "elevation")
    noise[40] = 0.01
    wrong = replace(orbit.start, position=orbit.start.position + 5e3)
    result = cg.fit(
        replace(angles, values=angles.values + noise),
        orbit.forces,
        wrong,
        estimate="biases",
        sigma={"angle": 1e-5},
        edit=5,
    )
    assert result.parameters["elevation bias WREN"] == pytest.approx(1e-3, abs=5e-6)
    assert np.flatnonzero(~result.residuals.used).tolist() == [40]
    assert (result.rms, result.rms_unit) == (pytest.approx(1e-5, rel=0.15), "rad")
    assert np.linalg.norm(result.state.position - orbit.start.position) < 200
    assert re.search(r"RMS 0.000\d+ deg", str(result))
    assert "(mdeg)" in cg.FitReport(result).figure("azimuth").axes[0].get_ylabel()


def test_by_default_the_air_raises_only_the_elevations(angles, orbit):
    raised = -linearized(replace(angles, troposphere=None), orbit)[0]
    assert abs(raised[angles.kind != "elevation"]).max() < 1e-9 < raised[angles.kind == "elevation"].min()


def test_the_bending_is_erfas():
    height, elevation = np.array([500.0]), np.radians([15.0, 30, 60, 75])
    weather = Weather.standard(height)
    a, b = erfa.refco(weather.pressure / 100, weather.temperature - 273.15, 0.5, 1e5)
    assert radio_bending(height, elevation) == pytest.approx(
        a / np.tan(elevation) + b / np.tan(elevation) ** 3, rel=0.03
    )


def test_the_delay_of_radio_and_its_rate(earth, truth):
    sea = radio(Horizon.at(geodetic(np.pi / 4, 0.0)[None], cg.EARTH))
    assert sea.delay(np.sin(np.radians([90, 30, 10]))) == pytest.approx(
        2.39 * np.array([1, 1.993, 5.55]), rel=0.005
    )
    orbit = cg.propagate(truth, 20000.0, earth(4), True)
    data = replace(cg.simulate_tracking(orbit, step=2.0, elevation=0.2), troposphere=True)
    delay, rate = -linearized(data, orbit)[0].reshape(-1, 2).T
    assert 2.3 < delay.min() < delay.max() < 13
    inside = np.flatnonzero(data.seconds[4::2] - data.seconds[:-4:2] == 4)
    assert rate[inside + 1] == pytest.approx(
        (delay[inside + 2] - delay[inside]) / 4, abs=0.02 * abs(rate).max()
    )


def test_a_tdm(read):
    data = read(TDM + RANGES, stations=STATIONS)
    assert (data.kind.tolist(), data.frame) == ([*KINDS[2:], "range"], "EME2000")
    assert data.values == pytest.approx([np.radians(350), np.radians(-20), 350e3])
    assert read(TDM.replace("RADEC", "AZEL"), stations=STATIONS).kind.tolist() == KINDS[:2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RADEC", "XEYN", "ANGLE_1, ANGLE_2 not used"),
        ("WREN", "LARK", "station SAT or LARK.*angles are left out"),
    ],
)
def test_ranges_are_kept_beside_angles_that_cannot_be_used(read, old, new, message):
    with pytest.warns(cg.ChebgravWarning, match=message):
        assert read(TDM.replace(old, new) + RANGES, stations=STATIONS).kind.tolist() == ["range"]


def test_csv(read):
    text = "time,station,RA (deg),dec_deg,sigma_dec_arcsec,frame\n2024-01-01,wren,10,20,3600,teme\n"
    data = read(text, stations=STATIONS)
    assert (data.kind.tolist(), data.frame) == (KINDS[2:], "TEME")
    assert np.degrees([*data.values, data.sigma[1]]) == pytest.approx([10, 20, 1])
    for columns in "elevation_deg,note", "azimuth,elevation":
        assert (
            len(read(f"time,station,range_km,{columns}\n2024-01-01,wren,900,20,30\n", stations=STATIONS)) == 1
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TDM.replace("-20.5", "95"), "line 13: ANGLE_2 must be within ±90°; got '95'"),
        (TDM.replace("REFERENCE_FRAME = EME2000\n", ""), "lacks REFERENCE_FRAME"),
        (TDM.replace("EME2000", "GALACTIC"), "line 8: the frame must be one of"),
        (TDM.replace("WREN", "LARK"), "no coordinates for the station"),
        (
            "time,station,az_deg,el_deg\n2024-01-01,wren,10,91\n",
            "line 2: el_deg must be within ±90; got '91'",
        ),
        ("time,station,azimuth,elevation\n2024-01-01,wren,10,20\n", "must name its unit"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(cg.ChebgravError, match=message):
        read(text, stations=STATIONS)


def test_degrees_in_python_are_refused():
    with pytest.raises(cg.ChebgravError, match=r"got 45\. Python calls take radians"):
        cg.Tracking("2024-01-01", [0.0], "WREN", "elevation", 45.0, STATIONS)


def test_the_real_angles_of_w3b(shared, tmp_path):
    result = run_job(*w3b_options(shared / "data/precise/tracking", tmp_path))
    assert result.residuals.used.all()
    assert [np.sum(result.residuals.kind == kind) for kind in KINDS[:2]] == [339, 339]
    assert max(angle_rms(result)) < 0.015
