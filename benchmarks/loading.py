"""Time and memory to load a degree-2190 file."""

import tempfile
from pathlib import Path

import numpy as np
from timing import duration, heading, megabytes, python, row

DEGREE = 2190
SIGMAS = "    0.7481239490D-11    0.7348347201D-11"
HEADER = (
    "product_type gravity_field\nmodelname synthetic\nearth_gravity_constant 0.3986004415E+15\n"
    f"radius 0.63781363E+07\nmax_degree {DEGREE}\nerrors calibrated\nend_of_head\n"
)
# A new process, so that its peak memory is that of the load. ru_maxrss is in bytes on macOS, kB elsewhere.
LOAD = """
import resource, sys, time
from chebgrav import load_model
start = time.perf_counter()
load_model(sys.argv[1], degree=int(sys.argv[2]))
seconds = time.perf_counter() - start
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def write_model(path: Path, by_order: bool) -> None:
    """Rows as wide as those of EGM2008, with sigmas and D exponents, sized by Kaula's rule."""
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(HEADER)
        for k in range(DEGREE + 1):
            terms = [(n, k) for n in range(k, DEGREE + 1)] if by_order else [(k, m) for m in range(k + 1)]
            draws = random.normal(0, 1e-5, (len(terms), 2)).tolist()
            file.writelines(
                f"gfc {n:5d}{m:5d}{c / n**2:25.15e}{s / n**2:25.15e}{SIGMAS}\n"
                for (n, m), (c, s) in zip(terms, draws, strict=True)
                if n >= 2
            )


def main() -> None:
    heading("model file of degree 2190", "size", "load", "peak memory", "load to degree 120")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.gfc"
        for sorting in ("degree", "order"):
            write_model(path, by_order=sorting == "order")
            (whole, peak), (part, _) = (
                map(float, python("-c", LOAD, path, n).split()) for n in (DEGREE, 120)
            )
            size = megabytes(path.stat().st_size)
            row(f"rows sorted by {sorting}", size, duration(whole), megabytes(peak), duration(part))


if __name__ == "__main__":
    main()
