"""Write data/peanut.obj, a made-up asteroid of two lobes with some craters, in km."""

from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from chebgrav import Polyhedron

VERTICES = 752
CRATERS = [((0.5, 0.6, 0.6), 0.35), ((-0.7, -0.5, 0.3), 0.3), ((0.1, -0.3, -0.9), 0.4)]  # direction, rad


def main() -> None:
    k = np.arange(VERTICES)
    z, angle = 1 - (2 * k + 1) / VERTICES, k * np.pi * (3 - 5**0.5)
    sphere = np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    faces = ConvexHull(sphere).simplices
    inward = np.linalg.det(sphere[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    x, depth = sphere[:, 0], np.zeros(VERTICES)
    for direction, size in CRATERS:
        depth += 0.15 * np.exp(-((np.arccos(sphere @ direction / np.linalg.norm(direction)) / size) ** 4))
    width = (1 - 0.45 * np.exp(-(((x - 0.15) / 0.3) ** 2))) * (1 - 0.15 * x)
    vertices = np.column_stack([2.4 * x, 1.3 * width * sphere[:, 1] + 0.4 * x**2, 1.1 * width * sphere[:, 2]])
    body = Polyhedron(1e3 * vertices * (1 - depth[:, None]), faces, 2000.0).centered()
    lines = ["# A made-up asteroid, in km, from build_tables/example_shape.py"]
    lines += ["v {:.5f} {:.5f} {:.5f}".format(*vertex) for vertex in body.vertices / 1e3]
    lines += ["f {} {} {}".format(*face) for face in body.faces + 1]
    (Path(__file__).parents[1] / "data/peanut.obj").write_text("\n".join(lines) + "\n", encoding="ascii")


if __name__ == "__main__":
    main()
