"""What every compiled field does with its arguments."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import chebgrav as cg
from chebgrav import compiled
from chebgrav.python_field import as_compiled


@pytest.fixture(scope="module", params=["harmonics", "table"])
def field(request):
    model = cg.load_model("EGM2008", degree=12)
    return cg.Harmonics(model) if request.param == "harmonics" else cg.Table.build(model, (3e5, 9e5), 1e-8)


POINTS = np.array([[7e6, 0, 0], [0, 5e6, 5e6], [-4e6, 4e6, 4e6], [0, 0, -7e6]])


def test_shapes_follow_the_positions(field):
    assert isinstance(field, cg.Field)
    for points in (POINTS[0], POINTS[:1], POINTS, POINTS.reshape(2, 1, 2, 3), POINTS[:0]):
        shape = points.shape[:-1]
        assert np.shape(field.potential(points)) == shape
        assert field.acceleration(points).shape == (*shape, 3)
        assert field.gradient(points).shape == (*shape, 3, 3)
    assert isinstance(field.potential(POINTS[0]), float)


def test_any_array_like_gives_the_same_answer(field):
    frozen = POINTS.copy()
    frozen.flags.writeable = False
    forms = [POINTS.tolist(), np.asfortranarray(POINTS), np.repeat(POINTS, 2, axis=1)[:, ::2], frozen]
    forms += [POINTS.astype(kind) for kind in (np.int32, np.float32, ">f8", object)]
    expected = field.acceleration(POINTS)
    for form in forms:
        assert np.array_equal(field.acceleration(form), expected)
        assert np.array_equal(field.acceleration(form[2]), expected[2])


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (7e6, r"got \(\)"),
        ([7e6, 0], r"got \(2,\)"),
        (POINTS.T, "transpose"),
        ([[7e6, 0, 0], [7e6]], "real numbers"),
        ("7e6,0,0", "real numbers"),
        ([7e6, 0, 1j], "real numbers"),
    ],
)
def test_wrong_shapes_and_types(field, positions, message):
    with pytest.raises(cg.ChebgravError, match=message):
        field.acceleration(positions)


@pytest.mark.parametrize("threads", [0, -1, 1.5, "two", 10**6])
def test_wrong_thread_counts(field, threads):
    for points in (POINTS, POINTS[0]):
        with pytest.raises(cg.ChebgravError, match="threads"):
            field.acceleration(points, threads=threads)


def test_a_handle_outlives_its_field():
    @numba.njit
    def call(handle, level, out):
        return compiled.evaluate(handle, 7e6, 1e5, 2e5, level, out)

    table = cg.Table.build(cg.load_model("EGM2008", degree=12), (3e5, 9e5), 1e-8)
    handle, expected, out = table.handle(), table.evaluate([7e6, 1e5, 2e5]), np.zeros(compiled.OUTPUTS)
    del table
    assert call(handle, compiled.GRADIENT, out) == compiled.OK
    assert out.tolist() == [expected.potential, *expected.acceleration, *expected.gradient.ravel()]


class Spring:
    gm = 1.0

    def potential(self, r):
        return -0.5 * r @ r

    def acceleration(self, r):
        if r[0] < 0:
            raise ZeroDivisionError("mine")
        return -r

    def gradient(self, r):
        return -np.eye(3)


def test_a_field_written_in_python_runs_behind_the_compiled_convention():
    field = as_compiled(Spring())
    assert field.acceleration([[1, 2, 3], [4, 5, 6]]).tolist() == [[-1, -2, -3], [-4, -5, -6]]
    with pytest.raises(ZeroDivisionError, match="mine"):
        field.acceleration([-1, 0, 0])
    with pytest.raises(cg.ChebgravError, match=r"Harmonics\(model\)"):
        as_compiled(cg.load_model("EGM96", degree=2))


@pytest.fixture
def copy_of_the_package(tmp_path):
    """A callee and a caller in two files, and a way to run the caller in a new process."""
    package = shutil.copytree(
        Path(cg.__file__).parent, tmp_path / "chebgrav", ignore=shutil.ignore_patterns("__pycache__")
    )
    header = "from chebgrav.jit import inner, kernel\n"
    (package / "caller.py").write_text(
        f"{header}from chebgrav.callee import f\n@kernel\ndef g(): return f()\n"
    )

    def run(value, **environment):
        (package / "callee.py").write_text(f"{header}@inner\ndef f(): return {value}\n")
        command = [sys.executable, "-B", "-c", "from chebgrav.caller import g; print(g())"]
        inherited = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        return int(subprocess.check_output(command, cwd=tmp_path, env=inherited | environment))

    return package, run


def test_the_compiled_cache_notices_an_edit_to_a_callee(copy_of_the_package):
    package, run = copy_of_the_package
    assert run(1) == 1
    assert list(package.glob("__pycache__/caller.*.nbc"))
    assert run(2) == 2


def test_kernels_run_where_no_cache_can_be_written(copy_of_the_package):
    package, run = copy_of_the_package
    blocked = package / "__pycache__"
    blocked.write_text("a file, so not even root can make a folder here")
    assert run(3, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == 3


def test_one_position_reads_the_same_from_any_kind_of_array():
    field, r = cg.Harmonics(cg.load_model("EGM96", degree=4)), np.array([4e6, -3e6, 5e6])
    expected = field.acceleration(r[None])[0]
    unaligned = np.frombuffer(b"\0" + r.tobytes(), offset=1)
    strided, backward = np.repeat(r, 3)[::3], r[::-1].copy()[::-1]
    for position in 2 * [
        r,
        unaligned,
        strided,
        backward,
        r.astype(">f8"),
        r.astype("f4"),
        r.astype(int),
        [*r],
    ]:
        assert np.array_equal(field.acceleration(position), expected)
    assert np.array_equal(field.acceleration(np.tile(r, (3, 1))), [expected] * 3)
    for wrong in r[:2], np.append(r, 1), np.array(r[0]), r + 0j, r * np.nan, r * 0, None:
        field.acceleration(r)
        with pytest.raises(cg.ChebgravError):
            field.acceleration(wrong)


def test_calls_for_one_position_keep_no_memory_and_share_none():
    field, r = cg.Harmonics(cg.load_model("EGM96", degree=4)), np.array([4e6, -3e6, 5e6])
    results = [field.acceleration(r * scale) for scale in (1, 1, 2)]
    assert np.array_equal(results[0], results[1])
    before = sys.getrefcount(r), sys.getrefcount(r.dtype), sys.getallocatedblocks()
    for _ in range(10_000):
        field.acceleration(r)
    after = sys.getrefcount(r), sys.getrefcount(r.dtype), sys.getallocatedblocks()
    assert np.abs(np.subtract(after, before)).max() < 100
