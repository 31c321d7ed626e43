"""The official test values of the WMM, NOAA's sample output for the IGRF, and ppigrf."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from chebgrav.harmonics.geodetic import WGS84, to_cartesian
from chebgrav.harmonics.magnetic import load_magnetic_field


@pytest.fixture
def folder(shared):
    return shared / "data" / "magnetic"


def wmm_misses(folder, model, values):
    """The rows of a file of test values, and our north, east and down less theirs, in nT."""
    table = np.loadtxt(folder / f"{values}_TEST_VALUES.txt")
    assert len(table) == 100
    misses = -table[:, 7:10]
    for year in np.unique(table[:, 0]):
        rows = table[:, 0] == year
        field = load_magnetic_field(folder / model, year)
        misses[rows] += field.north_east_down(*np.radians(table[rows, 2:4].T), table[rows, 1] * 1e3) * 1e9
    return table, misses


def test_wmm_2020_to_the_printed_digits(folder):
    assert np.abs(wmm_misses(folder, "WMM_2020.COF", "WMM2020")[1]).max() <= 0.05


@pytest.mark.parametrize(("model", "values"), [("WMM.COF", "WMM2025"), ("WMMHR.COF", "WMMHR2025")])
def test_wmm_2025(model, values, folder):
    """East and radial hold to all six decimals. The files' north is good to three, as the next test shows."""
    table, misses = wmm_misses(folder, model, values)
    latitude = np.radians(table[:, 2])
    x, _, z = to_cartesian(WGS84, latitude, 0, table[:, 1] * 1e3).T
    tilt = latitude - np.arctan2(z, x)
    north, east, down = misses.T
    assert np.abs(east).max() < 0.501e-6
    assert np.abs(down * np.cos(tilt) + north * np.sin(tilt)).max() < 0.503e-6
    assert np.abs(north).max() < 1e-3


def test_where_wmm_2025_differs_most_40_digits_side_with_us(folder):
    mp = pytest.importorskip("mpmath")
    table, misses = wmm_misses(folder, "WMM.COF", "WMM2025")
    worst = np.abs(misses[:, 0]).argmax()
    year, km, latitude, longitude = table[worst, :4].tolist()
    terms = np.loadtxt(folder / "WMM.COF", skiprows=1, max_rows=90).tolist()
    with mp.workdps(40):
        phi, lam, flattening = mp.radians(latitude), mp.radians(longitude), 1 / mp.mpf("298.257223563")
        normal = mp.mpf("6378.137") / mp.sqrt(1 - flattening * (2 - flattening) * mp.sin(phi) ** 2)

        def potential(northward):
            x = (normal + km) * mp.cos(phi) - northward * mp.sin(phi)
            z = (normal * (1 - flattening) ** 2 + km) * mp.sin(phi) + northward * mp.cos(phi)
            r, radius, total = mp.hypot(x, z), mp.mpf("6371.2"), 0
            for n, m, g, h, g_rate, h_rate in terms:
                schmidt = (-1) ** int(m) * mp.sqrt(
                    (2 if m else 1) * mp.factorial(n - m) / mp.factorial(n + m)
                )
                g, h = g + (year - 2025) * g_rate, h + (year - 2025) * h_rate
                wave = g * mp.cos(m * lam) + h * mp.sin(m * lam)
                total += radius * (radius / r) ** (n + 1) * wave * schmidt * mp.legenp(n, m, z / r)
            return total

        step = mp.mpf("1e-10")
        north = float((potential(-step) - potential(step)) / (2 * step))
    assert table[worst, 7] + misses[worst, 0] == pytest.approx(north, abs=1e-9)


def test_noaas_sample_output_for_igrf_12(folder):
    rows = [line.split() for line in (folder / "sample_out_IGRF12.txt").read_text().splitlines()[1:]]
    plain = [row for row in rows if row[1] == "D" and "," not in row[0] + row[3]]
    assert len(plain) == 5
    for year, _, height, latitude, longitude, *results in plain:
        metres = float(height[1:]) * {"K": 1000, "M": 1, "F": 0.3048}[height[0]]
        field = load_magnetic_field(folder / "IGRF.COF", float(year))
        found = field.north_east_down(*np.radians([float(latitude), float(longitude)]), metres) * 1e9
        np.testing.assert_allclose(found, np.array(results[5:8], float), rtol=0, atol=0.051)


# Between epochs ppigrf is linear in days and we in decimal years, which differ by up to a day.
@pytest.mark.parametrize(
    ("date", "tolerance"),
    [("1900-01-01", 1e-6), ("2020-01-01", 1e-6), ("1997-07-04", 0.3), ("2028-03-01", 0.3)],
)
def test_the_bundled_igrf_matches_ppigrf(date, tolerance):
    ppigrf = pytest.importorskip("ppigrf")
    rng = np.random.default_rng(5)
    km, colatitude, longitude = rng.uniform([6360, 0.1, -180], [8000, 179.9, 180], (50, 3)).T
    theta, phi = np.radians([colatitude, longitude])
    up = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=1)
    east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
    local = np.squeeze(ppigrf.igrf_gc(km, colatitude, longitude, datetime.fromisoformat(date)))
    expected = np.einsum("ip,ipj->pj", local, [up, np.cross(east, up), east])
    found = load_magnetic_field("IGRF", date).magnetic_field(up * km[:, None] * 1e3) * 1e9
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_north_east_and_down_above_wgs84_match_ppigrf():
    ppigrf = pytest.importorskip("ppigrf")
    latitude, longitude, km = np.random.default_rng(6).uniform([-89, -180, 0], [89, 180, 900], (50, 3)).T
    east, north, up = np.squeeze(ppigrf.igrf(longitude, latitude, km, datetime(2020, 1, 1)))
    found = load_magnetic_field("IGRF", 2020).north_east_down(*np.radians([latitude, longitude]), km * 1e3)
    np.testing.assert_allclose(found * 1e9, np.transpose([north, east, -up]), rtol=0, atol=1e-3)


@pytest.fixture(params=["IGRF14.shc", "igrf14coeffs.txt"])
def official_igrf(request):
    """The SHC file comes with ppigrf."""
    if request.param.endswith(".shc"):
        return Path(pytest.importorskip("ppigrf").__file__).with_name(request.param)
    return request.getfixturevalue("folder") / request.param


def test_the_bundled_igrf_is_that_of_the_official_file(official_igrf):
    for year in 1900, 1952.3, 1997.5, 2024.9, 2025, 2029.99, 2030:
        bundled, field = load_magnetic_field("igrf", year), load_magnetic_field(official_igrf, year)
        np.testing.assert_allclose([field.g, field.h], [bundled.g, bundled.h], rtol=0, atol=1e-19)


def test_three_formats_agree_on_a_definitive_year(folder):
    first, *others = (
        load_magnetic_field(folder / name, 1997.2) for name in ("IGRF13.shc", "igrf13coeffs.txt", "IGRF.COF")
    )
    for field in others:
        np.testing.assert_array_equal([field.g, field.h], [first.g, first.h])
