"""What the benchmark scripts share: the clock, the table rows and the data folders."""

import os
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

os.environ.setdefault("BRAHE_NETWORK_MODE", "offline")
os.environ.setdefault("SATKIT_OFFLINE", "1")
os.environ.setdefault("CHEBGRAV_CACHE", str(ROOT / "cache"))


def best(job: Callable[[], object], seconds: float = 1.0, repeats: int = 3) -> float:
    """The shortest wall time of `job`, run after one warm-up for `seconds` and at least `repeats` times."""
    job()
    times: list[float] = []
    while len(times) < repeats or sum(times) < seconds:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def row(label: str, measured: str, target: str = "", met: bool | None = None) -> None:
    """Print one figure, beside its target if it has one."""
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{label:<58} {measured:<44} {target:<14} {verdict}".rstrip(), flush=True)
