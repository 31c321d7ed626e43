import numpy as np
import pytest

import chebgrav as cg
from chebgrav.scenarios.fit import run_job

SENTINEL, LAGEOS = "ssas3a20.b18358.e19003.DG_.sp3", "ilrsa.orb.lageos2.160319.v35.sp3"


@pytest.fixture
def day(shared):
    return lambda name, **more: run_job([shared / "data/orbits/sp3" / name], {"hours": 24} | more)


@pytest.mark.parametrize(("name", "limit"), [(SENTINEL, 0.045), (LAGEOS, 0.017)])
def test_a_day_by_table_and_by_harmonics(day, name, limit):
    table, exact = day(name, degree=120, field="table"), day(name, degree=120, field="harmonics", reuse=0)
    assert isinstance(table.forces.field, cg.Table)
    assert isinstance(exact.forces.field, cg.Harmonics)
    assert table.converged
    assert table.residuals.used.all()
    assert table.rms <= limit
    seconds = np.linspace(0, 86400, 2000)
    assert (
        np.linalg.norm(table.orbit.at(seconds).position - exact.orbit.at(seconds).position, axis=1).max()
        < 1e-3
    )


@pytest.mark.parametrize("number", range(9))
def test_each_day_of_sentinel_3a(day, number):
    plain, by_interval = (day(SENTINEL, skip=24 * number, piecewise=hours) for hours in (None, 3))
    assert (len(plain.parameters), len(by_interval.parameters)) == (12, 47)
    assert plain.rms < 0.045
    assert by_interval.rms < 0.015


@pytest.mark.parametrize("number", range(7))
def test_each_day_of_lageos_2_and_its_prediction(day, number):
    plain = day(LAGEOS, skip=24 * number, predict=24)
    assert len(plain.parameters) == 12
    assert plain.rms < 0.017
    assert day(LAGEOS, skip=24 * number, piecewise=3).rms < 0.006
    if number < 6:
        assert len(plain.prediction.residuals.values) >= 3 * 719
        assert plain.prediction.residuals.rms < 0.10
    else:
        assert plain.prediction.residuals is None


def test_the_day_of_grace_fo_from_three_files(shared):
    result = run_job(sorted(shared.glob("data/precise/orbits/*")), {"skip": 2, "hours": 24, "piecewise": 3})
    assert np.ptp(result.residuals.seconds) == 86400
    assert result.rms < 0.07


@pytest.mark.parametrize(
    ("file", "limit"), [("GSM-2_2018335-2018365_GRFO_UTCSR_BB01_0602.gz", 0.045), ("eigen-6s.gfc.gz", 0.12)]
)
def test_low_degrees_from_a_users_file(day, shared, file, limit):
    result = day(SENTINEL, low_degrees_from=shared / "data/precise/gravity" / file)
    assert result.forces.field.model.name == "EGM2008"
    assert abs(result.rms - day(SENTINEL).rms) > 1e-3
    assert result.rms < limit


def test_the_etalon_file_has_no_subdaily_terms_in_its_frame(day):
    forces = "sun,moon,radiation,tides,ocean_tides,pole_tides,low_degrees,relativity"
    without, with_them = (
        day("asi.orb.etalon2.171209.v70.sp3", forces=forces + more) for more in ("", ",subdaily")
    )
    assert without.rms < 0.03 < with_them.rms


def test_a_higher_degree_fits_no_worse_by_default(day):
    low, high = (day(SENTINEL, degree=degree, field="harmonics").rms for degree in (30, 100))
    assert high < low / 2


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("sp3/grgtop03.b97344.e97348.D_S.sp3", 0.03),
        ("sp3/nsgf.orb.stella.v00.sp3.gz", 0.1),
        ("oem/ISS.OEM_J2K_EPH_20230420.txt", 10.0),
    ],
)
def test_the_other_files_fit_so_their_frames_and_times_are_right(shared, name, limit):
    assert run_job([shared / "data/orbits" / name], {"hours": 24, "field": "harmonics"}).rms < limit


@pytest.mark.parametrize(
    ("name", "count", "epoch", "days", "last", "velocity"),
    [
        ("sp3/asi.orb.etalon2.171209.v70.sp3", 673, "2017-12-03 UTC", 7, 11084834.308, -2813.3905671),
        (
            "sp3/grgtop03.b97344.e97348.D_S.sp3",
            5046,
            "1997-12-10T12:00 TAI",
            5045 / 1440,
            439055.165,
            2761.164213,
        ),
        (f"sp3/{LAGEOS}", 5040, "2016-03-13 UTC", 5039 / 720, 7414175.665, -1652.498797),
        ("sp3/nsgf.orb.stella.v00.sp3.gz", 100, "2023-12-08 UTC", 99 / 480, 593382.885, -4965.3915),
        (f"sp3/{SENTINEL}", 13109, "2018-12-24T21:56 TAI", 13108 / 1440, -5690086.686, -1175.7349996),
        (
            "oem/ISS.OEM_J2K_EPH_20230420.txt",
            5767,
            "2023-04-17T12:00 UTC",
            15,
            4234964.20296286,
            5797.9327312776,
        ),
    ],
)
def test_real_files_are_read_whole(shared, name, count, epoch, days, last, velocity):
    data = cg.read_observations(shared / "data/orbits" / name)
    assert (len(data), data.epoch) == (count, cg.State(epoch, [1, 0, 0], [0, 0, 0]).epoch)
    assert data.frame == ("ITRF" if name.startswith("sp3") else "EME2000")
    found = data.seconds[-1] / 86400, data.positions[-1, 0], data.velocities[-1, 0]
    assert found == pytest.approx((days, last, velocity), rel=1e-12)


def test_the_reboost_of_the_iss_is_found_from_its_positions_alone(shared, earth):
    """The file's comments give 1.2 m/s from 00:16, and its rows are 2 s apart while the engines burn."""
    file = cg.read_observations(shared / "data/orbits/oem/ISS.OEM_J2K_EPH_20230420.txt")
    burning = file.seconds[1:][np.diff(file.seconds) < 3]
    middle = file.epoch + float(np.median(burning))
    data = cg.Positions(file.epoch, file.seconds, file.positions, frame=file.frame).between(11 * 86400)
    with pytest.warns(cg.ChebgravWarning, match="manoeuvre (at|near) 2023-04-30T00:2"):
        (burn,) = cg.fit(data, earth(20)).warnings
    assert burn.epoch - middle == pytest.approx(0, abs=60)
    assert (burn.numbers["delta_v"], burn.numbers["delta_v_along"]) == pytest.approx((1.2, 1.2), abs=0.05)


def test_an_arc_spans_that_reboost(shared):
    flags = {"skip": 12 * 24 + 6, "hours": 12, "degree": 36, "estimate": ["default,burns"]}
    result = run_job([shared / "data/orbits/oem/ISS.OEM_J2K_EPH_20230420.txt"], flags)
    (burn,) = result.burns
    assert burn.delta_v[1] == pytest.approx(1.2, abs=0.05)
    assert str(burn.time).startswith("2023-04-30T00:2")
    assert result.converged


@pytest.mark.parametrize(("degree", "estimate"), [(4, "default"), (20, "default"), (20, "none")])
def test_clean_orbits_give_no_warning_in_a_poor_model(shared, degree, estimate):
    paths = [*shared.glob("data/orbits/*/*"), *shared.glob("data/precise/orbits/*")]
    assert len(paths) >= 9
    for path in paths:
        flags = {"hours": 24, "field": "harmonics", "degree": degree, "estimate": [estimate]}
        assert not run_job([path], flags).warnings
