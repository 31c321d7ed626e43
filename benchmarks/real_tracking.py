"""The real ranges and angles of the satellite W3B, as files that `chebgrav fit` reads.

benchmarks/precise_orbits.py reports their fit, and tests/fitting checks it.
"""

import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np


def w3b_options(source: Path, folder: Path) -> tuple[list[Path], dict[str, Any]]:
    """The file and the flags of the fit. Its propellant was leaking, which constant accelerations take up."""
    data, settings = (
        gzip.decompress((source / name).read_bytes()).decode() for name in ("W3B.aer.gz", "od_test_W3.in.gz")
    )
    rows = ["time,station,range_km,azimuth_deg,elevation_deg"]
    for time, kind, station, *values in (line.split() for line in data.splitlines() if line[:4] == "2010"):
        rows.append(",".join([time, station, *([*values, "", ""] if kind == "RANGE" else ["", *values])]))
    (folder / "w3b.csv").write_text("\n".join(rows))
    keys = "name", "latitude", "longitude", "altitude"
    columns = [re.findall(rf"(?m)^ground.station.{key} .*= *(\S+)", settings) for key in keys]
    rows = ["station,latitude_deg,longitude_deg,height_m", *map(",".join, zip(*columns, strict=True))]
    (folder / "stations.csv").write_text("\n".join(rows))
    return [folder / "w3b.csv"], {
        "stations": folder / "stations.csv",
        "epoch": "2010-11-02T02:56:15.690",
        "state": [float(text) / 1e3 for text in re.findall(r"(?m)^orbit.cartesian.\w+ *= *(\S+)", settings)],
        "estimate": "cd,radial,along,cross,biases",
        "sigma": 20,
        "sigma_angle": 0.02,
        "troposphere": True,
    }


def angle_rms(result: Any) -> list[float]:
    """That of the azimuths and that of the elevations, in degrees."""
    found = result.residuals
    return [
        np.degrees(np.sqrt(np.mean(found.values[found.kind == kind] ** 2)))
        for kind in ("azimuth", "elevation")
    ]
