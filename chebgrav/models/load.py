"""`load_model`: a bundled name or a file in, a Model out."""

from dataclasses import replace
from typing import Any

import numpy as np

from chebgrav.models.bundled import bundled_name, load_bundled
from chebgrav.models.model import Model
from chebgrav.text import read_lines


def load_model(
    source: Any,
    degree: int | None = None,
    order: int | None = None,
    *,
    epoch: Any = None,
    gm: float | None = None,
    radius: float | None = None,
) -> Model:
    if name := bundled_name(source):
        model = load_bundled(name)
    else:
        words = [line.lower().split() for _, line in read_lines(source)]
        head = {w[0]: w[1] for w in words if len(w) > 1 and w[0] != "gfc"}
        rows = np.array([[float(x.replace("d", "e")) for x in w[1:5]] for w in words if w and w[0] == "gfc"])
        n, m = rows[:, :2].T.astype(int)
        c, s = np.zeros((2, n.max() + 1, n.max() + 1))
        c[n, m], s[n, m] = rows[:, 2:].T
        model = Model(
            float(head["earth_gravity_constant"]),
            float(head["radius"]),
            c,
            s,
            name=head["modelname"].upper(),
            tide_system=head.get("tide_system", "unknown"),
        )
    model = replace(model, gm=gm or model.gm, radius=radius or model.radius)
    return model.truncated(degree, order)
