"""Time and memory to load a degree-2190 file, and the time to refuse files past the limits."""

import gzip
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import best, duration, row

import chebgrav as cg

DEGREE = 2190
SIGMAS = "    0.7481239490D-11    0.7348347201D-11"
HEADER = (
    "product_type gravity_field\nmodelname synthetic\nearth_gravity_constant 0.3986004415E+15\n"
    "radius 0.63781363E+07\nmax_degree {}\nerrors calibrated\nend_of_head\n"
)
# A new process, so that its peak memory is that of the load. ru_maxrss is in bytes on macOS, kB elsewhere.
LOAD = """
import json, resource, sys, time
from chebgrav import load_model
start, busy = time.perf_counter(), time.process_time()
model = load_model(sys.argv[1], degree=json.loads(sys.argv[2]))
seconds, busy = time.perf_counter() - start, time.process_time() - busy
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, busy, peak, model.degree, model.order]))
"""


def write_model(path: Path, by_order: bool) -> None:
    """Rows as wide as those of EGM2008, with sigmas and D exponents, sized by Kaula's rule."""
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(HEADER.format(DEGREE))
        for k in range(DEGREE + 1):
            terms = [(n, k) for n in range(k, DEGREE + 1)] if by_order else [(k, m) for m in range(k + 1)]
            draws = random.normal(0, 1e-5, (len(terms), 2)).tolist()
            file.writelines(
                f"gfc {n:5d}{m:5d}{c / n**2:25.15e}{s / n**2:25.15e}{SIGMAS}\n"
                for (n, m), (c, s) in zip(terms, draws, strict=True)
                if n >= 2
            )


def load(path: Path, degree: int | None) -> tuple[float, float, float]:
    command = [sys.executable, "-c", LOAD, str(path), json.dumps(degree)]
    seconds, busy, peak, *size = json.loads(
        subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    )
    assert size == [degree or DEGREE] * 2
    return seconds, busy, peak


def refusal(label: str, path: Path, content: bytes) -> None:
    path.write_bytes(content)
    start = time.perf_counter()
    try:
        cg.load_model(path)
        refused = False
    except cg.ChebgravError as error:
        refused = "limit" in str(error)
    seconds = time.perf_counter() - start
    row(f"refuse {label}", duration(seconds), "quickly", refused and seconds < 2)


def main() -> None:
    row("bundled EGM2008, degree 360", duration(best(lambda: cg.load_model("EGM2008"))))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.gfc"
        for sorting in ("degree", "order"):
            write_model(path, by_order=sorting == "order")
            seconds, busy, peak = load(path, None)
            label = f"degree {DEGREE}, {path.stat().st_size / 1e6:.0f} MB, sorted by {sorting}"
            met = seconds < 10 and peak < 1e9
            row(label, f"{duration(seconds)} ({duration(busy)} CPU), {peak / 1e6:.0f} MB", "10 s, 1 GB", met)
            part, _, _ = load(path, 120)
            row(
                "  only degree 120",
                f"{duration(part)}, {seconds / part:.0f}x faster",
                "much faster",
                part < seconds / 4,
            )

        header = HEADER.format(2).encode()
        refusal("a header of degree 2,000,000,000", path, HEADER.format(2 * 10**9).encode())
        refusal("a row of degree 2,000,000,000", path, header + b"gfc 2000000000 0 1e-9 0\n")
        for name, filler in (("blank lines", b"\n"), ("one line", b"0"), ("one row", b"gfc 2 0 1e-9 0\n")):
            member = gzip.compress(filler * (10**7 // len(filler)))
            refusal(f"a gzip of 10 GB: {name}", path, gzip.compress(header) + member * 1000)


if __name__ == "__main__":
    main()
