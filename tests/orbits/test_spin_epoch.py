import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg

RATE, EPOCH, HALF_DAY = 3.27e-4, cg.Epoch("2024-01-01"), 43200.0
START = cg.State(EPOCH, [45e3, 0, 0], [0, -2.0, 2.4])
LATER = replace(START, epoch=EPOCH + HALF_DAY)
FIELD = cg.Mascons([[3e3, 0, 0], [-6e3, 0, 0]], [3e5, 1.5e5])
SECONDS = np.arange(0, 2 * HALF_DAY + 1, 1800)


def spinning(epoch=None):
    return cg.Forces(FIELD, cg.Body.spinning(RATE, epoch=epoch))


@pytest.fixture(scope="module")
def whole():
    return cg.propagate(START, 2 * HALF_DAY, spinning())


def test_the_angle_is_the_rate_times_the_time_since_the_epoch():
    body = cg.Body.spinning(RATE, 5e3, "2016-12-31T23:00:00")
    angle = RATE * (7200 + 1 + 50)  # with a leap second
    assert body.rotation("2017-01-01T01:00:00", 50)[0] == pytest.approx([math.cos(angle), math.sin(angle), 0])
    assert eval(repr(body), {"Body": cg.Body}) == body


def test_two_runs_equal_one_in_both_directions(whole):
    forces = spinning("2024-01-01")
    middle = cg.propagate(START, HALF_DAY, forces).final
    for duration, expected in ((HALF_DAY, whole.final), (-HALF_DAY, START)):
        assert (
            np.linalg.norm(cg.propagate(middle, duration, forces).final.position - expected.position) < 1e-6
        )
    assert forces.accelerations(middle)["gravity"] == pytest.approx(whole.accelerations(HALF_DAY)["gravity"])


@pytest.mark.parametrize("frame", ["GCRF", "FIXED"])
def test_a_fit_from_the_middle_of_the_arc_is_exact(whole, frame):
    forces, positions = spinning(EPOCH), whole.at(SECONDS).position
    if frame == "FIXED":
        positions = forces.body.to_fixed(EPOCH, SECONDS, positions)[0]
    middle = whole.at(HALF_DAY)
    guess = replace(middle, position=middle.position + 20)
    result = cg.fit(cg.Positions(EPOCH, SECONDS, positions, frame=frame), forces, guess)
    assert np.linalg.norm(result.state.position - middle.position) < 1e-5


@pytest.mark.parametrize(
    "use",
    [
        lambda forces: cg.propagate(LATER, 60, forces),
        lambda forces: cg.propagate([START, LATER, LATER], 60, forces, threads=2),
        lambda forces: cg.propagate(LATER, 60, replace(forces, empirical=cg.Empirical())),
        lambda forces: cg.propagate(LATER, 60, pickle.loads(pickle.dumps(forces))),
        lambda forces: forces.accelerations(LATER),
        lambda forces: forces.body.rotation(LATER.epoch),
        lambda forces: forces.body.to_fixed(LATER.epoch, 0, START.position),
        lambda forces: forces.body.to_inertial(LATER.epoch, 0, START.position),
    ],
)
def test_a_second_epoch_gives_one_warning_unless_the_body_has_its_own(use):
    loose, tied = spinning(), spinning(EPOCH)
    cg.propagate(START, 60, loose), cg.propagate(START, 60, tied)
    with pytest.warns(cg.ChebgravWarning, match="from zero at 2024-01-01T00:00:00 UTC.*epoch=") as caught:
        use(loose)
    assert [warning.filename for warning in caught] == [__file__]
    use(tied), use(cg.Forces(FIELD, cg.Body.spinning(0)))


def test_a_fit_from_the_middle_of_the_arc_warns_without_an_epoch(whole):
    seconds = np.arange(0, whole.duration, 600)
    data = cg.Positions(EPOCH, seconds, whole.at(seconds).position)
    with pytest.warns(cg.ChebgravWarning) as caught:
        cg.fit(data, spinning(), whole.at(whole.duration / 2))
    assert "the spinning body has no epoch" in str(caught[0].message)


def test_without_an_epoch_each_run_still_starts_aligned(whole):
    assert np.array_equal(cg.propagate(LATER, 2 * HALF_DAY, spinning()).final.vector, whole.final.vector)


def test_one_epoch_is_silent_in_any_spelling_thread_or_copy(whole):
    forces = spinning()
    copy = pickle.loads(pickle.dumps(forces))
    epochs = ["2024-01-01", "2024-01-01T00:00:37 TAI", "2024-01-01T00:01:09.184 TT", "MJD 60310"] * 4
    with ThreadPoolExecutor(8) as pool:
        ends = list(pool.map(lambda t: cg.propagate(replace(START, epoch=t), 600, forces).final, epochs))
    assert np.ptp([end.position for end in ends], axis=0).max() == 0
    cg.propagate(LATER, 60, copy)  # which has not been used before
    assert (copy.body, hash(copy.body)) == (forces.body, hash(forces.body))


def test_the_phase_is_no_matter_for_a_field_that_is_symmetric_about_z():
    field = cg.Harmonics(cg.Model(FIELD.gm, 1e4, [[1.0], [0], [-0.05]], np.zeros((3, 1))))
    assert len(cg.propagate([START, LATER], 60, cg.Forces(field, cg.Body.spinning(RATE)))) == 2


def test_a_first_guess_from_later_positions_is_no_second_use(whole):
    forces = spinning()
    cg.propagate(START, 60, forces)
    result = cg.fit(cg.Positions(EPOCH, SECONDS[3:], whole.at(SECONDS[3:]).position), forces)
    assert np.linalg.norm(result.state.position - START.position) < 1e-4


@pytest.mark.parametrize("epoch", [None, EPOCH - 5000.0])
def test_arcs_of_a_fit_of_masses_share_one_phase(epoch):
    truth, starts = spinning(epoch or EPOCH), [START, cg.State(LATER.epoch, [0, 40e3, 0], [2.0, 0, 2.6])]
    arcs = [
        cg.Positions(start.epoch, SECONDS, cg.propagate(start, SECONDS[-1], truth).at(SECONDS).position)
        for start in starts
    ]
    guess = replace(spinning(epoch), field=cg.Mascons(FIELD.positions, [2.5e5, 2e5]))
    assert cg.fit_mascons(arcs, guess, starts).mascons.gms == pytest.approx(FIELD.gms, rel=1e-8)
    if epoch is None:
        with pytest.warns(cg.ChebgravWarning, match="no epoch"):
            cg.propagate(starts[1], 60, guess)


def test_force_files_tell_the_phases_apart_and_know_the_released_text(whole):
    assert cg.Body.spinning(RATE).fingerprint == "spinning body SteadySpin(rate=0.000327)"
    assert spinning(EPOCH).body.fingerprint == spinning("2024-01-01T00:00:37 TAI").body.fingerprint
    data, kept = cg.Positions(EPOCH, SECONDS, whole.at(SECONDS).position), cg.ForceFile(1.0)
    for epoch, discarded in (
        (None, None),
        (None, None),
        (EPOCH, "frame"),
        (EPOCH + math.tau / RATE, "frame"),
    ):
        kept.discarded = None
        cg.fit(data, spinning(epoch), START, force_file=kept)
        assert kept.discarded == discarded
