"""Whole programs in C, Fortran and Java, among them those of the manual."""

import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from benchmarks.host_runs import write_orekit_data

DOCS = Path(__file__).parents[2] / "docs"
POSITION = [4.1e6, -3.3e6, 4.4e6]


def example(page, language):
    return re.search(rf"(?ms)^```{language}\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"))[1]


@pytest.fixture
def folder(tmp_path, exported, monkeypatch):
    shutil.copy(exported, tmp_path / "leo.cheb")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_prints_the_acceleration(printed, table):
    np.testing.assert_allclose(np.array(printed.split(), float), table.acceleration(POSITION), rtol=1e-12)


def test_the_c_example(needs, tool, strict, folder, table):
    needs("cc")
    (folder / "main.c").write_text(example("other-programs.md", "c"))
    tool("cc", "-std=c99", "-O2", *strict, "main.c", "-lm")
    assert_prints_the_acceleration(tool("./a.out"), table)


def test_the_fortran_example(needs, tool, strict, folder, table):
    needs("cc", "gfortran")
    (folder / "main.f90").write_text(example("other-programs.md", "fortran"))
    include = Path(cg.get_include())
    tool(
        "cc",
        "-O2",
        *strict,
        "-c",
        "-DCHEBGRAV_IMPLEMENTATION",
        "-x",
        "c",
        include / "chebgrav.h",
        "-o",
        "chebgrav.o",
    )
    tool(
        "gfortran",
        "-std=f2008",
        "-Wall",
        "-Wextra",
        "-Werror",
        include / "chebgrav.f90",
        "main.f90",
        "chebgrav.o",
    )
    assert_prints_the_acceleration(tool("./a.out"), table)
    (folder / "leo.cheb").unlink()
    assert (
        tool("sh", "-c", "./a.out 2>&1 || echo failed")
        .split("\n")[0]
        .strip()
        .startswith("cannot open leo.cheb")
    )


def test_the_java_example(needs, tool, folder, table):
    needs("javac", "java", module="orekit_jpype")
    (folder / "Main.java").write_text(example("orekit.md", "java"))
    write_orekit_data(folder / "orekit-data")
    jars = Path(find_spec("orekit_jpype").origin).parent / "jars" / "*"
    options = "--release", 11, "-Xlint:all,-path", "-Werror", "-sourcepath", cg.get_java_sources()
    tool("javac", *options, "-cp", jars, "-d", "classes", "Main.java")
    printed = tool("java", "-Dorekit.data.path=orekit-data", "-cp", f"{jars}{os.pathsep}classes", "Main")
    start = cg.State("2024-01-01", [6878e3, 0, 0], [0, 1060, 7540])
    expected = cg.propagate(start, 3600.0, cg.Forces(table, cg.EARTH)).final.position
    assert np.linalg.norm(np.array(printed.split(), float) - expected) < 1e-3


def test_threads_share_a_table_and_evaluating_allocates_nothing(needs, tool, strict, folder):
    needs("cc")
    tool("cc", "-std=c99", "-O2", *strict, "-pthread", Path(__file__).with_name("threads.c"), "-lm")
    assert tool("./a.out", "leo.cheb") == "4 the same, 0 allocations\n"


def test_the_basilisk_model_compiles_without_a_warning(needs, tool, strict):
    needs("c++", module="bsk_sdk")
    import bsk_sdk

    from chebgrav.hosts.basilisk import PLUGIN

    theirs = [f"-isystem{folder}" for folder in (*bsk_sdk.include_dirs(), f"{bsk_sdk.include_dir()}/eigen3")]
    assert (
        tool("c++", "-std=c++17", "-fsyntax-only", *strict, *theirs, PLUGIN / "tableGravityModel.cpp") == ""
    )
