import json
import re
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, TEME, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec
from sgp4.exporter import export_omm

import chebgrav as cg

DATA = Path(__file__).resolve().parents[2] / "data/observations"
ISS = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)
MOLNIYA = (
    "1 08195U 75081A   06176.33215444  .00000099  00000-0  11873-3 0   813",
    "2 08195  64.1586 279.0717 6877146 264.7651  20.2257  2.00491383225656",
)


def omm_of(lines, name):
    return export_omm(Satrec.twoline2rv(*lines), name)


@pytest.mark.parametrize("minutes", [0, 700])
@pytest.mark.parametrize("lines", [ISS, MOLNIYA], ids=["near", "deep space"])
def test_a_tle_gives_the_state_of_sgp4(lines, minutes):
    record = Satrec.twoline2rv(*lines)
    _, r, v = record.sgp4_tsince(minutes)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(record.jdsatepoch, record.jdsatepochF + minutes / 1440, format="jd", precision=9)
        moving = CartesianRepresentation(
            r * units.km, differentials=CartesianDifferential(v * units.km / units.s)
        )
        inertial = TEME(moving, obstime=time).transform_to(GCRS(obstime=time))
    state = cg.State.from_tle(*lines, time.isot if minutes else None)
    assert abs(state.epoch - cg.Epoch(time.isot)) < 1e-6
    same = cg.State(state.epoch, 1e3 * np.array(r), 1e3 * np.array(v), frame="TEME")
    assert state.vector == pytest.approx(same.vector, abs=1e-4)
    assert state.position == pytest.approx(inertial.cartesian.xyz.to_value("m"), abs=0.02)
    assert state.velocity == pytest.approx(inertial.velocity.d_xyz.to_value("m/s"), abs=1e-3)


def kvn(sets):
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT x\n"
        + "".join(f"{key} = {value}\n" for key, value in each.items() if key != "CCSDS_OMM_VERS")
        for each in sets
    )


def xml(sets):
    def message(fields):
        def block(name, first, last):
            keys = list(fields)[list(fields).index(first) : list(fields).index(last) + 1]
            return f"<{name}>{''.join(f'<{key}>{fields[key]}</{key}>' for key in keys)}</{name}>\n"

        data = block("meanElements", "EPOCH", "MEAN_ANOMALY")
        data += block("tleParameters", "EPHEMERIS_TYPE", "MEAN_MOTION_DDOT")
        body = f"{block('metadata', 'OBJECT_NAME', 'MEAN_ELEMENT_THEORY')}<data>{data}</data>"
        return f'<omm id="CCSDS_OMM_VERS" version="2.0"><body><segment>{body}</segment></body></omm>'

    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{"".join(map(message, sets))}</ndm>'


def table(sets):
    return "\n".join(",".join(map(str, row)) for row in (sets[0], *(each.values() for each in sets)))


def three_lines(sets):
    return "\n".join(["0 ISS (ZARYA)", *ISS, "", "MOLNIYA 2-14   ", *MOLNIYA])


@pytest.mark.parametrize("form", [kvn, xml, table, json.dumps, three_lines])
def test_each_form_of_a_catalogue_gives_the_same_states(tmp_path, form):
    (path := tmp_path / "sets").write_text(
        form([omm_of(ISS, "ISS (ZARYA)"), omm_of(MOLNIYA, "MOLNIYA 2-14")])
    )
    for satellite, lines in ("iss (zarya)", ISS), ("8195", MOLNIYA), ("08195", MOLNIYA):
        state, expected = cg.read_state(path, satellite=satellite), cg.State.from_tle(*lines)
        assert abs(state.epoch - expected.epoch) < 2e-6
        assert state.position == pytest.approx(expected.position, abs=0.001)
    for satellite in None, "HUBBLE":
        with pytest.raises(cg.ChebgravError, match=r"25544 ISS \(ZARYA\)"):
            cg.read_state(path, satellite=satellite)


def test_of_several_sets_the_latest_or_the_nearest_is_taken(tmp_path):
    old = omm_of(ISS, "ISS")
    new = old | {"EPOCH": "2019-12-12T00:00:00"}
    (path := tmp_path / "history.json").write_text(json.dumps([new, old]))
    assert cg.read_state(path) == cg.State.from_omm(new)
    assert cg.read_state(path, epoch="2019-12-10") == cg.State.from_omm(old, "2019-12-10")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (ISS[::-1], "line 1 of a TLE starts with '1 '"),
        ((ISS[0], MOLNIYA[1]), "different satellites, 25544 and 08195"),
        ((ISS[0], " ".join(ISS[1].split())), "have spaces been lost"),
        ((ISS[0][:62] + "4  999", ISS[1]), "SGP4-XP"),
        ((*ISS, "2219-01-01"), "SGP4 gives no state"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*leap second")
def test_a_wrong_tle_is_named(lines, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.State.from_tle(*lines)


def test_a_changed_digit_and_old_elements_warn():
    with pytest.warns(cg.ChebgravWarning, match="checksum 2, but sums to 3"):
        cg.State.from_tle(ISS[0], ISS[1].replace("51.6439", "51.7439"))
    with pytest.warns(cg.ChebgravWarning, match="30 days from the elements' epoch"):
        cg.State.from_tle(*ISS, "2020-01-08T16:00")


def test_other_mean_elements_are_refused():
    with pytest.raises(cg.ChebgravError, match=r"MEAN_ELEMENT_THEORY.*DSST"):
        cg.State.from_omm(omm_of(ISS, "ISS") | {"MEAN_ELEMENT_THEORY": "DSST"})


@pytest.mark.parametrize("name", ["o.oem", "o.csv"])
def test_an_ephemeris_gives_its_first_state_or_one_between_its_rows(tmp_path, name):
    forces = cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree=8)), cg.EARTH)
    orbit = cg.propagate(cg.State.from_tle(*ISS), 3000, forces, burns=cg.Burn(1500, [0, 3, 0]))
    (cg.write_oem if name == "o.oem" else cg.write_csv)(tmp_path / name, orbit)
    assert cg.read_state(tmp_path / name).vector == pytest.approx(orbit.start.vector, abs=1e-5)
    between = cg.read_state(
        tmp_path / name, forces, epoch=orbit.start.epoch + 1600.5 * (name == "o.oem") + 100
    )
    assert between.vector == pytest.approx(orbit.at(between.epoch).vector, abs=1e-3)
    with pytest.raises(cg.ChebgravError, match="so it has no state at"):
        cg.read_state(tmp_path / name, epoch="2020-01-01")


def test_positions_alone_get_their_velocity_from_a_fit():
    forces = cg.Forces.standard(cg.Harmonics(cg.load_model("EGM2008", degree=36)))
    with pytest.raises(cg.ChebgravError, match="give the forces"):
        cg.read_state(DATA / "orbit.sp3")
    state = cg.read_state(DATA / "orbit.sp3", forces)
    whole = cg.fit(cg.read_observations(DATA / "orbit.sp3"), forces, estimate="default").orbit.at(state.epoch)
    assert state.position == pytest.approx(whole.position, abs=0.5)
    assert state.velocity == pytest.approx(whole.velocity, abs=1e-3)


def test_omms_that_went_through_a_data_frame(tmp_path):
    fields = omm_of(ISS, "ISS\N{NO-BREAK SPACE}A") | {"NORAD_CAT_ID": "25544.0"}
    path = tmp_path / "omm.csv"

    def read(satellite, **changes):
        rows = fields | changes, fields | {"NORAD_CAT_ID": "7.0", "OBJECT_NAME": "B", "MEAN_ANOMALY": 1}
        lines = [fields, *(row.values() for row in rows)]
        path.write_text("\n".join(",".join(map(str, line)) for line in lines), encoding="utf-8")
        return cg.read_state(path, satellite=satellite)

    for satellite in "25544", "ISS A":
        assert read(satellite).vector == pytest.approx(cg.State.from_omm(fields).vector)
    with pytest.raises(cg.ChebgravError, match=rf"^{re.escape(str(path))}, line 2: mean_motion"):
        read("25544", MEAN_MOTION="n/a")
