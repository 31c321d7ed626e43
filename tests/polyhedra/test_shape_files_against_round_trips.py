import gzip
import struct

import numpy as np
import pytest

import chebgrav as cg


def lines(layout, rows, first=0):
    return "".join(layout.format(*row, n=n) + "\n" for n, row in enumerate(np.asarray(rows).tolist(), first))


def written(kind, vertices, faces):
    """The content of a file for each suffix, the one to read first."""
    counts, corners = (len(vertices), len(faces)), vertices[faces].reshape(-1, 9)
    ply = "ply\nformat ascii 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\n"
    ply += "element face {}\nproperty list uchar int vertex_indices\nend_header\n"
    facet = "facet normal 0 0 0\nouter loop\n" + "vertex {} {} {}\n" * 3 + "endloop\nendfacet"
    return {
        "obj": {
            ".obj": "# a box\n" + lines("v {} {} {}", vertices) + lines("f {}//1 {}//1 {}//1", faces + 1)
        },
        "plates": {
            ".tab": "{} {}\n".format(*counts)
            + lines("{n} {} {} {}", vertices, 1)
            + lines("{n} {} {} {}", faces + 1, 1)
        },
        "tetgen": {
            ".node": f"{counts[0]} 3 0 0\n" + lines("{n} {} {} {}", vertices),
            ".face": f"{counts[1]} 0\n" + lines("{n} {} {} {}", faces),
        },
        "ascii stl": {".stl": "solid box\n" + lines(facet, corners) + "endsolid box\n"},
        "binary stl": {
            ".stl": b"solid".ljust(80)
            + struct.pack("<I", counts[1])
            + b"".join(struct.pack("<12fH", 0, 0, 0, *row, 0) for row in corners)
        },
        "ply": {".ply": ply.format(*counts) + lines("{} {} {}", vertices) + lines("3 {} {} {}", faces)},
    }[kind]


@pytest.mark.parametrize("saved", ["plain", "windows", "gzip"])
@pytest.mark.parametrize("kind", ["obj", "plates", "tetgen", "ascii stl", "binary stl", "ply"])
def test_each_format_gives_the_same_body(box, tmp_path, kind, saved):
    (vertices, faces), paths = box(3, 2, 1), []
    for suffix, content in written(kind, vertices, faces).items():
        if isinstance(content, str):
            content = (f"\ufeff{content}".replace("\n", "\r\n") if saved == "windows" else content).encode()
        paths.append(tmp_path / f"box{suffix if kind == 'tetgen' else '.txt'}{'.gz' * (saved == 'gzip')}")
        paths[-1].write_bytes(gzip.compress(content) if saved == "gzip" else content)
    body, expected = cg.Polyhedron.read(paths[0], 2000, unit="km"), cg.Polyhedron(1e3 * vertices, faces, 2000)
    assert (len(body.vertices), body.volume, body.name) == (8, pytest.approx(48e9), "box")
    np.testing.assert_allclose(
        body.acceleration([4e3, 1e3, 2e3]), expected.acceleration([4e3, 1e3, 2e3]), rtol=1e-13
    )


@pytest.mark.parametrize(
    ("file", "faces", "km3"),
    [
        ("eros007790.tab.gz", 7790, 2526),
        ("216Kleopatra.obj.gz", 4092, 7.09e5),
        ("bennu_radar.stl.gz", 2692, 0.0623),
        ("Eros.node.gz", 14744, 0.2913),
        ("phobos-thomas.ply.gz", None, 5750),
    ],
)
def test_real_files_have_their_volumes(shared, file, faces, km3):
    body = cg.Polyhedron.read(shared / "data/shapes" / file, 2000, unit="km")
    assert body.volume / 1e9 == pytest.approx(km3, rel=0.01)
    assert faces in (None, len(body.faces))


def test_numbering_winding_and_spare_vertices_do_not_matter(box):
    vertices, faces = box(300, 200, 100)
    for variant in [
        (vertices, faces + 1),
        (vertices, faces[:, ::-1]),
        (np.vstack([vertices, [9e9, 0, 0]]), faces),
        (vertices[faces].reshape(-1, 3), np.arange(36).reshape(-1, 3)),
    ]:
        body = cg.Polyhedron(*variant, 2000)
        assert (body.volume, body.radius, len(body.vertices)) == pytest.approx((48e6, 14e4**0.5, 8))


def test_a_face_with_no_area_adds_nothing(pebble):
    (a, b, c), middle = pebble.faces[0], len(pebble.vertices)
    vertices = np.vstack([pebble.vertices, pebble.vertices[[a, b]].mean(axis=0)])
    split = cg.Polyhedron(vertices, [*pebble.faces[1:], (a, middle, c), (middle, b, c), (a, b, middle)], 2500)
    points = np.random.default_rng(0).normal(size=(100, 3)) * 700
    for field, tolerance in (split, 1e-15), (split.tabulate(1e-4), 1e-4 * pebble.gm / pebble.radius**2):
        np.testing.assert_allclose(
            field.acceleration(points), pebble.acceleration(points), rtol=0, atol=tolerance
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[:-1], r"line \d+.*open"),
        (lambda f: np.vstack([f[:-1], f[-1, ::-1]]), r"line \d+.*wound"),
        (lambda f: np.vstack([f[:-1], [0, 1, 99]]), r"line 21.*100"),
    ],
)
def test_a_faulty_mesh_is_refused_with_its_place(box, tmp_path, change, message):
    vertices, faces = box(3, 2, 1)
    (tmp_path / "box.obj").write_text(
        "#\n" + lines("v {} {} {}", vertices) + lines("f {} {} {}", change(faces) + 1)
    )
    with pytest.raises(cg.ChebgravError, match=message):
        cg.Polyhedron.read(tmp_path / "box.obj", 2000, unit="km")


def test_too_many_faces_are_refused_from_the_header(tmp_path):
    (tmp_path / "big.tab").write_text("600000 1200000\n1 0 0 0\n2 0 0 1\n3 0 1 0\n")
    with pytest.raises(cg.ChebgravError, match="1,000,000"):
        cg.Polyhedron.read(tmp_path / "big.tab", 2000, unit="km")


def test_the_unit_and_one_of_density_and_gm_are_needed(peanut_file):
    for options, message in (
        ({"density": 2e3}, "unit"),
        ({"unit": "km"}, "density or its GM"),
        ({"unit": "ft", "gm": 5}, "ft"),
    ):
        with pytest.raises(cg.ChebgravError, match=message):
            cg.Polyhedron.read(peanut_file, **options)
    with pytest.warns(cg.ChebgravWarning, match="not g/cm³"):
        cg.Polyhedron.read(peanut_file, 2.67, unit="km")
