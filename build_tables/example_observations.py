"""Write data/observations/: simulated observations of a made-up satellite 500 km high.

Run as `python build_tables/example_observations.py`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import chebgrav as cg

FOLDER = Path(__file__).resolve().parents[1] / "data" / "observations"
NAME = "EXAMPLE"
POSITION_NOISE, RANGE_NOISE, RATE_NOISE = 0.05, 0.05, 1e-4


def sp3_lines(orbit: cg.Trajectory) -> list[str]:
    epoch, seconds = orbit.start.epoch, np.arange(0, 6 * 3600 + 1, 120.0)
    positions = orbit.forces.body.to_fixed(epoch, seconds, orbit.at(seconds).position)[0]
    positions += np.random.default_rng(1).normal(0, POSITION_NOISE, positions.shape)
    fields = [map(int, re.findall(r"\d+", stamp)) for stamp in epoch.stamps(seconds, digits=0)]
    times = ["{:4} {:2} {:2} {:2} {:2} {:11.8f}".format(*each) for each in fields]
    lines = [
        f"#cP{times[0]} {len(times):7} ORBIT ITRF  FIT  SIM",
        "## 2295  86400.00000000   120.00000000 60310 0.0000000000000",
        "+    1   L01" + "  0" * 16,
        *["+        " + "  0" * 17] * 4,
        *["++       " + "  0" * 17] * 5,
        f"%c L  cc {epoch.scale} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        "/* Simulated by chebgrav: EGM2008 to degree 36, all forces",
        f"/* Noise of {POSITION_NOISE} m in each coordinate",
        *["/*"] * 2,
    ]
    for time, position in zip(times, positions / 1e3, strict=True):
        lines += [f"*  {time}", "PL01{:14.6f}{:14.6f}{:14.6f} 999999.999999".format(*position)]
    return [*lines, "EOF"]


def tdm_lines(tracking: cg.Tracking) -> list[str]:
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        f"COMMENT Simulated by chebgrav, with noise of {RANGE_NOISE} m and {RATE_NOISE} m/s",
        "CREATION_DATE = 2024-01-02T00:00:00",
        "ORIGINATOR = CHEBGRAV",
    ]
    for station in np.unique(tracking.station):
        lines += [
            "",
            "META_START",
            "TIME_SYSTEM = UTC",
            f"PARTICIPANT_1 = {station}",
            f"PARTICIPANT_2 = {NAME}",
        ]
        lines += ["MODE = SEQUENTIAL", "PATH = 1,2,1", "RANGE_UNITS = km", "META_STOP", "DATA_START"]
        rows = tracking[tracking.station == station]
        for stamp, kind, value in zip(
            rows.epoch.stamps(rows.seconds, digits=0), rows.kind, rows.values, strict=True
        ):
            keyword, digits = ("RANGE", 7) if kind == "range" else ("DOPPLER_INSTANTANEOUS", 10)
            lines.append(f"{keyword} = {stamp} {value / 1e3:.{digits}f}")
        lines.append("DATA_STOP")
    return lines


def csv_lines(tracking: cg.Tracking) -> list[str]:
    ranges, rates = (tracking[tracking.kind == kind] for kind in ("range", "range_rate"))
    columns = ranges.epoch.stamps(ranges.seconds, digits=0), ranges.station, ranges.values, rates.values
    layout = f"{{}},{{}},{{:.4f}},{{:.7f}},{RANGE_NOISE},{RATE_NOISE}"
    return [
        "time_utc,station,range_m,range_rate_m_s,sigma_range_m,sigma_range_rate_m_s",
        *map(layout.format, *columns),
    ]


def write(name: str, lines: Iterable[str]) -> None:
    (FOLDER / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", newline="\n")


def main() -> None:
    field = cg.Harmonics(cg.load_model("EGM2008", degree=36))
    forces = cg.Forces.standard(field, precise=True).with_parameters({"cd": 2.0, "cr": 1.4})
    start = cg.State.from_elements("2024-01-01T00:00:00 UTC", field.gm, 6878e3, 0.002, np.radians(66))
    orbit = cg.propagate(start, 12 * 3600, forces)
    tracking = cg.simulate_tracking(orbit, noise=(RANGE_NOISE, RATE_NOISE), seed=2)
    wrong = cg.State(start.epoch, start.position + 80 / np.sqrt(3), start.velocity)

    FOLDER.mkdir(parents=True, exist_ok=True)
    write("orbit.sp3", sp3_lines(orbit))
    write("tracking.tdm", tdm_lines(tracking))
    write("tracking.csv", csv_lines(tracking))
    places = ["{},{:.4f},{:.4f},{:.4f}".format(name, *place) for name, place in tracking.stations.items()]
    write("stations.csv", ["station,x_m,y_m,z_m", *places])
    predicted = cg.propagate(wrong, 3600, replace(forces, drag=None))
    cg.write_oem(FOLDER / "predicted.oem", predicted, 300, NAME, comments="A made-up prediction, 80 m off")


if __name__ == "__main__":
    main()
