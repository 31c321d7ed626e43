"""chebgrav.h and the Java reader against the Python table, and on damaged files."""

import struct
from functools import cache
from pathlib import Path

import google_crc32c
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.compiled import BAD_POSITION, OK, OUT_OF_RANGE
from chebgrav.tables.verification import sample_points, within

FIXTURE = Path(__file__).parents[1] / "fixtures" / "export-format-1.cheb"
READERS = ["c", "java"]


def hard_points(table, count=3000):
    """The poles, the date line, points just inside faces, and points on faces to within rounding."""
    layout, random = table.plan.layout, np.random.default_rng(3)
    local = np.where(random.random((count, 3)) < 0.5, random.choice([-1, 1], (count, 3)), 0.3)
    on_faces = layout.points(random.integers(layout.cells, size=count), local) * table.radius
    return np.vstack([*sample_points(table, count), within(table, on_faces)])


def assert_same_values(table, points, out):
    distance, values = np.linalg.norm(points, axis=1), table.evaluate(points)
    tenth = 0.1 * table.tolerance * table.gm / distance**2 * table.request.strength(table.radius / distance)
    assert (abs(out[:, 0] - values.potential) <= tenth * distance).all()
    assert (np.linalg.norm(out[:, 1:4] - values.acceleration, axis=1) <= tenth).all()
    # The tolerance is the acceleration's. The gradient's counterpart is its own error against the model.
    own = np.linalg.norm(values.gradient - table.harmonics.gradient(points), axis=(1, 2))
    assert np.linalg.norm(out[:, 4:] - values.gradient.reshape(-1, 9), axis=1).max() <= 0.1 * own.max()


@cache
def planned(degree, tolerance, chebyshev_degree=None):
    model = cg.load_model("EGM2008", degree=degree)
    return cg.Table.build(model, (300e3, 700e3), tolerance, chebyshev_degree=chebyshev_degree)


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize(
    ("chebyshev_degree", "tolerance"),
    [(3, 1e-6), (7, 1e-8), (8, 1e-10), (9, 1e-10), (11, 1e-12), (13, 1e-13), (19, 1e-14)],
)
def test_values_are_those_of_the_python_table(reader, name, chebyshev_degree, tolerance, tmp_path):
    table = planned(12, tolerance, chebyshev_degree)
    table.export(tmp_path / "t.cheb")
    points = hard_points(table)
    _, statuses, out = reader(name)([tmp_path / "t.cheb"], points)
    assert (statuses == OK).all()
    assert_same_values(table, points, out[0])


@pytest.mark.parametrize("name", ["c++", "plain c", "fast math"])
def test_other_ways_to_compile_the_header(reader, name, table, exported):
    points = np.vstack([*list(sample_points(table, 1000))[1:], [np.nan, 0, 7e6]])
    _, statuses, out = reader(name)([exported], points)
    inside = statuses[0] == OK  # with fast math, a point at the very end of the range may round past it
    assert inside.mean() > 0.99
    assert statuses[0, -1] == BAD_POSITION
    assert_same_values(table, points[inside], out[0, inside])


@pytest.mark.parametrize("name", READERS)
def test_magnetic_and_mascon_tables_and_those_of_several_shells(reader, name, magnetic, tmp_path):
    masses = cg.Mascons([[1e3, 0, 0], [-2e3, 500, 300]], [2e5, 1e5], radius=5e3)
    wide = cg.Table.build(cg.load_model("EGM96", degree=8), (200e3, 36000e3), 1e-10)
    assert wide.plan.layout.shells > 2
    for table in magnetic, cg.Table.build(masses, (1e3, 20e3), 1e-8), wide:
        table.export(tmp_path / "t.cheb")
        points = hard_points(table)
        assert_same_values(table, points, reader(name)([tmp_path / "t.cheb"], points)[2][0])


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize(("level", "filled"), [(0, 1), (1, 4)])
def test_lower_levels_give_the_same_numbers(reader, name, level, filled, table, exported):
    points = hard_points(table, 100)
    whole, part = (reader(name)([exported], points, each)[2][0, :, :filled] for each in (2, level))
    np.testing.assert_allclose(part, whole, rtol=1e-14, atol=1e-13)


@pytest.mark.parametrize("name", READERS)
def test_the_identity_of_the_model(reader, name, tmp_path):
    model = cg.load_model("EGM96", degree=4)
    named = cg.Model(
        model.gm, model.radius, model.c, model.s, name="a\nb" + "é" * 100, tide_system="zero_tide"
    )
    table = cg.Table.build(named, (300e3, 700e3), 1e-6)
    table.export(tmp_path / "t.cheb")
    words = reader(name)([tmp_path / "t.cheb"])[0][0].split("|")
    assert words[:4] == ["opened", "1", "4", "4"]
    assert list(map(float.fromhex, words[4:9])) == [model.gm, model.radius, 300e3, 700e3, 1e-6]
    assert words[9:] == [named.fingerprint, "zero_tide", "a b" + "é" * 62]


def wild_points(radius):
    """Points without a value, with their statuses."""
    odd = [np.nan, np.inf, -np.inf]
    bad = [np.roll([value, other, 7e6], shift) for value in odd for other in (0, *odd) for shift in range(3)]
    sizes = [0, 5e-324, 1e-200, 1, radius + 299.9e3, radius + 700.1e3, 1e150, 1e200, 1.7e308]
    outside = [np.multiply(size, axis) for size in sizes for axis in ([1, 0, 0], [0, 0, -1], [-0.6, 0.8, 0])]
    return np.array(bad + outside), [BAD_POSITION] * len(bad) + [OUT_OF_RANGE] * len(outside)


@pytest.mark.parametrize("name", ["sanitized", "java"])
def test_positions_without_a_value_give_a_status_and_nan(reader, name, table, exported):
    points, expected = wild_points(table.radius)
    _, statuses, out = reader(name)([exported], points)
    assert statuses[0].tolist() == expected
    assert np.isnan(out).all()


def test_a_level_that_does_not_exist_is_a_failure_in_c(reader, exported):
    assert [reader("c")([exported], [[6.8e6, 0, 0]], level)[1].item() for level in (-1, 0, 3)] == [3, OK, 3]


@pytest.mark.parametrize("name", READERS)
def test_format_1_still_opens(reader, name):
    harmonics = cg.Harmonics(cg.load_model("EGM2008", degree=4))
    points = np.random.default_rng(0).normal(size=(200, 3))
    points *= 6.8e6 / np.linalg.norm(points, axis=1, keepdims=True)
    error = reader(name)([FIXTURE], points)[2][0, :, 1:4] - harmonics.acceleration(points)
    assert np.linalg.norm(error, axis=1).max() <= 1e-6 * harmonics.gm / 6.8e6**2


def repaired(data):
    """With the size and the checksum that an altered file would need to pass for whole."""
    rest = struct.pack("<Q", len(data)) + bytes(data[24:])
    return bytes(data[:12]) + struct.pack("<I", google_crc32c.value(rest)) + rest


@pytest.mark.parametrize("name", ["c", "plain c", "java"])
def test_refusals_name_the_file_and_the_cause(reader, name, tmp_path):
    whole = FIXTURE.read_bytes()
    cases = {
        "not an exported table": [b"", b"gfc 2 0 1e-3\n" * 40, whole.replace(b"\r\n", b"\n")],
        "has format 2, and this reader knows format 1": [whole[:8] + b"\2" + whole[9:]],
        "cut short within its header": [whole[:100]],
        f"has 1000 bytes, and its header says {len(whole)}": [whole[:1000]],
        "checksum is wrong": [whole[:-40] + b"\1" * 40],
        "layout is inconsistent": [repaired(whole[:-32]), repaired(whole + bytes(32))],
    }
    expected = {tmp_path / "absent": "No such file", tmp_path: "not an exported table"}
    for cause, contents in cases.items():
        for content in contents:
            (path := tmp_path / f"{len(expected)}.cheb").write_bytes(content)
            expected[path] = cause
    for line, (path, cause) in zip(reader(name)(expected)[0], expected.items(), strict=True):
        assert line.startswith(f"cannot open {path}: ")
        assert cause in line


def altered(whole, random):
    """One to three numbers of the header or of the lists of cells, changed to values near some limit."""
    data, (shells, bands) = bytearray(whole), struct.unpack_from("<2I", whole, 36)
    floats = [*range(56, 96, 8), *range(320, 328 + 8 * shells, 8)]
    integers = [*range(24, 56, 4), 188, 316, *range(floats[-1] + 8, floats[-1] + 8 + 4 * (shells + bands), 4)]
    for _ in range(random.integers(1, 4)):
        if random.random() < 0.4:
            values = [np.nan, np.inf, -1, 0, 5e-324, 1e-300, 0.5, 0.93, 1.999, 2, 6e6, 1e300]
            struct.pack_into("<d", data, random.choice(floats), random.choice(values))
        elif random.random() < 0.3:  # an exchange keeps the number of cells
            a, b = random.choice(integers[-bands:], 2)
            data[a : a + 4], data[b : b + 4] = data[b : b + 4], data[a : a + 4]
        else:
            at = random.choice(integers)
            (was,) = struct.unpack_from("<I", data, at)
            values = [0, 1, 2, 7, 19, 20, was - 1, was + 1, 1 << 24, (1 << 31) - 1, 1 << 31, -1]
            struct.pack_into("<I", data, at, random.choice(values) % (1 << 32))
    return data


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    """Files that are plainly damaged, and files that are altered behind a right checksum."""
    folder, random, whole = tmp_path_factory.mktemp("fuzz"), np.random.default_rng(17), FIXTURE.read_bytes()
    cuts = [*range(0, 420, 3), *random.integers(len(whole), size=60), len(whole) - 1]
    damaged = [whole[:cut] for cut in cuts] + [whole + b"\0"]
    for at in [*range(330), *random.integers(len(whole), size=100)]:
        damaged.append(whole[:at] + bytes([whole[at] ^ 1 << random.integers(8)]) + whole[at + 1 :])
    hidden = [repaired(altered(whole, random)) for _ in range(1000)]
    hidden += [repaired(whole[:cut]) for cut in cuts if cut >= 24]
    hidden += [repaired(whole[:512] + random.bytes(len(whole) - 512)) for _ in range(5)]
    paths = [folder / str(number) for number in range(len(damaged) + len(hidden))]
    for path, content in zip(paths, damaged + hidden, strict=True):
        path.write_bytes(content)
    return paths[: len(damaged)], paths[len(damaged) :]


@pytest.mark.parametrize("name", ["sanitized", "sanitized, unmapped"])
def test_fuzzed_files_cause_no_bad_read_and_java_refuses_the_same(reader, name, fuzzed):
    directions = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(5).normal(size=(30, 3))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = np.vstack([6.8e6 * directions, 1e100 * directions[:8], wild_points(6378e3)[0]])
    damaged, hidden = fuzzed
    (lines, statuses, _), (java_lines, java_statuses, _) = (
        reader(each)(damaged + hidden, points) for each in (name, "java")
    )
    assert all(line.startswith("cannot open") for line in lines[: len(damaged)])
    assert 100 < len(statuses) < len(hidden) - 500
    assert [line.partition("|")[0] for line in lines] == [line.partition("|")[0] for line in java_lines]
    assert np.array_equal(statuses, java_statuses)
