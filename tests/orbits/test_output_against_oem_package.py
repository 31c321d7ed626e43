import csv

import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.output import write_csv, write_oem
from chebgrav.orbits.time import Epoch


@pytest.fixture
def read_oem():
    iers = pytest.importorskip("astropy.utils.iers")
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield pytest.importorskip("oem").OrbitEphemerisMessage.open


@pytest.mark.parametrize(("duration", "scale"), [(3630.0, "UTC"), (-3630.0, "TT"), (3599.1234567, "TDB")])
def test_the_oem_package_reads_and_interpolates_our_oem(earth, circling, tmp_path, read_oem, duration, scale):
    orbit = cg.propagate(circling(5e5), duration, earth(4))
    write_oem(tmp_path / "o.oem", orbit, name="A\nMETA_STOP", scale=scale, comments=["one\ntwo"])
    message = read_oem(tmp_path / "o.oem")
    (segment,) = message.segments
    assert [segment.metadata[key] for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME")] == [
        "A META_STOP",
        "EARTH",
        "GCRF",
    ]
    states = list(segment.states)
    assert len(states) == np.ceil(abs(duration) / 60) + 1
    for state in [*states, message(states[20].epoch + (states[21].epoch - states[20].epoch) / 2)]:
        epoch = state.epoch.copy()
        epoch.precision = 9  # some versions of the reader leave astropy printing milliseconds
        seconds = Epoch(f"{epoch.isot} {scale}") - orbit.start.epoch
        assert np.linalg.norm(1e3 * state.position - orbit.at(seconds).position) < 0.01


def test_csv_rows_cross_a_leap_second(earth, circling, tmp_path):
    start = cg.State("2016-12-31T23:59:00", circling(5e5).position, circling(5e5).velocity)
    orbit = cg.propagate(start, 130, earth(4))
    write_csv(tmp_path / "o.csv", orbit)
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["time_utc"][11:19] for row in rows] == ["23:59:00", "23:59:60", "00:00:59", "00:01:09"]
    values = np.array([list(row.values())[1:] for row in rows], float)
    assert np.abs(1e3 * values[:, :6] - orbit.vectors(values[:, 6])).max() < 1e-6


def test_a_refused_file_leaves_the_old_one(earth, circling, tmp_path):
    orbit, path = cg.propagate(circling(5e5), 86400, earth(0)), tmp_path / "o.csv"
    path.write_text("old")
    for options, cause in (
        ({"step": 1e-3}, "the limit is"),
        ({"step": 0}, "between rows"),
        ({"scale": "x"}, "scale"),
    ):
        with pytest.raises(cg.ChebgravError, match=cause):
            write_csv(path, orbit, **options)
    assert path.read_text() == "old"


@pytest.mark.parametrize("sign", [1, -1])
def test_each_arc_is_a_segment_that_interpolates_up_to_its_burn(earth, circling, tmp_path, read_oem, sign):
    burns = [cg.Burn(sign * 1000, [0, 30, 0]), cg.FiniteBurn(sign * 2000, 45, [0, 0, 500], isp=300)]
    orbit = cg.propagate(circling(5e5), sign * 3000, earth(4), burns=burns, mass=500)
    write_oem(tmp_path / "o.oem", orbit)
    segments = list(read_oem(tmp_path / "o.oem").segments)
    assert len(segments) == len(orbit.arcs) == 4
    for segment, (first, last) in zip(segments, orbit.arcs, strict=True):
        begin, *_, end = (state.epoch for state in segment.states)
        assert (end - begin).sec == pytest.approx(last - first)
        for share in 1e-3, 0.5, 0.999:
            state = segment(begin + share * (end - begin))
            expected = orbit.vectors(first + share * (last - first))
            assert 1e3 * np.array([*state.position, *state.velocity]) == pytest.approx(expected, abs=0.01)


def test_more_columns_hold_what_erfa_and_the_state_give(earth, circling, tmp_path):
    forces, path = earth(4), tmp_path / "o.csv"
    orbit = cg.propagate(circling(5e5, e=0.1), 6000, forces, burns=cg.Burn(900, [0, 9, 0], isp=300), mass=50)
    for _ in range(2):  # it replaces its own file
        write_csv(path, orbit, 600, columns=["elements", "altitude", "ground_track", "fixed", "mass"])
    for row in csv.DictReader(path.read_text().splitlines()):
        assert row.pop("elements_frame") == "GCRF"
        state = orbit.at(Epoch(row.pop("time_utc")))
        value = {name: float(text) for name, text in row.items()}
        fixed = cg.EARTH.to_fixed(state.epoch, 0.0, state.position, state.velocity)
        assert [1e3 * value[f"fixed_{i}_km"] for i in "xyz"] == pytest.approx(fixed[0], abs=1e-4)
        assert [1e3 * value[f"fixed_v{i}_km_s"] for i in "xyz"] == pytest.approx(fixed[1], abs=1e-6)
        place = np.radians([value["longitude_deg"], value["latitude_deg"]])
        assert erfa.gd2gc(erfa.WGS84, *place, 1e3 * value["altitude_km"]) == pytest.approx(fixed[0], abs=1e-3)
        *angles, true, mean = np.radians(
            [value[f"{name}_deg"] for name in ("i", "raan", "argp", "true_anomaly", "mean_anomaly")]
        )
        for anomaly in {"anomaly": true}, {"mean_anomaly": mean}:
            again = cg.State.from_elements(
                state.epoch, forces.field.gm, 1e3 * value["a_km"], value["e"], *angles, **anomaly
            )
            assert again.position == pytest.approx(state.position, abs=1e-3)
        assert value["mass_kg"] == pytest.approx(50 * np.exp(-9 / 2941.995 * (value["seconds"] > 900)))
    assert cg.read_observations(path).positions[0] == pytest.approx(orbit.start.position, abs=1e-5)
