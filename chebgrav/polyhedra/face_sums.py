"""The exact field of some faces of a polyhedron, after Werner and Scheeres (1997).

Gauss's theorem turns the integral over the body into one over each face. Let n be a face's outward normal, h
the height of its plane above the point, ω its solid angle, and for each edge let m be the outward normal in
the face and L = ln((r₁ + r₂ + e) / (r₁ + r₂ − e)), with e its length and r₁, r₂ the distances of its ends.
The integral of 1/distance over the face is then I = Σ (m · r₁) L − h ω, and in units of G ρ

    potential = Σ h I / 2,        acceleration = −Σ n I,        gradient = Σ n (Σ m L − ω n)ᵀ.

On an edge L is infinite and its factor in I is zero. It is cut off there, so that all three stay finite.
"""

import math
from typing import Any

import numpy as np

from chebgrav.compiled import GRADIENT, OUTPUTS, stack_floats
from chebgrav.elementary import atan2, log_ratio, shifted
from chebgrav.field import Floats
from chebgrav.jit import inner
from chebgrav.vectors import Vector, cross, dot, inline, minus

# A face's record: its corners, its normal, the lengths of ab, bc and ca, their inverses, and twice its area.
A, B, C, NORMAL, LENGTHS, _INVERSES, AREA, RECORD = 0, 3, 6, 9, 12, 15, 18, 19
BLOCK = 64  # faces that lie side by side, as [number of the record, face]
BLOCK_SIZE, WORK = RECORD * BLOCK, 8 * BLOCK


def records_of(corners: Floats) -> Floats:
    """Those of faces (n, 3, 3). One that has no area keeps only its corners, and adds nothing."""
    edges = np.roll(corners, -1, axis=1) - corners
    normals, lengths = np.cross(edges[:, 0], edges[:, 1]), np.linalg.norm(edges, axis=2)
    areas = np.linalg.norm(normals, axis=1, keepdims=True)
    kept = areas[:, 0] > 1e-15 * lengths.max(axis=1) ** 2
    records = np.zeros((len(corners), RECORD))
    records[:, :NORMAL] = corners.reshape(-1, 9)
    records[kept, NORMAL:] = np.hstack(
        [normals[kept] / areas[kept], lengths[kept], 1 / lengths[kept], areas[kept]]
    )
    return records


def in_blocks(records: Floats) -> Floats:
    """Records as [block, number, face]. Those that fill the last block are all zeros, and add nothing."""
    padded = np.pad(records, [(0, -len(records) % BLOCK), (0, 0)])
    return np.ascontiguousarray(padded.reshape(-1, BLOCK, RECORD).mT)


@inline
def vector_at(record: Any, at: int, step: int) -> Vector:
    return record[at * step], record[(at + 1) * step], record[(at + 2) * step]


@inline
def face_at(records: Any, first: int, step: int) -> Any:
    """The record whose numbers are `step` apart, as vectors and its area."""
    record = shifted(records, first)
    corners = vector_at(record, A, step), vector_at(record, B, step), vector_at(record, C, step)
    sizes = vector_at(record, LENGTHS, step), vector_at(record, _INVERSES, step), record[AREA * step]
    return corners, vector_at(record, NORMAL, step), sizes


# Pairs of a face and a point go through three short loops, which the processor overlaps far better than one
# long one: `prepare` for each pair, `take_logs_and_angles`, and `face_integral` for each pair.
@inline
def prepare(face: Any, point: Vector, work: Any) -> None:
    """Fill a column of `work`: for each edge r₁ + r₂ and e, and then the two sides of tan(ω / 2)."""
    corners, n, (lengths, _, area) = face
    a, b, c = minus(corners[0], point), minus(corners[1], point), minus(corners[2], point)
    ra, rb, rc = math.sqrt(dot(a, a)), math.sqrt(dot(b, b)), math.sqrt(dot(c, c))
    work[0], work[BLOCK], work[2 * BLOCK] = ra + rb, rb + rc, rc + ra
    work[3 * BLOCK], work[4 * BLOCK], work[5 * BLOCK] = lengths
    work[6 * BLOCK] = area * dot(n, a)
    work[7 * BLOCK] = ra * rb * rc + ra * dot(b, c) + rb * dot(c, a) + rc * dot(a, b)


@inline
def take_logs_and_angles(work: Any, count: int) -> None:
    for edge in range(3):
        row = shifted(work, edge * BLOCK)
        for i in range(count):
            row[i] = log_ratio(row[i], row[3 * BLOCK + i])
    for i in range(count):
        work[6 * BLOCK + i] = 2 * atan2(work[6 * BLOCK + i], work[7 * BLOCK + i])


@inline
def face_integral(face: Any, point: Vector, work: Any) -> tuple[float, float, Vector]:
    """I, h, and Σ m L − ω n."""
    corners, n, (_, inverses, area) = face
    a, angle, bc = minus(corners[0], point), work[6 * BLOCK], work[BLOCK] * inverses[1]
    # The three edges sum to zero, so Σ m L needs only two of them.
    ab, ca = work[0] * inverses[0] - bc, work[2 * BLOCK] * inverses[2] - bc
    u, v, h = minus(corners[1], corners[0]), minus(corners[0], corners[2]), dot(n, a)
    edges = cross((ab * u[0] + ca * v[0], ab * u[1] + ca * v[1], ab * u[2] + ca * v[2]), n)
    slope = edges[0] - angle * n[0], edges[1] - angle * n[1], edges[2] - angle * n[2]
    return dot(edges, a) + area * bc - h * angle, h, slope


@inner(fastmath={"contract", "reassoc"})  # the order of the sums is free, so that they vectorise
def _add_results(block: Any, results: Any, count: int, level: int, out: Any) -> None:
    u = x = y = z = 0.0
    for f in range(count):
        n, integral = vector_at(shifted(block, f), NORMAL, BLOCK), results[f]
        u += results[BLOCK + f] * integral
        x += n[0] * integral
        y += n[1] * integral
        z += n[2] * integral
    out[0], out[1], out[2], out[3] = out[0] + u / 2, out[1] - x, out[2] - y, out[3] - z
    for row in range(3 if level >= GRADIENT else 0):
        x = y = z = 0.0
        for f in range(count):
            n_row, slope = block[(NORMAL + row) * BLOCK + f], vector_at(shifted(results, f), 2, BLOCK)
            x, y, z = x + n_row * slope[0], y + n_row * slope[1], z + n_row * slope[2]
        out[4 + 3 * row] += x
        out[5 + 3 * row] += y
        out[6 + 3 * row] += z


@inline
def add_block(block: Any, count: int, point: Vector, level: int, out: Any) -> None:
    """Add the first `count` faces of a block to a kernel's outputs, in units of G ρ."""
    work = stack_floats(WORK)
    for f in range(count):
        prepare(face_at(block, f, BLOCK), point, shifted(work, f))
    take_logs_and_angles(work, count)
    for f in range(count):
        work[f], work[BLOCK + f], slope = face_integral(face_at(block, f, BLOCK), point, shifted(work, f))
        work[2 * BLOCK + f], work[3 * BLOCK + f], work[4 * BLOCK + f] = slope
    _add_results(block, work, count, level, out)


@inline
def finish(factor: float, out: Any) -> None:
    """Multiply the outputs by G ρ, and take the symmetric part of the gradient."""
    for i in range(OUTPUTS):
        out[i] *= factor
    out[5] = out[7] = (out[5] + out[7]) / 2
    out[6] = out[10] = (out[6] + out[10]) / 2
    out[9] = out[11] = (out[9] + out[11]) / 2


@inline
def _square_to_segment(a: Vector, b: Vector) -> float:
    along = minus(b, a)
    share = min(max(-dot(a, along) / (dot(along, along) + 1e-300), 0.0), 1.0)
    nearest = a[0] + share * along[0], a[1] + share * along[1], a[2] + share * along[2]
    return dot(nearest, nearest)


@inline
def square_distance(record: Any, point: Vector) -> float:
    """From a point to the face whose record, or whose corners and normal, lie in a row."""
    a, b = minus(vector_at(record, A, 1), point), minus(vector_at(record, B, 1), point)
    c, n = minus(vector_at(record, C, 1), point), vector_at(record, NORMAL, 1)
    if min(dot(cross(a, minus(b, a)), n), dot(cross(b, minus(c, b)), n), dot(cross(c, minus(a, c)), n)) > 0:
        return dot(a, n) ** 2
    return min(_square_to_segment(a, b), _square_to_segment(b, c), _square_to_segment(c, a))
