"""What a user waits for in a new process: at the first run, which compiles, and at later ones."""

import tempfile
from functools import partial
from pathlib import Path

from timing import ROOT, alternately, duration, heading, once, python, ratio, row

BUILD = "build", "EGM2008", "--degree", 120, "--altitude", 300, 1000, "-o", "leo.zarr", "--force"
OPEN = 'import chebgrav as cg; cg.Table.open("leo.zarr").acceleration([7e6, 0, 0])'
PROPAGATE = "propagate", "--epoch", "2024-01-01", "--elements", 6878, 0.001, 97.4, 0, 0, 0, "--hours"
FIT = "fit", ROOT / "data" / "observations" / "orbit.sp3"


def process(folder: Path, caches: str, *arguments: object) -> None:
    """Run Python in `folder`, with the kernels, tables and fonts that earlier runs left in `caches`."""
    names = "NUMBA_CACHE_DIR", "CHEBGRAV_CACHE", "MPLCONFIGDIR"
    places = {name: folder / caches / name for name in names}
    python(*arguments, cwd=folder, PYTHONDONTWRITEBYTECODE="", **places)  # an installed package has bytecode


def main(folder: Path) -> None:
    command = "-m", "chebgrav"
    heading("new process", "first run", "later runs")
    for label, caches, arguments in (
        ("`chebgrav demo`", "demo", [*command, "demo"]),
        ("`chebgrav build`, degree 120", "build", [*command, *BUILD]),
        ("open that table and evaluate a point", "open", ["-c", OPEN]),
        ("`chebgrav report` of that table", "report", [*command, "report", "leo.zarr", "-o", "report.html"]),
    ):
        row(label, *(duration(once(partial(process, folder, caches, *arguments))) for _ in range(2)))

    heading(
        "command at degree 120",
        "cached table",
        "harmonics",
        "harmonics ÷ table",
        "`import numba`",
        "table ÷ that",
    )
    for label, arguments in (
        ("`chebgrav propagate`, a day", [*PROPAGATE, 24]),
        ("`chebgrav propagate`, 100 days", [*PROPAGATE, 2400]),
        ("`chebgrav fit`, six hours of positions", FIT),
    ):
        run = partial(process, folder, "demo", *command, *arguments, "--field")
        run("table")  # builds the table
        numba = partial(process, folder, "demo", "-c", "import numba")
        ours, own, least = alternately(partial(run, "table"), partial(run, "harmonics"), numba, rounds=5)
        row(label, duration(ours), duration(own), ratio(own, ours), duration(least), ratio(ours, least))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
