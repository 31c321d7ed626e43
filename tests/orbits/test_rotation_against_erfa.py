import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.dates import MJD_ZERO, day_of
from chebgrav.orbits.bodies import BODIES, MARS
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.rotation.earth import celestial_pole
from chebgrav.orbits.time import Epoch


def erfa_directly(epoch, seconds):
    """c2t06a, with astropy's reading and interpolation of the IERS series."""
    table = pytest.importorskip("astropy.utils.iers").IERS_B.open()
    utc = epoch.julian("UTC", seconds)
    x, y = (angle.to_value("rad") for angle in table.pm_xy(*utc))
    ut1 = erfa.utcut1(*utc, table.ut1_utc(*utc).value)
    return erfa.c2t06a(*erfa.taitt(*erfa.utctai(*utc)), *ut1, x, y)


def test_earth_rotation_over_fifty_years_and_a_leap_second():
    epoch = Epoch("2016-12-31T23:59:60")
    seconds = np.append(np.random.default_rng(0).uniform(-1.3e9, 2.5e8, 300), [-3e4, -1, 0.5, 2, 3e4])
    error = np.linalg.norm(cg.EARTH.rotation(epoch, seconds) - erfa_directly(epoch, seconds), 2, (1, 2))
    assert error.max() * 7e6 < 1e-3


@pytest.mark.parametrize("year", [1990, 2025, 2060])
def test_the_celestial_pole_within_and_across_the_ends_of_the_bundled_years(year):
    days = np.arange(-400.0, 400.0) + day_of(year, 1, 1)
    found = celestial_pole(MJD_ZERO + days, np.zeros(len(days)))
    assert np.abs(found[:2] - erfa.xy06(MJD_ZERO, days)).max() < 1e-15


def test_the_compiled_loop_rotates_the_earth_the_same_way(circling):
    class Probe:
        """A point mass that notes where it is asked."""

        gm, seen = cg.EARTH.gm, []
        potential = gradient = staticmethod(lambda r: 0.0)

        def acceleration(self, r):
            self.seen.append(r)
            return -self.gm * r / np.linalg.norm(r) ** 3

    orbit = cg.propagate(circling(20e6), 5 * 86400, cg.Forces(Probe(), cg.EARTH), integrator="gauss-jackson")
    seconds = np.linspace(0, orbit.duration, 200)
    orbit.accelerations(seconds)
    expected = erfa_directly(orbit.start.epoch, seconds) @ orbit.at(seconds).position[..., None]
    error = np.linalg.norm(Probe.seen[-200:] - expected[..., 0], axis=1)
    assert error.max() * 7e6 / 26.4e6 < 3e-3


def test_dates_without_earth_orientation_warn():
    with pytest.warns(cg.ChebgravWarning, match="known from 1962-01-01"):
        matrix = cg.EARTH.rotation("2090-01-01")
    assert np.allclose(matrix @ matrix.T, np.eye(3))


@pytest.mark.parametrize("name", sorted(BODIES.keys() - {"earth"}))
def test_iau_rotation_against_brahe(name):
    brahe = pytest.importorskip("brahe")
    for year in (1990, 2024):
        when = brahe.Epoch.from_datetime(year, 3, 4, 5, 6, 7.0, 0.0, brahe.TimeSystem.TDB)
        theirs = brahe.rotation_icrf_to_body_fixed_iau(BODIES[name].naif, when)
        assert np.abs(BODIES[name].rotation(f"{year}-03-04T05:06:07 TDB") - theirs).max() < 2e-8


def test_a_spinning_body_starts_aligned_and_carries_its_stations():
    body = cg.Body.spinning(1e-3)
    assert np.array_equal(body.rotation("2031-05-06"), np.eye(3))
    r, v = body.to_inertial("2031-05-06", np.pi / 2e-3, [1e4, 0, 0])
    assert np.allclose([*r, *v], [0, 1e4, 0, -10, 0, 0], atol=1e-9)


@pytest.mark.parametrize("body", [cg.EARTH, MARS])
def test_fixed_velocity_is_the_rate_of_fixed_position(body):
    r, v, seconds = np.array([7e6, 1e6, 2e6]), np.array([1e3, 7e3, -2e3]), np.array([-0.5, 0, 0.5])
    fixed, rate = body.to_fixed("2024-01-01T06:00", seconds, r + np.outer(seconds, v), v)
    assert np.abs(fixed[2] - fixed[0] - rate[1]).max() < 1e-4
    back = body.to_inertial("2024-01-01T06:00", 0, fixed[1], rate[1])
    assert np.allclose(back, [r, v], rtol=0, atol=1e-6)


@pytest.mark.parametrize("frame", ["eme2000", "J2000"])
def test_the_frame_bias_against_the_iers_angles(frame):
    """The J2000 pole and equinox in the GCRF, from chapter 5 of the IERS Conventions (2010)."""
    xi, eta, alpha = np.array([-16.617, -6.819, -14.6]) * erfa.DMAS2R
    in_gcrf = np.array([[1, alpha, -xi], [-alpha, 1, -eta], [xi, eta, 1]])  # the frame's x, y and z
    r, v = to_gcrf(frame, "2020-06-01", 0, 7e6 * np.eye(3), 7e3 * np.eye(3))
    assert np.abs(r - 7e6 * in_gcrf).max() < 1e-4
    assert np.abs(v - 7e3 * in_gcrf).max() < 1e-7


def test_celestial_frames_against_erfa_and_sidereal_time():
    epoch, r = Epoch("2020-06-01T12:00"), np.array([7e6, 1e6, 2e6])
    tt = epoch.julian("TT")
    for frame, matrix in (("MOD_IAU2006", erfa.pmat76(*tt)), ("TOD_IAU2006", erfa.pnm80(*tt))):  # to 0.1"
        assert np.linalg.norm(to_gcrf(frame, epoch, 0, matrix @ r)[0] - r) < 4
    teme = erfa.rz(erfa.eqeq94(*tt), erfa.pnm80(*tt))
    assert np.linalg.norm(to_gcrf("TEME", epoch, 0, teme @ r)[0] - r) < 4
    with pytest.raises(cg.ChebgravError, match="frame must be one of"):
        to_gcrf("RTN", epoch, 0, r)


def test_a_pck_orients_the_moon(write_kernel, circling):
    def angles(t):
        return np.column_stack([0.06 + 1e-9 * t, 0.4 - 2e-9 * t, 4000 + 2.66e-6 * t])

    moon, epoch = cg.MOON.with_pck(write_kernel("pa.bpc", {(31006,): angles})), circling(0).epoch
    node, tilt, spin = angles(np.array([5e4]))[0]
    assert (
        np.abs(moon.rotation(epoch, 5e4) - erfa.rz(spin, erfa.rx(tilt, erfa.rz(node, np.eye(3))))).max()
        < 1e-9
    )
    with pytest.raises(cg.ChebgravError, match=r"covers 2023-12-2. to 2024-01-0., but is needed on 2025"):
        moon.rotation("2025-06-01")
    with pytest.raises(cg.ChebgravError, match="another kind of kernel"):
        cg.MOON.with_pck(write_kernel("de.bsp", {(301, 399): angles}))
