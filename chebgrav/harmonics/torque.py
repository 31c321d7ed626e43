"""The gravity-gradient torque on a rigid spacecraft (Gottlieb, NASA CR-188243, 1993)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field, Floats, as_positions
from chebgrav.harmonics.arrays import common_shape, finite_array
from chebgrav.python_field import as_compiled

_SLACK = 1e-5  # lets matrices pass that were printed with six digits


def gravity_torque(field: Field, position: ArrayLike, attitude: Any, inertia: ArrayLike) -> Floats:
    """The torque about the centre of mass, in N m and in the spacecraft's axes, with shape (..., 3).

    `position` is body-fixed, in m. `attitude` is a rotation matrix or a scipy Rotation that takes
    spacecraft components to body-fixed ones: v_fixed = attitude @ v_spacecraft. `inertia` is the inertia
    tensor in the spacecraft's axes, in kg m², or its three principal moments. Stacks of them broadcast.
    """
    as_compiled(field)  # refuses what is not a Field
    if getattr(field, "quantity", None) == "magnetic":
        raise ChebgravError("a gravity-gradient torque needs a gravity field; this table is magnetic")
    points, turn, tensor = as_positions(position), _rotations(attitude), _tensors(inertia)
    common_shape(position=points.shape[:-1], attitude=turn.shape[:-2], inertia=tensor.shape[:-2])
    # The torque is ∫ ρ × Gρ dm, and ∫ ρρᵀ dm is -inertia plus a multiple of I that exerts none.
    product = turn.mT @ field.gradient(points) @ turn @ tensor
    return (product - product.mT)[..., [1, 2, 0], [2, 0, 1]]


def _rotations(attitude: Any) -> Floats:
    turn = finite_array("attitude", attitude.as_matrix() if hasattr(attitude, "as_matrix") else attitude)
    if turn.shape[-2:] != (3, 3):
        hint = "; for a quaternion, use Rotation.from_quat" if turn.shape[-1:] == (4,) else ""
        raise ChebgravError(
            f"attitude must be a scipy Rotation or have shape (..., 3, 3); got shape {turn.shape}{hint}"
        )
    bounded = np.clip(turn, -2, 2)  # so that no product overflows
    if (miss := np.abs(bounded.mT @ bounded - np.eye(3)).max(initial=0)) > _SLACK:
        raise ChebgravError(
            f"attitude is not a rotation: its columns miss being orthonormal by {miss:.2g} (limit {_SLACK:g})"
        )
    if (np.linalg.det(turn) < 0).any():
        raise ChebgravError("attitude is a reflection, not a rotation: its determinant is -1")
    return turn


def _tensors(inertia: ArrayLike) -> Floats:
    tensor = finite_array("inertia", inertia)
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
