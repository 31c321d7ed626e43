import pytest

import chebgrav as cg

HOUR, DAY = 3600, 86400
TOLERANCE = 1e-8


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))


def test_a_short_job_takes_the_harmonics_and_leaves_nothing_in_the_cache(earth, circling, tmp_path):
    forces = earth(120)
    field, reason = cg.choose_field(circling(5e5), HOUR, forces)
    assert field is forces.field
    assert "too short" in reason
    assert not list(tmp_path.rglob("*"))


def test_a_day_at_degree_360_does_not_repay_a_table(circling):
    forces = cg.Forces(cg.Harmonics(cg.load_model("EGM2008", degree=360)), cg.EARTH)
    field, reason = cg.choose_field(circling(4e5), DAY, forces)
    assert field is forces.field
    assert "to build" in reason


def test_many_runs_build_a_table_which_then_serves_a_short_job(earth, circling):
    built, reason = cg.choose_field(circling(5e5), DAY, earth(36), TOLERANCE, runs=1e4)
    assert isinstance(built, cg.Table)
    assert "to build" in reason
    found, reason = cg.choose_field(circling(5.05e5), HOUR, earth(36), TOLERANCE)
    assert (found.altitude, reason) == (built.altitude, "the cache had one that covers the orbit")
    # It covers the start, but not what follows the burn; and it is too loose for the default tolerance.
    for tolerance, burns in (TOLERANCE, [cg.Burn(0, [0, 300, 0])]), (1e-12, []):
        assert isinstance(
            cg.choose_field(circling(5e5), HOUR, earth(36), tolerance, burns=burns).field, cg.Harmonics
        )


def test_a_long_job_that_an_event_soon_stops_builds_nothing(earth, circling):
    choice = cg.choose_field(circling(5e5), 3000 * DAY, earth(120), events=cg.Node(stop=True))
    assert isinstance(choice.field, cg.Harmonics)


def test_a_table_covers_the_orbit_after_its_burns(earth, circling):
    mission = {"burns": cg.FiniteBurn(100, 600, [0, 400, 0], isp=300), "mass": 1000}
    table = cg.table_covering(circling(5e5), 2 * HOUR, earth(8), TOLERANCE, **mission)
    orbit = cg.propagate(circling(5e5), 2 * HOUR, cg.Forces(table, cg.EARTH), **mission)
    assert orbit.distances[1] > 7.5e6
    assert table.outside_count == 0
