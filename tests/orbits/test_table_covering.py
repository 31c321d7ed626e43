from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg

TOLERANCE = 1e-8
LOOSE = cg.Integrator(tolerance=1e-10)  # its long steps would reach deepest underground


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))


def test_one_table_covers_a_list_of_states(earth, circling):
    starts, forces = [circling(420e3), circling(910e3, anomaly=2)], earth(8)
    table = cg.table_covering(starts, 6000, forces, TOLERANCE)
    cg.propagate(starts, 6000, replace(forces, field=table))
    assert (table.altitude, table.outside_count) == ((400e3, 950e3), 0)
    with pytest.raises(cg.ChebgravError, match="empty"):
        cg.table_covering([], 6000, forces)


def test_an_arc_is_covered_on_both_sides_of_its_epoch(earth, circling):
    start, forces = circling(500e3, e=0.3), earth(8)
    ahead = cg.table_covering(start, 900, forces, TOLERANCE)
    table = cg.table_covering(start, (-1200, start.epoch + 900), forces, TOLERANCE)
    for duration in (-1200, 900):
        cg.propagate(start, duration, replace(forces, field=table))
    assert table.outside_count == 0
    assert table.altitude[0] <= 500e3 < ahead.altitude[0]


@pytest.mark.filterwarnings("ignore:.* hits earth")
def test_orbits_that_land_are_covered_to_the_end(earth, circling):
    random, forces = np.random.default_rng(0), earth(8)
    for _ in range(10):
        depth, angles = 10 ** random.uniform(4.5, 6.7), random.uniform(0, 3.14, 3)
        e = (5e5 + depth) / (2 * 6378e3 + 5e5 - depth)
        start, duration = circling(-depth, e, *angles, anomaly=np.pi), random.choice([-6000, 6000])
        table = cg.table_covering(start, duration, forces, TOLERANCE)
        ours, exact = (
            cg.propagate(start, duration, each, integrator=LOOSE)
            for each in (replace(forces, field=table), forces)
        )
        assert (ours.impact, table.outside_count) == ("earth", 0)
        assert ours.duration == pytest.approx(exact.duration, abs=0.01)
        assert table.altitude[0] == -40e3


def test_a_low_pass_is_covered(earth, circling):
    start, forces = circling(30e3, 0.05, anomaly=-1), earth(8)
    table = cg.table_covering(start, 2000, forces, TOLERANCE)
    cg.propagate(start, 2000, replace(forces, field=table))
    assert table.altitude[0] in (10e3, 20e3)


def test_a_table_that_would_be_too_large_stops_short_with_a_warning(earth, circling, monkeypatch):
    monkeypatch.setattr("chebgrav.orbits.auto_table._MOST_BYTES", 1)
    with pytest.warns(cg.ChebgravWarning, match="its table only to 100 km, since .* would take"):
        table = cg.table_covering(circling(-2e5, 0.1, anomaly=3), 6000, earth(8), TOLERANCE)
    assert table.altitude[0] == 100e3


def test_a_surface_deep_inside_the_reference_sphere_is_beyond_any_table(earth, circling):
    forces = cg.Forces(earth(8).field, cg.Body.spinning(0, radius=5000e3))
    with pytest.warns(cg.ChebgravWarning, match="only to -630 km, since tables go no lower"):
        cg.table_covering(circling(-2e6, 0.3, anomaly=3), 6000, forces, TOLERANCE)
