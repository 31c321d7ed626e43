"""Writing a model as an ICGEM file. The reader is in formats/, since it makes Models."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from chebgrav.output_files import Kind, write_lines
from chebgrav.text import PathLike, one_line

if TYPE_CHECKING:
    from chebgrav.models.model import Model

_ICGEM = Kind("an ICGEM file", rb"(?sm).*?^ *end_of_head")


def write_icgem(path: PathLike, model: "Model", force: bool) -> None:
    write_lines(path, _lines(model), _ICGEM, force, count=(model.degree + 1) ** 2 // 2)


def _lines(model: "Model") -> Iterator[str]:
    """A model as ICGEM 1.0. Seventeen digits give every float64 back exactly."""
    entries = {
        "product_type": "gravity_field",
        "modelname": one_line(model.name) or "unnamed",
        "earth_gravity_constant": f"{model.gm:.16e}",
        "radius": f"{model.radius:.16e}",
        "max_degree": model.degree,
        "errors": "no",
        "norm": "fully_normalized",
        "tide_system": model.tide_system,
    }
    if model.order < model.degree:
        entries["max_order"] = model.order  # other programs skip this key, and find zeros in the rows
    yield "begin_of_head " + "=" * 50
    yield from (f"{key:<24}{value}" for key, value in entries.items())
    yield f"\nkey {'L':>5}{'M':>5}{'C':>25}{'S':>25}"
    yield "end_of_head " + "=" * 52
    for n in range(model.degree + 1):
        for m, (c, s) in enumerate(zip(model.c[n, : n + 1].tolist(), model.s[n].tolist(), strict=False)):
            yield f"gfc {n:5d}{m:5d}{c:25.16e}{s:25.16e}"
