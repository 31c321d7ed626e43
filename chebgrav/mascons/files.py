"""Point masses in CSV files."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from chebgrav import checks
from chebgrav.csv_files import Row, first_row, open_csv
from chebgrav.errors import ChebgravError
from chebgrav.field import GRAVITATIONAL_CONSTANT, Floats
from chebgrav.number_text import parse_number
from chebgrav.output_files import Kind, write_lines
from chebgrav.text import PathLike, as_path, line_error, read_lines

MASSES_CSV = Kind("a CSV file of masses", rb"(#.*\n)*x_k?m,y_k?m,z_k?m,gm_k?m3_s2\r?\n")
_METRES = {"m": 1.0, "km": 1e3}
_BARE = ("x", "y", "z", "gm")  # the columns of a file that has no header
_SIZE_LIMIT = 128_000_000  # bytes
_RADIUS = re.compile(r'[ "]*# *radius_m *= *([^"]*?)[",; \t]*')
_TOP = 200  # lines in which the radius is looked for


def _lengths(unit: str | None) -> dict[str, float]:
    """The endings of a length's heading, each with its factor to SI."""
    return {f"_{name}": size for name, size in _METRES.items()} | ({"": _METRES[unit]} if unit else {})


def _gms(unit: str | None) -> dict[str, float]:
    """The same for GM."""
    cubes = {f"_{name}{per}": size**3 for name, size in _METRES.items() for per in ("3_s2", "³_s²", "_3_s_2")}
    return cubes | ({"": _METRES[unit] ** 3} if unit else {})


def _column(row: Row, stem: str, endings: Mapping[str, float]) -> tuple[str, float]:
    found = [(stem + ending, factor) for ending, factor in endings.items() if stem + ending in row.cells]
    if len(found) == 1:
        return found[0]
    if not found and stem in row.cells and stem != "mass":
        raise ChebgravError(
            f"{row.path} does not state the unit of {stem}: head the columns x_km, y_km, z_km and gm_km3_s2 "
            '(or x_m ... gm_m3_s2), or give unit = "km" or "m"'
        )
    names = " or ".join(stem + ending for ending in endings if ending.isascii() and "_3" not in ending)
    raise ChebgravError(f"{row.path} needs one column {names}; it has {', '.join(row.cells)}")


def stated_radius(path: PathLike) -> float | None:
    """The radius in a comment at the top of a file, m. A pipe has none, since it cannot be read twice."""
    if not as_path(path).is_file():
        return None
    for number, line in islice(read_lines(path, _SIZE_LIMIT), _TOP):
        if match := _RADIUS.fullmatch(line):
            radius = parse_number(match[1]) or parse_number(match[1], ",")
            if radius is None:
                raise line_error(path, number, f"radius_m must be a number above 0; got {match[1]!r}")
            return radius
    return None


def _columns(first: Row, unit: str | None) -> list[tuple[str, float]]:
    """The names of the columns of x, y, z and GM, each with its factor to SI."""
    columns = [_column(first, axis, _lengths(unit)) for axis in "xyz"]
    stems = {name.partition("_")[0] for name in first.cells}
    if "mass" in stems and "gm" not in stems:
        return [*columns, _column(first, "mass", {"_kg": GRAVITATIONAL_CONSTANT})]
    return [*columns, _column(first, "gm", _gms(unit))]


def is_masses(path: PathLike, bare: bool) -> bool:
    """Whether a file is a table with the headings of masses; or, if `bare`, of four numbers in a row."""
    try:
        with open_csv(path, (*_BARE, "mass"), headerless=_BARE if bare else (), limit=_SIZE_LIMIT) as blocks:
            stems = {name.partition("_")[0] for name in first_row(blocks, ChebgravError())[0].cells}
    except ChebgravError:
        return False
    return stems >= set("xyz") and not stems.isdisjoint({"gm", "mass"})


def read_columns(path: PathLike, unit: str | None, most_rows: int) -> Floats:
    """x, y, z and GM of the masses in a file, in SI units, with shape (n, 4)."""
    if unit is not None:
        checks.choice("unit", unit, _METRES)
    with open_csv(path, (*_BARE, "mass"), headerless=_BARE, limit=_SIZE_LIMIT) as blocks:
        first, blocks = first_row(blocks, ChebgravError(f"{path} has no masses"))
        names, factors = zip(*_columns(first, unit), strict=True)
        parts = []
        for block in blocks:
            parts.append(np.column_stack([block.numbers(name) for name in names])[:most_rows])
            if not (most_rows := most_rows - len(parts[-1])):
                break
    with np.errstate(over="ignore"):  # Mascons refuses what is not finite
        return np.concatenate(parts) * factors


def write_columns(path: PathLike, columns: Floats, radius: float | None, force: bool) -> None:
    """Write x, y, z and GM in SI units to the last digit, after a comment with the radius if one is given."""

    def lines() -> Iterator[str]:
        if radius is not None:
            yield f"# radius_m = {radius!r}"
        yield "x_m,y_m,z_m,gm_m3_s2"
        for row in columns.tolist():
            yield ",".join(map(repr, row))

    write_lines(path, lines(), MASSES_CSV, force, count=len(columns))
