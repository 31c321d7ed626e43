"""The columns of numbers in CSV files of observations: values with their units, and sigmas."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chebgrav.csv_files import Block, Row
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats

LENGTH = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
SPEED = {f"{unit}{per}": size for unit, size in LENGTH.items() for per in ("_s", "_per_s", "ps")}


class Column(NamedTuple):
    name: str
    unit: float

    def of(self, row: Row) -> float:
        return row.number(self.name) * self.unit

    def values(self, block: Block, gaps: bool = False) -> Floats:
        """The values in SI units. With `gaps`, an empty cell is nan."""
        with np.errstate(over="ignore"):  # Observations refuses what is not finite
            return block.numbers(self.name, gaps) * self.unit


def find_column(row: Row, units: Mapping[str, float], *stems: str) -> Column | None:
    """The column with one of these names, which must state its unit."""
    for stem in stems:
        for unit, size in units.items():
            if f"{stem}_{unit}" in row.cells:
                return Column(f"{stem}_{unit}", size)
        if stem in row.cells:
            names = " or ".join(
                f"{stem}_{unit}" for unit in units if not unit.endswith(("per_s", "ps", "rees"))
            )
            raise ChebgravError(f"{row.path}: the column {stem!r} must name its unit, as {names}")
    return None


def missing_columns(row: Row, needed: str) -> ChebgravError:
    return ChebgravError(f"{row.path} needs {needed}; its columns are {', '.join(row.cells)}")


def optional_values(block: Block, column: Column | None) -> Floats:
    """The values of a column, with nan for an empty cell or if there is no such column."""
    return column.values(block, gaps=True) if column else np.full(len(block), np.nan)


def sigma_values(block: Block, column: Column | None) -> Floats:
    sigmas = optional_values(block, column)
    for index in np.flatnonzero(sigmas <= 0)[:1]:
        raise block.row(index).error(f"a sigma must be above 0; got {sigmas[index]:g}")
    return sigmas
