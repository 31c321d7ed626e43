"""Point masses in CSV files."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain, islice

import numpy as np

from chebgrav import checks
from chebgrav.csv_files import Row, parse_number, read_csv
from chebgrav.errors import ChebgravError
from chebgrav.mascons.field import MAX_MASSES, Mascons
from chebgrav.text import PathLike, as_path, line_error, read_lines, write_text

GRAVITATIONAL_CONSTANT = 6.67430e-11  # m³/(kg s²), CODATA 2018
METRES = {"m": 1.0, "km": 1e3}
_SIZE_LIMIT = 128_000_000  # bytes
_RADIUS = re.compile(r'[ "]*# *radius_m *= *([^"]*?)[",; \t]*')
_TOP = 200  # lines in which the radius is looked for


def find_column(row: Row, what: str, factors: Mapping[str, float]) -> tuple[str, float]:
    """The one column of `row` that is among `factors`, and the factor that takes its values to SI."""
    found = [name for name in factors if name in row.cells]
    if len(found) != 1:
        raise ChebgravError(
            f"{row.path} needs exactly one column for {what}, among {', '.join(factors)}; "
            f"it has {', '.join(row.cells)}"
        )
    return found[0], factors[found[0]]


def headings(name: str, bare: float, suffix: str = "", power: int = 1) -> dict[str, float]:
    """The headings of a quantity in metres or km to some `power`, each with its factor to SI."""
    with_units = {f"{name}_{unit}{suffix}": size**power for unit, size in METRES.items()}
    return {**with_units, name: bare**power}


def _stated_radius(path: PathLike) -> float | None:
    for number, line in islice(read_lines(path, _SIZE_LIMIT), _TOP):
        if match := _RADIUS.fullmatch(line):
            radius = parse_number(match[1]) or parse_number(match[1], ",")
            if radius is None:
                raise line_error(path, number, f"radius_m must be a number above 0; got {match[1]!r}")
            return radius
    return None


def read_mascons(path: PathLike, unit: str, radius: float | None) -> Mascons:
    """The masses of a file. `radius` replaces the one that it states."""
    bare = METRES[checks.choice("unit", unit, METRES)]
    rows = read_csv(path, ("x", "y", "z", "gm", "mass"), headerless=("x", "y", "z", "gm"), limit=_SIZE_LIMIT)
    first = next(rows, None)
    if first is None:
        raise ChebgravError(f"{path} has no masses")
    sizes = (
        headings("gm", bare, "3_s2", 3) | headings("gm", bare, "³_s²", 3) | headings("gm", bare, "_3_s_2", 3)
    )
    if not any(name.partition("_")[0] == "gm" for name in first.cells):
        sizes |= dict.fromkeys(("mass_kg", "mass"), GRAVITATIONAL_CONSTANT)
    columns = [*(find_column(first, a, headings(a, bare)) for a in "xyz"), find_column(first, "GM", sizes)]
    kept = islice(chain([first], rows), MAX_MASSES + 1)
    values = np.array([[row.number(name) * factor for name, factor in columns] for row in kept])
    radius = _stated_radius(path) if radius is None and as_path(path).is_file() else radius
    try:
        return Mascons(values[:, :3], values[:, 3], radius=radius, name=as_path(path).name.partition(".")[0])
    except ChebgravError as error:
        raise ChebgravError(f"{path}: {error}") from None


def write_mascons(mascons: Mascons, path: PathLike) -> None:
    """Write SI values to the last digit, and the radius in a comment unless it is the default."""

    def lines() -> Iterator[str]:
        if mascons.radius != mascons.enclosing_radius:
            yield f"# radius_m = {mascons.radius!r}"
        yield "x_m,y_m,z_m,gm_m3_s2"
        for row in np.column_stack([mascons.positions, mascons.gms]).tolist():
            yield ",".join(map(repr, row))

    write_text(path, lines())
