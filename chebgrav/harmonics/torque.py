"""The gravity-gradient torque on a rigid spacecraft.

See section 8 of Gottlieb, "Fast Gravity, Gravity Partials, Normalized Gravity, Gravity Gradient Torque and
Magnetic Field: Derivation, Code and Data", NASA CR-188243, 1993.
"""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field, Floats, as_positions, traits
from chebgrav.harmonics.arrays import common_shape, finite_array
from chebgrav.python_field import as_compiled

_SLACK = 1e-5  # lets matrices pass that were printed with six digits


@runtime_checkable
class RotationLike(Protocol):
    """What is needed of a scipy Rotation, which is slow to import."""

    def as_matrix(self) -> ArrayLike: ...


def gravity_torque(
    field: Field, position: ArrayLike, attitude: ArrayLike | RotationLike, inertia: ArrayLike
) -> Floats:
    """The torque about the centre of mass, in N m and in the spacecraft's frame, with shape (..., 3).

    Stacks of positions, attitudes and inertia tensors broadcast.

    field: any gravity field; the torque comes from its gradient.
    position: the centre of mass in the body-fixed frame, in m, with shape (3,) or (..., 3).
    attitude: a rotation matrix or scipy Rotation from the spacecraft's frame to the body-fixed frame:
        v_fixed = attitude @ v_spacecraft.
    inertia: the inertia tensor in the spacecraft's frame, or its three principal moments, in kg m².
    """
    as_compiled(field)  # refuses what is not a Field
    if traits(field).quantity == "magnetic":
        raise ChebgravError("a gravity-gradient torque needs a gravity field; this table is magnetic")
    points, rotation, tensor = as_positions(position), _rotations(attitude), _tensors(inertia)
    common_shape(position=points.shape[:-1], attitude=rotation.shape[:-2], inertia=tensor.shape[:-2])
    # The torque is ∫ ρ × Gρ dm, and ∫ ρρᵀ dm is -inertia plus a multiple of I that exerts none.
    product = rotation.mT @ field.gradient(points) @ rotation @ tensor
    return (product - product.mT)[..., [1, 2, 0], [2, 0, 1]]


def _rotations(attitude: ArrayLike | RotationLike) -> Floats:
    given = attitude.as_matrix() if isinstance(attitude, RotationLike) else attitude
    rotation = finite_array("attitude", given)
    if rotation.shape[-2:] != (3, 3):
        hint = "; for a quaternion, use Rotation.from_quat" if rotation.shape[-1:] == (4,) else ""
        raise ChebgravError(
            f"attitude must be a scipy Rotation or have shape (..., 3, 3); got shape {rotation.shape}{hint}"
        )
    bounded = np.clip(rotation, -2, 2)  # so that no product overflows
    if (error := np.abs(bounded.mT @ bounded - np.eye(3)).max(initial=0)) > _SLACK:
        raise ChebgravError(
            f"attitude is not a rotation: its columns differ from orthonormal by {error:.2g} "
            f"(limit {_SLACK:g})"
        )
    if (np.linalg.det(rotation) < 0).any():
        raise ChebgravError("attitude is a reflection, not a rotation: its determinant is -1")
    return rotation


def _tensors(inertia: ArrayLike) -> Floats:
    tensor = finite_array("inertia", inertia, "kg m²")
    if tensor.shape == (3,):
        tensor = np.diag(tensor)
    if tensor.shape[-2:] != (3, 3):
        raise ChebgravError(
            f"inertia must be three principal moments or have shape (..., 3, 3); got shape {tensor.shape}"
        )
    slack = _SLACK * np.abs(tensor).max(axis=(-2, -1), keepdims=True)
    if (np.abs(tensor - tensor.mT) > slack).any():
        raise ChebgravError(f"inertia must be symmetric; got {checks.shown(tensor.tolist())}")
    moments = np.linalg.eigvalsh(tensor)
    if (moments < -slack[..., 0]).any():
        raise ChebgravError(f"inertia has a negative principal moment, {moments.min():.6g} kg m²")
    return tensor
