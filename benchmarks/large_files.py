"""CSV files of a million rows: `chebgrav eval`, and the readers of observations and of point masses.

It takes about three minutes and 1 GB of temporary files. Each measurement is a new process, timed from its
start to its end, whose peak resident memory it reports (Linux only).
"""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from timing import duration, heading, megabytes, once, python, row
from workloads import ALTITUDE, DAY, EPOCH

import chebgrav as cg

ROWS = 1_000_000
# The peak is read inside the process, since the figure that wait4 gives starts from its parent's.
MEASURED = """
import pathlib, re, sys
import chebgrav as cg
from chebgrav.cli.main import main
{}
pathlib.Path("peak").write_text(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0])
"""
EVAL = "assert main() == 0"
HARMONICS = "eval", "EGM2008", "--degree", 8
TABLE = "eval", "leo.zarr"


def save(path: Path, header: str, layout: str, *columns: Iterable) -> None:
    with open(path, "w") as file:
        file.write(f"{header}\n")
        file.writelines(map(f"{layout}\n".format, *columns))


def write_inputs(folder: Path) -> None:
    """Random points from 300 to 1000 km with all their digits, and ten days of an orbit at 1 Hz."""
    rng, model = np.random.default_rng(1), cg.load_model("EGM2008", 4)
    sine, longitude = rng.uniform(-1, 1, ROWS), rng.uniform(-np.pi, np.pi, ROWS)
    latitude, altitude = np.arcsin(sine), rng.uniform(*ALTITUDE, ROWS) / 1e3
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), sine])
    xyz = (up * (model.radius / 1e3 + altitude)).tolist()
    save(folder / "points.csv", "x,y,z", "{},{},{}", *xyz)
    save(folder / "named.csv", "name,x,y,z,number", '"point, {0}",{1},{2},{3},{0}', range(ROWS), *xyz)
    save(folder / "sites.csv", "lat,lon,alt", "{},{},{}", *np.degrees([latitude, longitude]), altitude)
    save(folder / "masses.csv", "x_m,y_m,z_m,gm_m3_s2", "{},{},{},{}", *xyz, altitude)
    text = (folder / "points.csv").read_bytes()
    (folder / "points.csv.gz").write_bytes(gzip.compress(text, 1))
    (folder / "commas.csv").write_bytes(text.replace(b",", b";").replace(b".", b","))
    start = cg.State.from_elements(EPOCH, model.gm, 6878e3, 0.001, 1.7)
    orbit = cg.propagate(start, 10 * DAY - 1, cg.Forces(cg.Harmonics(model), cg.EARTH))
    cg.write_csv(folder / "orbit.csv", orbit, step=1)


def measure(folder: Path, label: str, code: str, *arguments: object, stdin: bytes = b"") -> None:
    command = [sys.executable, "-c", MEASURED.format(code), *map(str, arguments)]
    with open(folder / "printed", "wb") as printed:
        seconds = once(lambda: subprocess.run(command, cwd=folder, input=stdin, stdout=printed, check=True))
    row(label, duration(seconds), megabytes(1024 * int((folder / "peak").read_text())))


def main(folder: Path) -> None:
    write_inputs(folder)
    command, altitude = ("-m", "chebgrav"), [height / 1e3 for height in ALTITUDE]
    python(
        *command, "build", "EGM2008", "--degree", 120, "--altitude", *altitude, "-o", "leo.zarr", cwd=folder
    )
    (folder / "one.csv").write_text("7000,0,0\n")
    for source in TABLE, HARMONICS:
        python(*command, *source, "--csv", "one.csv", cwd=folder)  # compiles

    heading("`chebgrav eval --csv`, a million rows", "time", "peak memory")
    measure(folder, "harmonics, degree 8", EVAL, *HARMONICS, "--csv", "points.csv")
    for label, *arguments in (
        ("stored table, degree 120", "points.csv"),
        ("the table, one row only", "one.csv"),
        ("the table, `--gradient`", "points.csv", "--gradient"),
        ("the table, `--json`", "points.csv", "--json"),
        ("the table, `-o field.csv`", "points.csv", "-o", "field.csv"),
        ("the table, latitude, longitude and altitude", "sites.csv"),
        ("the table, two more columns, one in quotes", "named.csv"),
        ("the table, semicolons and decimal commas", "commas.csv"),
        ("the table, gzipped input", "points.csv.gz"),
        ("the table, an orbit of 864,000 rows, `--frame GCRF`", "orbit.csv", "--frame", "GCRF"),
    ):
        measure(folder, label, EVAL, *TABLE, "--csv", *arguments)
    points = (folder / "points.csv").read_bytes()
    measure(folder, "the table, from a pipe", EVAL, *TABLE, "--csv", "/dev/stdin", stdin=points)

    heading("reader", "time", "peak memory")
    for label, code in (
        ("none: only the imports", "cg.read_observations, cg.Mascons"),
        ("`read_observations`, ten days of states at 1 Hz", 'cg.read_observations("orbit.csv")'),
        ("`Mascons.read_csv`, a million masses", 'cg.Mascons.read_csv("masses.csv")'),
    ):
        measure(folder, label, code)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
