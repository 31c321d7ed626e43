import pickle
from dataclasses import replace

import numpy as np
import pytest
from erfa import DAS2R

import chebgrav as cg
from chebgrav.models.tides import permanent_tide
from chebgrav.orbits.forces import pole_tides
from chebgrav.orbits.forces.varying_gravity import Summed
from chebgrav.orbits.rotation.earth import orientation_parameters, tidal_arguments
from chebgrav.orbits.rotation.subdaily import tidal_terms
from chebgrav.orbits.tidal_waves import bundled_table, heights, phasors, phasors_with_minor_waves

MODEL = cg.load_model("EGM2008", 24)
FIELD = cg.Harmonics(MODEL)
ALL = cg.Forces(FIELD, cg.EARTH, ocean_tides=True, pole_tides=True, low_degrees=True, subdaily=True)
START = cg.State.from_elements("2018-12-25T05:30:00", MODEL.gm, 7000e3, 0.001, 1.7)
ZERO = np.zeros(1)

VARYING = """begin_of_head
modelname DRIFTING
earth_gravity_constant 3.986004415e14
radius 6378136.3
max_degree 3
{system}
end_of_head
gfc 0 0 1 0 0 0
gfct 2 0 -4.84165e-4 0 0 0 20050101
trnd 2 0 -1e-10 0 0 0
gfc 2 1 0 0 0 0
gfct 2 2 2.4e-6 -1.4e-6 0 0 20050101
acos 2 2 3e-10 1e-10 0 0 1.0
asin 2 2 -2e-10 4e-10 0 0 1.0
gfc 3 0 9.57e-7 0 0 0
gfc 3 1 2.03e-6 2.5e-7 0 0
gfc 3 2 9.0e-7 -6.2e-7 0 0
gfc 3 3 7.2e-7 1.4e-6 0 0
"""


@pytest.fixture(params=range(3))
def case(request, reference):
    return reference("varying_gravity")[request.param]


@pytest.fixture
def varying_file(tmp_path):
    (path := tmp_path / "drifting.gfc").write_text(VARYING.format(system="tide_system tide_free"))
    return path


def state_of(case):
    return cg.State(case["epoch_utc"], case["position"], case["velocity"])


def apart(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


def summed_directly(forces, state):
    """The pull of some varying forces, without the interpolation in time."""
    model = cg.Model(MODEL.gm, MODEL.radius, *Summed.of(forces, ALL.environment).at(state.epoch, ZERO)[0])
    rotation = ALL.body.rotation(state.epoch)
    return rotation.T @ cg.Harmonics(model, central=False).acceleration(rotation @ state.position)


@pytest.mark.parametrize("degree", [8, 30, 50])
def test_ocean_tides(case, degree):
    forces = cg.Forces(FIELD, cg.EARTH, ocean_tides=cg.OceanTides(degree, minor_waves=False))
    assert apart(forces.accelerations(state_of(case))["ocean_tides"], case[f"ocean_tides_{degree}"]) < 6e-6


def test_pole_tides_once_the_mean_pole_is_that_of_2010(case, monkeypatch):
    secular, expected = pole_tides.pole_from_secular, np.add(case["solid_pole_tide"], case["ocean_pole_tide"])
    state = state_of(case)
    assert 0.1 < apart(ALL.accelerations(state)["pole_tides"], expected) < 0.75
    t = (state.epoch - cg.Epoch("2000-01-01T12:00")) / (365.25 * 86400)
    shift = np.array(
        [(55.0 + 1.677 * t) - (23.513 + 7.6141 * t), (358.891 - 0.6287 * t) - (320.5 + 3.46 * t)]
    )
    monkeypatch.setattr(
        pole_tides, "pole_from_secular", lambda *when: np.add(secular(*when), shift[:, None] / 1e3)
    )
    # Orekit's pole has its sub-daily terms here, which are some 0.5 mas of 100.
    assert apart(summed_directly([pole_tides.PoleTides()], state), expected) < 0.01


def test_the_tidal_terms_of_the_pole_and_of_ut1(case):
    arguments = tidal_arguments(cg.Epoch(case["epoch_utc"]), ZERO)
    pole = np.subtract(case["xp_yp_rad"], case["xp_yp_rad_without_subdaily"]) / DAS2R * 1e6
    ut1 = 1e6 * (case["ut1_minus_utc"] - case["ut1_minus_utc_without_subdaily"])
    assert tidal_terms("polar_motion", arguments)[0] == pytest.approx(pole, abs=7)
    assert tidal_terms("ut1", arguments)[0, 0] == pytest.approx(ut1, abs=0.45)


def test_the_earth_fixed_position(case):
    def miss(body):
        return np.linalg.norm(body.rotation(case["epoch_utc"]) @ case["position"] - case["position_itrf"])

    assert miss(ALL.body) < 0.003 < 0.01 < miss(cg.EARTH)


def test_the_orientation_keeps_the_daily_values_on_average():
    seconds = np.linspace(0, 30 * 86400, 4000)
    x, y, _ = orientation_parameters(START.epoch, seconds)
    extra = ALL.body.orientation.attitude(START.epoch, seconds).polar_motion - np.column_stack([x, y])
    assert abs(extra.mean(axis=0)).max() < 0.01e-3 * DAS2R < 0.1e-3 * DAS2R < extra.std(axis=0).min()


def test_minor_waves_rebuild_the_whole_potential_of_an_ocean_in_equilibrium():
    main, (waves, height) = tuple(bundled_table("ocean_waves").tolist()), bundled_table("potential").T
    arguments = tidal_arguments(START.epoch, np.linspace(0, 1e8, 200))
    whole = phasors(waves, arguments) @ height
    assert phasors_with_minor_waves(main, arguments) @ heights(main) == pytest.approx(whole, abs=1e-12)
    assert abs(phasors(main, arguments) @ heights(main) - whole).max() > 0.1


@pytest.mark.parametrize("seconds", [-1e6, -0.5, 0.0, 449.0, 1800.0, 1777.0, 66_599.0, 3e7])
def test_the_compiled_field_follows_the_coefficients(seconds):
    found = ALL.accelerations(state := replace(START, epoch=START.epoch + seconds))
    assert apart(sum(found[force.name] for force in ALL.acting), summed_directly(ALL.acting, state)) < 2e-5


def test_a_run_has_the_forces_that_it_reports():
    orbit = cg.propagate(START, 9000.0, ALL)
    along, alone = orbit.accelerations(7000.0), ALL.accelerations(orbit.at(7000.0))
    assert list(along) == ["gravity", "ocean_tides", "pole_tides", "low_degrees"]
    for name in along:
        assert apart(along[name], alone[name]) < 1e-8

    def own(seconds, position, velocity):
        return summed_directly(ALL.acting, cg.State(START.epoch + seconds, position, velocity))

    static = cg.Forces(FIELD, cg.EARTH, subdaily=True)
    ends = [
        cg.propagate(START, 2400.0, forces, integrator=cg.Integrator(step=30.0)).final.position
        for forces in (ALL, replace(static, others=[own]), static)
    ]
    assert np.linalg.norm(ends[0] - ends[1]) < 2e-6 < 0.01 < np.linalg.norm(ends[0] - ends[2])


def test_integrators_directions_and_ensembles_agree():
    forward = cg.propagate(START, 43200.0, ALL)
    adaptive = cg.propagate(START, 43200.0, ALL, integrator="dop853")
    assert np.linalg.norm(adaptive.final.position - forward.final.position) < 1e-3
    assert np.linalg.norm(cg.propagate(forward.final, -43200.0, ALL).final.position - START.position) < 1e-3
    later = START.epoch + 5000.0
    cloud = cg.propagate_ensemble([START.epoch, START.epoch, later], [START.vector] * 3, 43200.0, ALL)
    alone = cg.propagate(replace(START, epoch=later), 43200.0, ALL).final
    assert cloud.final[:, :3] == pytest.approx(
        np.array([forward.final.position] * 2 + [alone.position]), abs=1e-3
    )


@pytest.mark.parametrize("month", ["2016061-2016091", "2018335-2018365", "2024032-2024060"])
def test_the_bundled_low_degrees_are_near_graces_months(shared, month):
    (path,) = shared.glob(f"data/precise/gravity/GSM-2_{month}*")
    middle = cg.Epoch(f"{month[:4]}-01-01") + (int(month[4:7]) + 14) * 86400.0
    ours, theirs = (
        Summed.of([low], ALL.environment).at(middle, ZERO)[0]
        for low in (cg.LowDegrees(), cg.LowDegrees(path))
    )
    assert np.linalg.norm(ours - theirs) < 0.4 * np.linalg.norm(theirs)
    assert abs(ours - theirs)[0, 2, 0] < 4e-10


@pytest.mark.parametrize("system", ["tide_free", "zero_tide", "mean_tide"])
@pytest.mark.parametrize("date", ["2001-03-04T06:00:00", "2018-12-25T18:00:00"])
def test_a_users_model_replaces_the_low_degrees_at_any_date(varying_file, system, date):
    dated, c, s = cg.load_model(varying_file, epoch=date), MODEL.c.copy(), MODEL.s.copy()
    c[:4, :4], s[:4, :4] = dated.c, dated.s
    c[2, 0] += permanent_tide(system)
    expected = cg.Forces(cg.Harmonics(cg.Model(MODEL.gm, MODEL.radius, c, s)), cg.EARTH)
    forces = cg.Forces(cg.Harmonics(MODEL.to_tide_system(system)), cg.EARTH, low_degrees=varying_file)
    state = replace(START, epoch=date)
    found = sum(pickle.loads(pickle.dumps(forces)).accelerations(state).values())
    assert found == pytest.approx(expected.accelerations(state)["gravity"], rel=0, abs=1e-12)


def test_a_source_with_other_constants_is_rescaled():
    ratio = (MODEL.radius / 6.4e6) ** np.arange(25)[:, None] / 1.0001
    c = np.vstack([MODEL.c[:1], (MODEL.c * ratio)[1:]])
    same = cg.Model(1.0001 * MODEL.gm, 6.4e6, c, MODEL.s * ratio, tide_system="tide_free")
    assert abs(cg.Forces(FIELD, cg.EARTH, low_degrees=same).accelerations(START)["low_degrees"]).max() < 1e-16


def test_an_edited_file_is_read_again(varying_file):
    def pull():
        return cg.Forces(FIELD, cg.EARTH, low_degrees=varying_file).accelerations(START)["low_degrees"]

    before = pull()
    varying_file.write_text(varying_file.read_text().replace("-1e-10", "-9.5e-10"))
    assert np.linalg.norm(pull() - before) > 1e-7


def test_a_date_outside_a_models_span_is_an_error_that_states_it(varying_file):
    text = VARYING.format(system="tide_system tide_free\nformat icgem2.0")
    rows = [row for row in text.splitlines() if row[:4] not in ("trnd", "acos", "asin")]
    varying_file.write_text("\n".join(rows).replace("20050101", "20030101.0000 20040101.0000") + "\n")
    forces = cg.Forces(FIELD, cg.EARTH, low_degrees=varying_file)
    assert cg.propagate(replace(START, epoch="2003-12-31T20:00:00"), 3600.0, forces).duration == 3600
    with pytest.raises(cg.ChebgravError, match="valid from 2003-01-01 to 2004-01-01"):
        cg.propagate(START, 3600.0, forces)


def test_doubts(varying_file):
    with pytest.warns(cg.ChebgravWarning, match="fitted from 2002-04 to 2024-04.*trend is held"):
        cg.propagate(replace(START, epoch="1990-01-01"), 60.0, ALL)
    varying_file.write_text(VARYING.format(system=""))
    with pytest.warns(cg.ChebgravWarning, match="DRIFTING does not state its tide system"):
        cg.propagate(START, 60.0, replace(ALL, low_degrees=varying_file))
    cg.propagate(START, 60.0, replace(ALL, low_degrees=cg.LowDegrees(varying_file, tide_system="zero_tide")))


def test_options_switch_on_and_off():
    precise, plain = (cg.Forces.standard(FIELD, precise=on) for on in (True, False))
    assert set(precise.names) - set(plain.names) == {"ocean_tides", "pole_tides", "low_degrees", "subdaily"}
    assert replace(precise, subdaily=False).body == cg.EARTH != precise.body
    moon = cg.Harmonics(cg.load_model("GRGM900C", 4))
    assert cg.Forces.standard(moon, precise=True).names == cg.Forces.standard(moon).names
    for option in "ocean_tides", "pole_tides", "low_degrees", "subdaily":
        with pytest.raises(cg.ChebgravError, match="for the Earth only, not for the Moon"):
            cg.Forces(moon, cg.MOON, **{option: True})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cg.OceanTides(51), "degree of the ocean tides must be .* from 2 to 50"),
        (lambda: replace(ALL, ocean_tides=20), "ocean_tides must be True or False; got 20"),
        (lambda: replace(ALL, subdaily="no"), "subdaily must be True or False"),
        (lambda: replace(ALL, low_degrees="absent.gfc"), "absent.gfc: no such file"),
        (lambda: replace(ALL, low_degrees=20), "path"),
        (lambda: cg.LowDegrees(degree=21), "from 2 to 20"),
        (lambda: cg.LowDegrees(cg.load_model("GRGM900C", 4)), "must be the Earth's; GRGM900C has GM"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(cg.ChebgravError, match=message):
        make()


def test_the_command_takes_each_flag_and_one_static_model_for_all_dates(cli, varying_file):
    def run(epoch, *more):
        state = ["--state", *START.vector / 1e3, "--epoch", epoch, "--hours", 2]
        return np.array(cli("propagate", *state, *more, "--json").json["position"])

    flags = "--ocean-tides", "--pole-tides", "--low-degrees", "--subdaily"
    found = run(START.epoch, "--degree", 24, *flags)
    assert found == pytest.approx(cg.propagate(START, 7200.0, ALL).final.position, rel=0, abs=1e-5)
    table = "--model", varying_file, "--low-degrees", "--field", "table"
    for date in "2010-03-01", "2020-09-01":
        assert run(date, *table) == pytest.approx(run(date, "--model", varying_file), rel=0, abs=0.005)
    assert len(cli("cache", "list", "--json").json["entries"]) == 1
