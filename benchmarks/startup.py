"""What a new process waits for, with and without compiled kernels on disk: python benchmarks/startup.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import duration, row

BUILD = 'cg.Table.build(cg.load_model("EGM2008", 120), (300e3, 1000e3), 1e-12).save("leo.zarr", force=True)'
OPEN = 'cg.Table.open("leo.zarr").acceleration([7e6, 0, 0])'


def seconds(folder: Path, kernels: str, *arguments: str) -> float:
    """The wall time of Python run in `folder`, with the compiled kernels kept in its subfolder `kernels`."""
    caches = {"NUMBA_CACHE_DIR": str(folder / kernels), "CHEBGRAV_CACHE": str(folder / "tables")}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=os.environ | caches, check=True, capture_output=True
    )
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first, second = (seconds(folder, "demo", "-m", "chebgrav", "demo") for _ in range(2))
        row("the first demo, compilation included", duration(first), "60 s", first < 60)
        row("the second demo", duration(second))
        cold, warm = (seconds(folder, "build", "-c", f"import chebgrav as cg; {BUILD}") for _ in range(2))
        row("build and save degree 120: first run, later runs", f"{duration(cold)}, {duration(warm)}")
        opened = seconds(folder, "demo", "-c", f"import chebgrav as cg; {OPEN}")
        row("after the demo, open it and evaluate a point", duration(opened), "2.5 s", opened < 2.5)


if __name__ == "__main__":
    main()
