"""Three-vectors as tuples, which compiled code keeps in registers. A matrix is a tuple of its rows."""

import math
from typing import Any

from chebgrav.jit import inner

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO = (0.0, 0.0, 0.0)
FUSED = {"contract"}  # fused multiply-add, with none of fastmath's other liberties
inline = inner(fastmath=FUSED)


@inline
def load(memory: Any, at: int) -> Vector:
    return memory[at], memory[at + 1], memory[at + 2]


@inline
def store(memory: Any, at: int, a: Vector) -> None:
    memory[at], memory[at + 1], memory[at + 2] = a


@inline
def add(memory: Any, at: int, a: Vector) -> None:
    store(memory, at, plus(load(memory, at), 1.0, a))


@inline
def load_matrix(memory: Any, at: int) -> Matrix:
    return load(memory, at), load(memory, at + 3), load(memory, at + 6)


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(k: float, a: Vector) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@inline
def plus(a: Vector, k: float, b: Vector) -> Vector:
    """a + k b."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def times(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@inline
def transposed_times(m: Matrix, a: Vector) -> Vector:
    return plus(plus(scaled(a[0], m[0]), a[1], m[1]), a[2], m[2])


@inline
def point_mass(gm: float, r: Vector) -> Vector:
    """The pull at `r` from a mass at the origin."""
    square = dot(r, r)
    return scaled(-gm / (square * math.sqrt(square)), r)
