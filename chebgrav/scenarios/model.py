"""The units of flags and TOML files, in SI."""

from typing import Any

KM = 1000.0
HOUR = 3600.0


def model_settings(
    degree: int | None, order: int | None, epoch: str | None, gm: float | None, radius: float | None
) -> dict[str, Any]:
    """The keywords of `load_model`, in SI."""
    return {
        "degree": degree,
        "order": order,
        "epoch": epoch,
        "gm": None if gm is None else gm * KM**3,
        "radius": None if radius is None else radius * KM,
    }
