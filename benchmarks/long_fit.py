"""Time and memory of the whole `chebgrav fit`, with its defaults, on ten days of states at 1 Hz."""

import math
import tempfile
from pathlib import Path

from timing import duration, heading, measured, megabytes, millimetres, row
from workloads import DAY, EPOCH

import chebgrav as cg


def main(folder: Path) -> None:
    forces = cg.Forces.standard(cg.Harmonics(cg.load_model("EGM2008", 120)), cg.EARTH)
    start = cg.State.from_elements(EPOCH, forces.field.gm, 7078e3, 0.002, math.radians(98))
    orbit = cg.propagate(start, 10 * DAY, forces)
    cg.write_oem(folder / "short.oem", orbit, 600)
    measured("fit", folder / "short.oem")  # compiles the kernels and builds any table

    heading("`chebgrav fit` of 864,001 states", "file", "time", "peak memory", "iterations", "RMS")
    for name, write in ("OEM", cg.write_oem), ("CSV", cg.write_csv):
        write(path := folder / f"long.{name.lower()}", orbit, 1)
        result, seconds, peak = measured("fit", path)
        size, rms = megabytes(path.stat().st_size), millimetres(result["rms"])
        row(name, size, duration(seconds), megabytes(peak), result["iterations"], rms)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
