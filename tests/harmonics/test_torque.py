"""The torque against the forces on a cloud of masses, and its input checks."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import chebgrav as cg

POSITION = np.array([5.4e6, -2.1e6, 3.6e6])
ATTITUDE = Rotation.from_rotvec([0.3, -0.8, 0.5])
MOMENTS = [400.0, 700.0, 800.0]


@pytest.fixture(scope="module")
def field():
    return cg.Harmonics(cg.load_model("EGM2008", 20))


def test_it_is_the_moment_of_the_forces_on_point_masses(field, miss):
    arms = np.random.default_rng(3).normal(size=(5, 3)) * 30
    arms = np.vstack([arms, -arms])  # of 1 kg each, in the spacecraft's frame
    forces = ATTITUDE.inv().apply(field.acceleration(POSITION + ATTITUDE.apply(arms)))
    inertia = np.sum(arms**2) * np.eye(3) - arms.T @ arms
    assert (
        miss(cg.gravity_torque(field, POSITION, ATTITUDE, inertia), np.cross(arms, forces).sum(axis=0)) < 1e-8
    )


def test_stacks_broadcast(field):
    attitudes, positions = Rotation.from_rotvec(np.eye(3)), POSITION * [[[1.0]], [[1.1]]]
    torques = cg.gravity_torque(field, positions, attitudes, MOMENTS)
    assert torques.shape == (2, 3, 3)
    one = cg.gravity_torque(field, positions[1, 0], attitudes[2], np.diag(MOMENTS))
    np.testing.assert_allclose(torques[1, 2], one, rtol=1e-13)


def test_a_table_gives_the_same_torque(field, miss):
    table = cg.Table.build(field.model, altitude=(400e3, 500e3), tolerance=1e-12)
    assert miss(*(cg.gravity_torque(f, POSITION, ATTITUDE, MOMENTS) for f in (table, field))) < 1e-8


@pytest.mark.parametrize(
    ("attitude", "inertia", "message"),
    [
        ([0, 0, 0, 1], MOMENTS, "from_quat"),
        (2 * np.eye(3), MOMENTS, "not a rotation"),
        (1e300 * np.eye(3), MOMENTS, "not a rotation"),
        (-np.eye(3), MOMENTS, "reflection"),
        (np.full((3, 3), np.nan), MOMENTS, "attitude must hold finite"),
        (ATTITUDE, [[1, 2, 0], [0, 1, 0], [0, 0, 1]], "symmetric"),
        (ATTITUDE, [1, -2, 3], "negative principal moment, -2"),
        (ATTITUDE, 5.0, "three principal moments"),
        (ATTITUDE, [[1, 2], [3]], "inertia must hold finite"),
        ([np.eye(3)] * 2, [np.eye(3)] * 4, r"attitude \(2,\), inertia \(4,\)"),
    ],
)
def test_bad_input(field, attitude, inertia, message):
    with pytest.raises(cg.ChebgravError, match=message):
        cg.gravity_torque(field, POSITION, attitude, inertia)


def test_a_model_is_not_a_field(field):
    with pytest.raises(cg.ChebgravError, match=r"Harmonics\(model\)"):
        cg.gravity_torque(field.model, POSITION, ATTITUDE, MOMENTS)
