"""The models inside the package. data/README.md gives their origin and citation."""

import os
from importlib.resources import files

import numpy as np

from chebgrav.models.model import Model

EARTH_MODELS = ("EGM2008", "EGM96")
BUNDLED = (*EARTH_MODELS, "GRGM900C")


def bundled_name(source: object) -> str | None:
    """The bundled model that `source` names, in any case."""
    name = source.strip().upper() if isinstance(source, str) else None
    # Beside the Earth's models, a file of the user's that has the very name comes first.
    return name if name in EARTH_MODELS or (name in BUNDLED and not os.path.isfile(str(source))) else None


def pack(model: Model) -> dict[str, np.ndarray]:
    """The arrays of a bundled file. One square holds both triangles: S(n, m) is at [m − 1, n]."""
    square = model.c.copy()
    square[:-1] += model.s.T[1:]
    return {
        "constants": np.array([model.gm, model.radius], dtype="<f8"),
        "tide_system": np.array(model.tide_system),
        "square": square.astype("<f8"),
    }


def load_bundled(name: str) -> Model:
    with (files("chebgrav.models") / "data" / f"{name}.npz").open("rb") as stream, np.load(stream) as arrays:
        gm, radius = arrays["constants"]
        square, tide_system = arrays["square"], str(arrays["tide_system"])
    s = np.zeros_like(square)
    s[:, 1:] = np.triu(square, 1)[:-1].T
    return Model(gm, radius, np.tril(square), s, name=name, tide_system=tide_system)
