"""What the benchmarks share: the clock, and Markdown tables in the form that docs/performance.md holds."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
# The command in a new process, which then prints its peak memory in kB (Linux only). ru_maxrss would not
# serve: it starts at the size of the parent.
_COMMAND = """
import atexit, pathlib, runpy
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
runpy.run_module("chebgrav", run_name="__main__")
"""

os.environ.setdefault("CHEBGRAV_CACHE", str(ROOT / "cache"))


def once(job: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


@cache
def _large_array() -> np.ndarray:
    return np.ones(256_000_000, np.uint8)


def best(job: Callable[[], object], seconds: float = 0.2, cold: bool = False) -> float:
    """The shortest wall time of `job`, called at least once and again until `seconds` have passed.

    With `cold`, reading 256 MB before each call empties the processor's caches. Otherwise a short job that is
    repeated would find all its cells there.
    """
    times, end = [], time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        if cold:
            _large_array().max()
        times.append(once(job))
    return min(times)


def alternately(*jobs: Callable[[], object], rounds: int = 4, cold: bool = False) -> list[float]:
    """The best time of each job. They alternate, so that a change in the machine's speed falls on all."""
    return np.min([[best(job, cold=cold) for job in jobs] for _ in range(rounds)], axis=0).tolist()


def python(*arguments: object, cwd: Path | None = None, **environment: object) -> str:
    """Run Python as a new process, with more environment variables, and return what it prints."""
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def measured(*arguments: object) -> tuple[dict, float, int]:
    """A command's JSON result, its seconds and its peak memory."""
    began = time.perf_counter()
    result, peak = python("-c", _COMMAND, *arguments, "--json").rsplit(maxsplit=1)
    return json.loads(result), time.perf_counter() - began, 1024 * int(peak)


def rounded(value: float) -> float:
    """To the three digits that are printed."""
    return float(f"{value:.3g}")


def number(value: float) -> str:
    """Three digits, without an exponent."""
    value = rounded(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    unit, size = next((each for each in _UNITS if rounded(seconds) >= each[1]), _UNITS[-1])
    return f"{number(seconds / size)} {unit}"


def ratio(numerator: float, denominator: float) -> str:
    """The ratio of two times as they are printed, so that a reader who divides them gets the same."""
    return number(rounded(numerator) / rounded(denominator))


def megabytes(count: float) -> str:
    return f"{number(count / 1e6)} MB"


def millimetres(metres: float) -> str:
    return f"{metres * 1e3:.2f} mm"


def heading(*columns: str) -> None:
    """Begin a table."""
    print()
    row(*columns)
    print("|---" * len(columns) + "|", flush=True)


def row(*cells: object) -> None:
    print("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells), flush=True)


def large_file(name: str, label: str) -> Path | None:
    """A real file that is too large for the repository. If it is absent, a row says that it is left out."""
    path = ROOT.parent / "shared" / "data" / name
    if path.is_file():
        return path
    row(label, f"left out: needs ../shared/data/{name}")
    return None
