"""Time this checkout against a git revision, and compare their results.

Each round starts one new process for each side. The two take each job alternately, so that a change in the
machine's speed falls on both, and the best time of all rounds counts. Each side has caches of its own.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import release_jobs
from timing import ROOT, duration, heading, ratio, row

SLOW_JOB, SLOW_ROUNDS = "first-run", 2


def export(revision: str, folder: Path) -> Path:
    """The package as it was at that revision, in a new folder within `folder`."""
    archive = folder / "revision.zip"
    if subprocess.run(["git", "archive", "-o", archive, revision, "chebgrav"], cwd=ROOT).returncode:
        sys.exit(f"cannot export the revision {revision}")
    shutil.unpack_archive(archive, folder / "revision")
    return folder / "revision"


@contextmanager
def worker(source: Path, folder: Path) -> Iterator[Any]:
    """Yield a function that has a job measured by a process which imports chebgrav from `source`."""
    folder.mkdir(exist_ok=True)
    paths = {"PYTHONPATH": source, "NUMBA_CACHE_DIR": folder / "kernels", "CHEBGRAV_CACHE": folder / "tables"}
    variables = os.environ | {name: str(path) for name, path in paths.items()} | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, release_jobs.__file__], cwd=folder, env=variables, **pipes
    ) as process:

        def answer() -> Any:
            return json.loads(process.stdout.readline() or sys.exit(f"a job failed with {source}"))

        def measure(name: str) -> tuple[float, list[float]]:
            print(name, file=process.stdin, flush=True)
            return answer()

        if not Path(imported := answer()).is_relative_to(source):
            sys.exit(f"Python imported {imported} in place of the package in {source}")
        yield measure


def agreement(old: list[float], new: list[float]) -> str:
    if old == new:
        return "the same bits" if old else ""
    if len(old) != len(new):
        return "DIFFER in shape"
    return f"differ by {np.abs(np.subtract(old, new)).max() / np.abs(old).max():.0e} of the largest"


def compare(revision: str, names: list[str], rounds: int, folder: Path) -> None:
    sides = (export(revision, folder), folder / "old"), (ROOT, folder / "new")

    def warm_up(side: tuple[Path, Path]) -> None:
        with worker(*side) as measure:
            for name in names:
                if name != SLOW_JOB:
                    measure(name)

    print("Compiling and building on both sides ...", file=sys.stderr)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(warm_up, sides))

    found: dict[str, tuple[list, list]] = {name: ([], []) for name in names}
    for count in range(rounds):
        print(f"Round {count + 1} of {rounds} ...", file=sys.stderr)
        with worker(*sides[0]) as old, worker(*sides[1]) as new:
            for name in (name for name in names if name != SLOW_JOB or count < SLOW_ROUNDS):
                for side in (1, 0) if count % 2 else (0, 1):
                    found[name][side].append((old, new)[side](name))

    heading("job", revision, "this checkout", f"this checkout ÷ {revision}", "results")
    for name, measured in found.items():
        (before, old_result), (after, new_result) = map(min, measured)
        row(name, duration(before), duration(after), ratio(after, before), agreement(old_result, new_result))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"The jobs: {', '.join(release_jobs.JOBS)}")
    parser.add_argument("revision", help="a commit, branch or tag")
    parser.add_argument(
        "jobs", nargs="*", default=["*"], help="names, or patterns such as 'day-*'; all by default"
    )
    parser.add_argument(
        "--rounds", type=int, default=4, help=f"4 by default; {SLOW_JOB} runs in the first {SLOW_ROUNDS}"
    )
    given = parser.parse_args()
    for pattern in given.jobs:
        if not any(fnmatch(name, pattern) for name in release_jobs.JOBS):
            parser.error(f"no job is named {pattern}. {parser.epilog}")
    if given.rounds < 1:
        parser.error(f"--rounds must be at least 1; got {given.rounds}")
    names = [name for name in release_jobs.JOBS if any(fnmatch(name, pattern) for pattern in given.jobs)]
    with tempfile.TemporaryDirectory() as folder:
        compare(given.revision, names, given.rounds, Path(folder).resolve())


if __name__ == "__main__":
    main()
