import csv
import datetime
import gzip
import re

import erfa
import numpy as np
import pymsis
import pytest

import chebgrav as cg
from chebgrav.orbits.space_weather import bundled_space_weather, read_space_weather

HEADINGS = (
    f"DATE,{','.join(f'AP{k}' for k in range(1, 9))},AP_AVG,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81"
)
# From CelesTrak's record: the 3-hourly ap, Ap, the observed F10.7 and its centred mean.
STORM = {
    "2024-05-08": ([7, 7, 5, 6, 4, 5, 7, 6], 6, 227.1, 174.4),
    "2024-05-09": ([4, 5, 4, 3, 5, 4, 7, 9], 5, 233.2, 175.3),
    "2024-05-10": ([12, 12, 9, 7, 22, 179, 300, 300], 105, 223.4, 176.2),
    "2024-05-11": ([400, 236, 236, 400, 300, 236, 179, 179], 271, 213.7, 177.1),
}
QUIET = {f"2019-12-0{day}": ([0, 2, 3, 2, 0, 0, 4, 2], 2, 69.0 + day / 10, 70.9) for day in range(5, 9)}


def as_csv(path, days):
    rows = [
        f"{day},{','.join(map(str, ap))},{daily},{flux},OBS,{mean}"
        for day, (ap, daily, flux, mean) in days.items()
    ]
    path.write_text("\n".join([HEADINGS, *rows, ""]))
    return path


def density_along(orbit, seconds):
    """From the drag that acted."""
    fixed, drag = orbit.fixed(seconds), orbit.forces.drag
    size = np.linalg.norm(orbit.accelerations(seconds)["drag"], axis=-1)
    return 2 * size / (drag.cd * drag.area_to_mass * np.sum(fixed.velocity**2, axis=-1))


@pytest.mark.parametrize("daily", [False, True], ids=["3-hourly", "daily"])
@pytest.mark.parametrize("days", [QUIET, STORM], ids=["quiet", "storm"])
@pytest.mark.parametrize(("altitude", "i"), [(300e3, 1.69), (420e3, 0.9), (600e3, 0.1), (800e3, 1.57)])
def test_the_density_along_a_day_is_within_a_percent(earth, tmp_path, altitude, i, days, daily):
    *_, before, day = days
    air = cg.NRLMSISE00(as_csv(tmp_path / "sw.csv", days), daily_ap=daily)
    start = cg.State.from_elements(day, cg.EARTH.gm, 6378137 + altitude, 0.001, i, raan=altitude / 1e5)
    orbit = cg.propagate(start, 86400, earth(4, drag=cg.Drag(0.002, atmosphere=air)))
    seconds = np.arange(37, 86400, 61)
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, orbit.fixed(seconds).position)
    history = np.concatenate([ap for ap, *_ in days.values()])
    pasts = [history[now::-1] for now in 24 + seconds // 10800]
    aps = [[days[day][1], *past[:4], past[4:12].mean(), past[12:20].mean()] for past in pasts]
    ones = np.ones(len(seconds))
    direct = pymsis.calculate(
        np.datetime64(day, "s") + seconds,
        *np.degrees([longitude, latitude]),
        height / 1e3,
        ones * days[before][2],
        ones * days[day][3],
        aps,
        version=0,
        geomagnetic_activity=1 if daily else -1,
    )[:, 0]
    assert abs(density_along(orbit, seconds) / direct - 1).max() < 0.01


@pytest.mark.parametrize("daily", [False, True], ids=["3-hourly", "daily"])
@pytest.mark.parametrize("number", [0, 1])
def test_the_density_and_the_place_are_orekits(earth, reference, tmp_path, number, daily):
    case = reference("nrlmsise00")["cases"][number]
    when, (whole_day, *recent, middle, early) = datetime.datetime.fromisoformat(case["epoch_utc"]), case["ap"]
    history = [*[early] * (13 + when.hour // 3), *[middle] * 8, *recent[::-1], *[0] * 8]
    days = {
        str(when.date() + datetime.timedelta(k - 3)): (
            history[8 * k : 8 * k + 8],
            whole_day,
            case["f107_previous_day"],
            case["f107_81_day"],
        )
        for k in range(4)
    }
    air = cg.NRLMSISE00(as_csv(tmp_path / "sw.csv", days), daily_ap=daily)
    start = cg.State(case["epoch_utc"], case["position"], [0, 0, 7000])
    orbit = cg.propagate(start, 1, earth(0, drag=cg.Drag(0.01, atmosphere=air)))
    expected = case["orekit_daily_ap" if daily else "orekit_ap_history"]
    assert density_along(orbit, 0.0) == pytest.approx(expected, rel=0.01, abs=0)
    latitude, longitude, altitude = orbit.ground_track(0.0)
    assert np.degrees([latitude, longitude]) == pytest.approx(
        [case["latitude_deg"], case["longitude_deg"]], abs=1e-6
    )
    assert altitude == pytest.approx(case["height_m"], abs=0.01)


def test_both_integrators_and_both_directions_agree_through_a_storm(earth):
    forces = earth(4, drag=cg.Drag(0.005, atmosphere=cg.NRLMSISE00()))
    start = cg.State.from_elements("2024-05-10T13:20:00", cg.EARTH.gm, 6.8e6, 0.001, 1.2)
    fixed, adaptive = (cg.propagate(start, 43200, forces, integrator=m) for m in ("gauss-jackson", "dop853"))
    assert fixed.final.position == pytest.approx(adaptive.final.position, abs=0.01)
    assert cg.propagate(fixed.final, -43200, forces).final.position == pytest.approx(start.position, abs=0.01)


def test_the_sensitivity_to_cd_follows_differences(earth, circling):
    forces = earth(4, drag=cg.Drag(0.02, atmosphere=cg.NRLMSISE00(f107=200, ap=30)))
    high, low = (
        cg.propagate(circling(3e5), 20000, forces.with_parameters({"cd": cd})) for cd in (2.21, 2.19)
    )
    found = cg.propagate(circling(3e5), 20000, forces, parameters=["cd"]).partials()[:3, 6]
    assert found == pytest.approx((high.final.position - low.final.position) / 0.02, rel=1e-3)


@pytest.mark.parametrize(
    ("epoch", "said"),
    [
        ("1950-01-01T00:00:00 TT", "before then the long-term means are assumed, F10.7 = 120 and Ap = 13"),
        ("2035-01-01", "monthly predictions of F10.7 are used, and Ap = 13 is assumed"),
        ("2060-01-01", r"after 2041-\d\d-\d\d the long-term means are assumed"),
    ],
)
def test_a_time_outside_the_record_says_what_is_assumed(epoch, said):
    point = cg.Harmonics(cg.load_model("EGM96", degree=0))
    forces = cg.Forces(point, cg.EARTH, drag=cg.Drag(0.01, atmosphere=cg.NRLMSISE00()))
    with pytest.warns(cg.ChebgravWarning) as caught:  # the Earth's orientation is unknown then too
        cg.propagate([cg.State.from_elements(epoch, point.gm, 7e6)] * 2, 600, forces)
    assert sum(bool(re.search(said, str(each.message))) for each in caught) == 1


def test_the_bundled_record_is_celestraks(shared):
    path = shared / "data/precise/weather/SW-All.csv.gz"
    bundled = bundled_space_weather()
    np.testing.assert_allclose(bundled.rows, read_space_weather(path).rows, atol=0.051)
    with gzip.open(path, "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["F10.7_DATA_TYPE"] in ("OBS", "INT")]
    names = ["F10.7_OBS", "F10.7_OBS_CENTER81", *(f"AP{k}" for k in range(1, 9)), "AP_AVG"]
    assert np.array_equal(bundled.rows[: len(rows)], [[float(row[name]) for name in names] for row in rows])
    assert bundled.last_observed - bundled.first_day + 1 == len(rows)


def text_row(day, ap, daily, flux, mean):
    """FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1); the adjusted fluxes come first."""
    magnetic = (
        " 10" * 8 + "  80" + "".join(f"{each:4}" for each in (*ap, daily)) + " 0.2 1" if ap else " " * 70
    )
    return f"{day.replace('-', ' ')} 2601 20{magnetic} 172 111.1 0 122.2 133.3{flux:6.1f}{mean:6.1f} 144.4"


def test_the_text_form_reads_as_the_csv_and_monthly_predictions_are_interpolated(tmp_path):
    observed = [text_row(day, *values) for day, values in STORM.items()]
    monthly = text_row("2024-05-21", (), 0, 113.7, 157.1)
    lines = ["DATATYPE CssiSpaceWeather", "# a comment", "BEGIN OBSERVED", *observed, "END OBSERVED", ""]
    lines += ["BEGIN MONTHLY_PREDICTED", monthly, "END MONTHLY_PREDICTED"]
    (tmp_path / "sw.txt").write_text("\r\n".join(lines))
    text, table = (
        read_space_weather(tmp_path / "sw.txt"),
        read_space_weather(as_csv(tmp_path / "sw.csv", STORM)),
    )
    assert np.array_equal(text.rows[:4], table.rows)
    assert (text.first_day, text.last_observed) == (table.first_day, table.last_observed) == (60438, 60441)
    flux, mean, ap = text.indices(8 * 60447)
    assert (flux, mean, *ap) == pytest.approx((163.7, 165.1, *[13] * 7))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2024-05-09", "2024-05-07", "line 3: the days must follow one another"),
        (",400,236,236", ",999,236,236", "line 5: ap must be from 0 to 400; got 999"),
        (",176.2", ",1.2", "line 4: the 81-day mean"),
        ("F10.7_OBS,", "flux,", "(?i)f10.7.obs"),
        ("OBS,1", "PRD,1", "no observed space weather"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, old, new, cause):
    path = as_csv(tmp_path / "sw.csv", STORM)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.NRLMSISE00(path)


def test_without_pymsis_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("chebgrav.orbits.forces.nrlmsise.find_spec", lambda name: None)
    with pytest.raises(cg.ChebgravError, match=r"chebgrav\[msis\]"):
        cg.NRLMSISE00()


def test_a_spreadsheets_count_of_days_is_not_taken_for_a_julian_date(tmp_path):
    path = as_csv(tmp_path / "sw.csv", {"45420": STORM["2024-05-08"]})
    with pytest.raises(cg.ChebgravError, match="line 2: the date 45420 is a bare number"):
        read_space_weather(path)
