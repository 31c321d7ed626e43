"""How well `chebgrav fit` does on real orbits and real tracking, and how fast beside Orekit."""

import tempfile
from dataclasses import replace
from pathlib import Path

from orekit_fit import OrekitFit
from real_tracking import angle_rms, w3b_options
from timing import alternately, duration, heading, large_file, number, ratio, row
from workloads import DAY

import chebgrav as cg
from chebgrav.scenarios.fit import run_job

SENTINEL, LAGEOS = "orbits/sp3/ssas3a20.b18358.e19003.DG_.sp3", "orbits/sp3/ilrsa.orb.lageos2.160319.v35.sp3"
STATIC = "sun,moon,drag,radiation,tides,relativity"


def centimetres(values: list[float]) -> str:
    low, high = (f"{100 * value:.2f}" for value in (min(values), max(values)))
    return f"{high} cm" if low == high else f"{low} to {high} cm"


def days(data: Path) -> None:
    heading(
        "RMS of each day", "days", "static gravity", "default", "--piecewise 3", "the next day, predicted"
    )
    for name, files, skips in (
        ("Sentinel-3A", [data / SENTINEL], range(0, 9 * 24, 24)),
        ("LAGEOS-2", [data / LAGEOS], range(0, 7 * 24, 24)),
        ("GRACE-FO", sorted(data.glob("precise/orbits/*")), [2]),
    ):
        static, plain, by_interval = (
            [run_job(files, {"skip": skip, "hours": 24, **flags}) for skip in skips]
            for flags in ({"forces": STATIC}, {"predict": 24}, {"piecewise": 3})
        )
        fits = (centimetres([result.rms for result in each]) for each in (static, plain, by_interval))
        whole = [result.prediction.residuals.rms for result in plain[:-1]]
        row(name, len(skips), *fits, centimetres(whole) if whole else "")


def tracking(data: Path, folder: Path) -> None:
    heading("real tracking", "RMS")
    laser = data / "precise/slr"
    flags = {"guess": next(laser.glob("*cpf*")), "centre_of_mass": 0.251, "estimate": "cr"}
    for label, pattern in ("", "*.snx.gz"), (", with ocean loading", "*.[sb][nl][xq].gz"):
        result = run_job([laser / "lageos2_20160214.npt.gz"], flags | {"stations": list(laser.glob(pattern))})
        row(f"95 normal points of LAGEOS-2{label}", centimetres([result.rms]))
    angles = angle_rms(run_job(*w3b_options(data / "precise/tracking", folder)))
    row("339 azimuths and elevations of W3B", "{:.4f}° and {:.4f}°".format(*angles))


def speed(data: Path, folder: Path) -> None:
    positions = cg.read_observations(data / SENTINEL).between(0, DAY)
    summed = cg.Forces.standard(cg.Harmonics(cg.load_model("EGM2008", 120)), precise=True)
    first = cg.fit(positions, summed, estimate="default")
    tabulated = replace(summed, field=cg.table_covering(first.state, DAY, summed))
    flags = {"hours": 24, "field": "table"}
    jobs = {
        "table": lambda: cg.fit(positions, tabulated, estimate="default"),
        "table and force file": lambda: cg.fit(
            positions, tabulated, estimate="default", force_file=cg.ForceFile()
        ),
        "table, --piecewise 3": lambda: cg.fit(positions, tabulated, estimate="default", piecewise=DAY / 8),
        "harmonics": lambda: cg.fit(positions, summed, estimate="default"),
        "harmonics and force file": lambda: cg.fit(
            positions, summed, estimate="default", force_file=cg.ForceFile()
        ),
        "the command's job: read the nine days, open the table, fit": lambda: run_job(
            [data / SENTINEL], flags
        ),
        "Orekit": OrekitFit(folder, positions, first),
    }
    results, times = [job() for job in jobs.values()], alternately(*jobs.values(), cold=True)
    heading("a day of Sentinel-3A", "time", "Orekit ÷ this", "iterations", "RMS")
    for name, result, time in zip(jobs, results, times, strict=True):
        row(name, duration(time), ratio(times[-1], time), result.iterations, f"{number(100 * result.rms)} cm")


def main() -> None:
    if path := large_file(SENTINEL, "precise orbits"):
        with tempfile.TemporaryDirectory() as folder:
            days(data := path.parents[2])
            tracking(data, Path(folder))
            speed(data, Path(folder))


if __name__ == "__main__":
    main()
