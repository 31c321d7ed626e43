"""`chebgrav verify --engines`: how closely the spherical-harmonic algorithms agree."""

from typing import TYPE_CHECKING

from chebgrav.cli.output import aligned, emit
from chebgrav.settings import KM

if TYPE_CHECKING:
    from chebgrav.models.model import Model


def run(model: "Model", altitude_m: float, as_json: bool) -> None:
    """Print each engine's largest difference from the default."""
    from chebgrav.harmonics.comparison import compare_engines, grid
    from chebgrav.harmonics.engine import engine_name

    found, points = compare_engines(model, altitude_m), len(grid(1.0))
    rows = [("engine", "acceleration  potential")]
    for engine in found:
        result = f"not run: safe only to degree {engine.max_degree}"
        if engine.acceleration is not None:
            result = f"{engine.acceleration:<12.1e}  {engine.potential:.1e}"
        rows.append((engine_name(engine.algorithm, engine.normalized), result))
    data = {
        "model": model.name,
        "degree": model.degree,
        "order": model.order,
        "altitude": altitude_m,
        "points": points,
        "engines": [engine._asdict() for engine in found],
        "worst": max((e.acceleration for e in found if e.acceleration is not None), default=None),
    }
    heading = (
        f"{model.name}, degree {model.degree} and order {model.order}, at {altitude_m / KM:g} km: "
        f"{points} points, 30° apart, poles included.\nLargest relative difference from normalized Gottlieb:"
    )
    emit(as_json, data, f"{heading}\n\n{aligned(rows)}")
