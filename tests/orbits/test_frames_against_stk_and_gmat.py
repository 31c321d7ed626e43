import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.frames import frame_name, to_gcrf


@pytest.mark.parametrize(
    ("frame", "km", "limit"),
    [
        ("TOD_FK5", [-4448.89722748244, -5042.35207450437, -428.35503762008], 0.01),
        ("J2000_ECLIPTIC", [-4453.783586, -4792.06756742084, 1612.88227114201], 1e-4),
    ],
)
def test_against_the_stk_reports_of_gmat_acceptance_tests(frame, km, limit):
    """The first row of the reports CSParams_STK_ISS_2Body_EarthTODEq and _EarthMJ2000Ec."""
    start = 1e3 * np.array([-4453.783586, -5038.203756, -426.384456])
    expected, _ = to_gcrf("EME2000", "2004-06-01T12:00", 0, start)
    assert to_gcrf(frame, "2004-06-01T12:00", 0, 1e3 * np.array(km))[0] == pytest.approx(expected, abs=limit)


def test_the_frame_without_polar_motion_against_sidereal_time():
    epoch, r = cg.Epoch("2020-06-01T12:00"), np.array([7e6, 1e6, 2e6])
    ut1 = (epoch - 0.2553).julian("UTC")  # UT1 − UTC of IERS Bulletin B, to 0.5 ms
    rotated = erfa.rz(erfa.gst06a(*ut1, *epoch.julian("TT")), erfa.pnm06a(*epoch.julian("TT"))) @ r
    assert np.linalg.norm(to_gcrf("PEF", epoch, 0, rotated)[0] - r) < 0.5
    assert np.linalg.norm(to_gcrf("ITRF", epoch, 0, rotated)[0] - r) > 4


@pytest.mark.parametrize("frame", ["TOD_IAU2006", "TOD_FK5", "TEME"])
def test_dense_times_give_what_each_gives_alone(frame):
    seconds, r = np.random.default_rng(1).uniform(-1e5, 1e5, 2000), np.array([7e6, 1e6, 2e6])
    alone = [to_gcrf(frame, "2024-01-01", time, r)[0] for time in seconds[:30]]
    assert np.abs(to_gcrf(frame, "2024-01-01", seconds, r)[0][:30] - alone).max() < 1e-4


def test_labels():
    labels = {"icrf3": "ICRF", "ITRF-97": "ITRF", "TemeOfDate": "TEME", "tod fk5": "TOD_FK5", "RTN": None}
    assert {label: frame_name(label) for label in labels} == labels
    for label, name in (("MOD", "MOD_IAU2006"), ("TOD_EARTH", "TOD_IAU2006"), ("GRC", "ITRF")):
        with pytest.warns(cg.ChebgravWarning, match=f"taken as {name}"):
            assert frame_name(label) == name
