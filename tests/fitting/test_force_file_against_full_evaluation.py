import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import ChebgravError
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.store.writer import save_store

FIXTURE = Path(__file__).parents[1] / "fixtures" / "force_file_v1.zip"
HOUR = np.arange(0, 3601, 120.0)


def apart(one, other, end):
    seconds = np.linspace(0, end, 1000)
    return np.linalg.norm(one.vectors(seconds)[:, :3] - other.vectors(seconds)[:, :3], axis=1).max()


def run(file, start, forces, duration=3600.0, integrator="auto"):
    """An orbit under the force file, and the evaluations of the whole field that it took."""
    propagator = Propagator((duration, duration), integrator, file)
    return propagator.propagate(start, forces), propagator.counts()[2]


@pytest.mark.parametrize("integrator", ["gauss-jackson", "dop853"])
@pytest.mark.parametrize("tabulated", [False, True])
def test_the_experiment_of_the_paper(earth, truth, wrong, integrator, tabulated):
    forces = earth(36)
    tracking = cg.simulate_tracking(cg.propagate(truth, 43200, forces), noise=(0.05, 1e-4))
    if tabulated:
        forces = replace(forces, field=cg.Table.cached(forces.field.model, (450e3, 550e3), 1e-12))
    plain = cg.fit(tracking, forces, wrong, integrator=integrator)
    file = cg.ForceFile(tolerance=500.0)
    reused = cg.fit(tracking, forces, wrong, integrator=integrator, force_file=file)
    assert apart(plain.orbit, reused.orbit, tracking.seconds[-1]) < 1e-3
    updates = [step.updates for step in reused.history]
    assert len(updates) == plain.iterations > 2
    assert 0 < updates[1] < updates[0]
    assert not any(updates[2:])
    assert reused.field_evaluations == file.updates == sum(updates)
    assert reused.history[-1].hits == plain.history[-1].field_evaluations
    assert reused.forces.field is forces.field


def test_a_costly_field_is_evaluated_once_along_the_orbit_however_bad_the_start(earth, truth):
    tracking = cg.simulate_tracking(cg.propagate(truth, 43200, earth(120)), noise=(0.05, 1e-4))
    file, start = cg.ForceFile(), cg.State(truth.epoch, truth.position + 2e3, truth.velocity)
    result = cg.fit(tracking, earth(120), start, force_file=file)
    assert result.field_evaluations == file.points
    assert np.linalg.norm(result.state.position - truth.position) < 0.1


def test_the_error_is_second_order_in_the_offset(earth, truth):
    errors = []
    for offset in (1000.0, 4000.0):
        file, moved = (
            cg.ForceFile(1e6),
            cg.State(truth.epoch, truth.position + offset * np.eye(3)[2], truth.velocity),
        )
        run(file, truth, earth(36), integrator=Integrator(step=20))
        replayed, evaluations = run(file, moved, earth(36), integrator=Integrator(step=20))
        assert evaluations == 0
        errors.append(apart(replayed, run(None, moved, earth(36), integrator=Integrator(step=20))[0], 3600))
    assert errors[1] / errors[0] == pytest.approx(16, rel=0.1)


def test_points_beyond_the_tolerance_are_evaluated_and_kept(earth, truth, wrong):
    file = cg.ForceFile(10.0)
    first = run(file, truth, earth(12))[1]
    orbit, evaluations = run(file, wrong, earth(12))
    assert evaluations >= file.points
    assert evaluations == first
    assert apart(orbit, run(None, wrong, earth(12))[0], 3600) < 1e-5
    for start in (wrong, truth):  # only the starter's rough first sweep strays from both records
        assert run(file, start, earth(12))[1] <= 13


@pytest.mark.parametrize("change", ["field", "frame", "epoch", "step", "method", "direction"])
def test_a_file_made_for_something_else_is_not_replayed(earth, truth, change, tmp_path):
    start, forces, duration, integrator = truth, earth(12), 3600.0, Integrator(step=20)
    made = cg.ForceFile(1e8)  # which no change of position exceeds
    run(made, start, forces, duration, integrator)
    made.save(tmp_path / "file.zarr")
    if change == "field":
        forces = earth(13)
    elif change == "frame":
        forces = replace(forces, body=cg.Body.spinning(7.292115e-5))
    elif change == "epoch":
        start = cg.State(start.epoch + 1e-3, start.position, start.velocity)
    elif change == "direction":
        duration = -duration
    else:
        integrator = Integrator(step=10) if change == "step" else "dop853"
    file = cg.ForceFile.open(tmp_path / "file.zarr")
    orbit, evaluations = run(file, start, forces, duration, integrator)
    expected, needed = run(cg.ForceFile(1e8), start, forces, duration, integrator)
    assert evaluations == needed
    assert apart(orbit, expected, duration) == 0
    assert file.discarded == {"method": "step", "direction": None}.get(change, change)


class Counted:
    """A user's field, which has neither a model nor a fingerprint."""

    def __init__(self, field):
        self.gm, self.potential, self.gradient = field.gm, field.potential, field.gradient
        self.field, self.calls = field, 0

    def acceleration(self, r):
        self.calls += 1
        return self.field.acceleration(r)


def test_a_users_own_field_is_counted_truly_and_recognised_by_its_values(earth, positions, truth, wrong):
    field, file = Counted(earth(8).field), cg.ForceFile()
    forces, data = cg.Forces(field, cg.EARTH), positions(truth, earth(8), HOUR)
    first = cg.fit(data, forces, wrong, force_file=file, integrator=Integrator(step=30))
    assert np.linalg.norm(first.state.position - truth.position) < 1e-3
    assert first.field_evaluations == field.calls
    assert cg.fit(data, forces, wrong, force_file=file, integrator=Integrator(step=30)).field_evaluations < 5
    field.field = earth(9).field
    cg.fit(data, forces, wrong, force_file=file, integrator=Integrator(step=30))
    assert file.discarded == "field"


def test_mascons_on_an_eccentric_orbit(positions):
    forces = cg.Forces(cg.Mascons([[3e3, 0, 0], [-6e3, 0, 0]], [3e5, 1.5e5]), cg.Body.spinning(3e-4))
    start = cg.State("2024-01-01", [45e3, 0, 0], [0, -2.5, 2.9])
    data = positions(start, forces, np.arange(0, 3e5, 3000.0))
    result = cg.fit(
        data, forces, cg.State(start.epoch, start.position + 5, start.velocity), force_file=cg.ForceFile(1.0)
    )
    assert result.history[-1].updates == 0 < result.history[-1].hits
    assert np.linalg.norm(result.state.position - start.position) < 1e-3


def test_replayed_steps_are_chosen_again_when_the_orbit_has_moved(earth, truth):
    start = cg.State.from_elements(truth.epoch, cg.EARTH.gm, 26600e3, 0.72, 1.1)
    moved = cg.State(start.epoch, start.position, start.velocity * 1.002)
    propagator = Propagator((0, 86400), force_file=cg.ForceFile())
    propagator.propagate(start, earth(8))
    assert apart(propagator.propagate(moved, earth(8)), cg.propagate(moved, 86400, earth(8)), 86400) < 1e-3


@pytest.mark.parametrize(("name", "integrator"), [("file.zarr", "auto"), ("file.zip", "dop853")])
def test_a_later_run_needs_no_evaluation(earth, truth, wrong, tmp_path, name, integrator):
    tracking, file = cg.simulate_tracking(cg.propagate(truth, 21600, earth(12))), cg.ForceFile(300.0, split=3)
    first = cg.fit(tracking, earth(12), wrong, force_file=file, integrator=integrator)
    file.save(tmp_path / name)
    file.save(tmp_path / name)
    for later in (cg.ForceFile.open(tmp_path / name), pickle.loads(pickle.dumps(file))):
        assert (later.tolerance, later.split, later.points) == (300.0, 3, file.points)
        again = cg.fit(tracking, earth(12), wrong, force_file=later, integrator=integrator)
        assert again.field_evaluations == 0
        assert apart(again.orbit, first.orbit, 20000) < 1e-4
    assert cg.ForceFile.open(tmp_path / name, tolerance=5).tolerance == 5


def test_damage_to_any_file_gives_an_error_or_the_right_orbit(earth, truth, tmp_path):
    file, path = cg.ForceFile(), tmp_path / "file.zarr"
    run(file, truth, earth(8), 600.0, "dop853")
    expected = run(file, truth, earth(8), 600.0, "dop853")[0]
    file.save(path)
    refused = 0
    for part in [part for part in path.rglob("*") if part.is_file()]:
        whole = part.read_bytes()
        middle = len(whole) // 2
        for damaged in (
            None,
            whole[:middle],
            whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
        ):
            part.unlink() if damaged is None else part.write_bytes(damaged)
            try:
                opened = cg.ForceFile.open(path)
            except ChebgravError:
                refused += 1
            else:
                assert apart(run(opened, truth, earth(8), 600.0, "dop853")[0], expected, 600) == 0
            part.write_bytes(whole)
    assert refused >= 9


@pytest.mark.parametrize(
    ("kind", "version", "records", "message"),
    [
        ("force file", 2, np.ones((3, 34)), "format 2"),
        ("table", 1, np.ones((3, 34)), "table"),
        ("force file", 1, np.ones((3, 17)), "rows of 34"),
        ("force file", 1, np.full((3, 34), np.inf), "finite"),
    ],
)
def test_other_versions_kinds_and_shapes_are_refused(tmp_path, kind, version, records, message):
    purpose = dict.fromkeys(["field", "frame", "epoch", "step"], "x")
    attributes = {"tolerance": 1, "split": 4, "tracks": {"forward": purpose}}
    save_store(tmp_path / "x.zarr", kind, version, attributes, {"forward": records})
    with pytest.raises(ChebgravError, match=message):
        cg.ForceFile.open(tmp_path / "x.zarr")


def test_saving_never_replaces_anything_else(tmp_path):
    (tmp_path / "notes.json").write_text("[1]")
    save_store(tmp_path / "table.zarr", "table", 1, {}, {"a": np.ones(2)})
    for name in ("notes.json", "table.zarr"):
        with pytest.raises(ChebgravError, match=name):
            cg.ForceFile().save(tmp_path / name)
    assert json.loads((tmp_path / "notes.json").read_text()) == [1]
    cg.ForceFile().save(tmp_path / "table.zarr", force=True)
    assert cg.ForceFile.open(tmp_path / "table.zarr").points == 0


def test_the_stored_file_of_format_1_still_replays(earth, truth, wrong):
    """It holds `run(file, truth, earth(12), 600.0, Integrator(step=30))`. Never write it again."""
    file, integrator = cg.ForceFile.open(FIXTURE), Integrator(step=30)
    orbit, evaluations = run(file, wrong, earth(12), 600.0, integrator)
    assert (file.discarded, evaluations) == (None, 0)
    assert apart(orbit, run(None, wrong, earth(12), 600.0, integrator)[0], 600) < 1e-5


@pytest.mark.parametrize("arguments", [(-1,), (float("nan"),), ("500",), (500, -1), (500, 2.5)])
def test_bad_settings(arguments):
    with pytest.raises(ChebgravError, match="force file's"):
        cg.ForceFile(*arguments)
