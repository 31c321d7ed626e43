"""The readers of exported tables, as programs that take files and positions."""

import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror", f"-I{cg.get_include()}"]
SANITIZED = [
    "-std=c99",
    "-O1",
    "-g",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
BUILDS = {
    "c": ["cc", "-std=c99", "-O2"],
    "c++": ["c++", "-x", "c++", "-std=c++11", "-O2"],
    "plain c": ["cc", "-std=c99", "-O2", "-DCHEBGRAV_NO_VECTORS", "-DCHEBGRAV_NO_MMAP"],
    "fast math": ["cc", "-O3", "-ffast-math"],
    "sanitized": ["cc", *SANITIZED],
    # AddressSanitizer sees the end of allocated memory, but not that of a mapped file.
    "sanitized, unmapped": ["cc", *SANITIZED, "-DCHEBGRAV_NO_MMAP"],
}


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=600, **options)
    assert (done.returncode, done.stderr.decode(errors="replace")) == (0, "")
    return done.stdout.decode(errors="replace")


@dataclass
class Reader:
    command: list
    folder: Path

    def __call__(self, files, positions=(), level=2):
        """A line on each file; and for those that open, the statuses [file, point] and the outputs."""
        rows = np.column_stack([np.reshape(positions, (-1, 3)), np.full(len(positions), level)])
        rows.astype(float).tofile(self.folder / "positions")
        printed = run(*self.command, self.folder / "positions", self.folder / "results", *files)
        lines = printed.split("\n")[:-1]
        opened = sum(line.startswith("opened|") for line in lines)
        results = np.fromfile(self.folder / "results").reshape(opened, len(rows), 14)
        return lines, results[..., 0], results[..., 1:]


@pytest.fixture(scope="session")
def tool():
    """tool("cc", ...) runs a program that must succeed in silence, and returns its output."""
    return run


@pytest.fixture(scope="session")
def strict():
    """The flags that make a C compiler's warnings errors, and that find the header."""
    return STRICT


@pytest.fixture(scope="session")
def reader(tmp_path_factory, needs):
    """reader("java"), or one of BUILDS."""

    @cache
    def compiled(name):
        folder = tmp_path_factory.mktemp("reader")
        if name == "java":
            needs("javac", "java")
            options = "--release", 11, "-Xlint:all", "-Werror", "-sourcepath", cg.get_java_sources()
            run("javac", *options, "-d", folder, HERE / "Drive.java")
            return Reader(["java", "-cp", folder, "chebgrav.Drive"], folder)
        needs(BUILDS[name][0])
        run(*BUILDS[name], *STRICT, HERE / "drive.c", "-o", folder / "drive", "-lm")
        return Reader([folder / "drive"], folder)

    return compiled


@pytest.fixture(scope="session")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=20), (300e3, 700e3), 1e-12)


@pytest.fixture(scope="session")
def exported(table, tmp_path_factory):
    table.export(path := tmp_path_factory.mktemp("exported") / "leo.cheb")
    return path


@pytest.fixture(scope="session")
def magnetic():
    return cg.Table.build(cg.load_magnetic_field("IGRF", "2024-01-01"), (300e3, 700e3), 1e-8)
