"""The members of an ensemble from a file: a table of states, or a catalogue of mean elements."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.csv_files import Block, first_row, open_csv
from chebgrav.errors import ChebgravError, gathered_warnings, warn
from chebgrav.fitting.formats.common import read_head
from chebgrav.fitting.formats.element_sets import ElementSet, element_sets
from chebgrav.fitting.measurements.csv_columns import LENGTH, SPEED, find_column, missing_columns
from chebgrav.fitting.measurements.csv_times import read_timed, time_headings
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.element_frames import frame_around, inertial_state
from chebgrav.orbits.frames import INERTIAL, frame_name, to_gcrf
from chebgrav.orbits.mean_elements import MeanElements
from chebgrav.orbits.state import COMPONENTS
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.text import PathLike

_KNOWN = ("time", "epoch", "jd", "mjd", *COMPONENTS)
_NAMES = ("name", "satellite", "object_name", "id")
MASS_COLUMN = "mass_kg"


class MemberFile(NamedTuple):
    """States in a `frame`, at `starts` seconds from `epoch`, with what else the file says of each."""

    epoch: Epoch
    starts: Floats
    vectors: Floats
    frame: str
    numbers: dict[str, Floats]
    labels: dict[str, NDArray[Any]]

    def inertial(self, body: Body) -> Floats:
        """The states in the inertial frame. Those that are not known stay nan."""
        vectors, known = self.vectors.copy(), np.isfinite(self.vectors).all(axis=1)
        if frame_name(self.frame, quiet=True) in (*INERTIAL, "TEME"):  # these take all times at once
            frame_around(body, self.frame)
            rotated = to_gcrf(self.frame, self.epoch, self.starts[known], *np.hsplit(vectors[known], 2))
            vectors[known, :3], vectors[known, 3:] = rotated
            return vectors
        for start in np.unique(self.starts[known]).tolist():
            rows = known & (self.starts == start)
            vectors[rows] = np.hstack(
                inertial_state(self.frame, self.epoch + start, body, *np.hsplit(vectors[rows], 2))
            )
        return vectors


def _catalogue(path: PathLike, sets: list[ElementSet], epoch: Epoch | None) -> MemberFile:
    """The latest set of each satellite, or the one nearest to `epoch`."""
    chosen: dict[str, tuple[ElementSet, MeanElements]] = {}
    with gathered_warnings() as doubts:
        for each in sets:
            elements, key = each.elements(), each.number.lstrip("0") or each.name or each.place
            other = chosen.setdefault(key, (each, elements))[1].epoch
            if elements.epoch > other if epoch is None else abs(elements.epoch - epoch) < abs(other - epoch):
                chosen[key] = each, elements
        vectors, first = np.full((len(chosen), 6), np.nan), epoch or next(iter(chosen.values()))[1].epoch
        for row, (each, elements) in enumerate(chosen.values()):
            try:
                vectors[row] = np.concatenate(elements.at(epoch)[1:])
            except ChebgravError as error:
                doubts.insert(0, f"{each.place}: {error}")
    for doubt in doubts[:1]:
        warn(
            f"{doubt}{f'; and {len(doubts) - 1:,} more doubts about the sets in {path}' * (len(doubts) > 1)}"
        )
    starts = np.array([(epoch or elements.epoch) - first for _, elements in chosen.values()])
    labels = {
        "name": np.array([each.name for each, _ in chosen.values()]),
        "number": np.array([each.number for each, _ in chosen.values()]),
    }
    return MemberFile(
        first, starts, vectors, "TEME", {}, {key: texts for key, texts in labels.items() if any(texts)}
    )


def _table(path: PathLike, epoch: Epoch | None, frame: str | None, numbers: Collection[str]) -> MemberFile:
    with open_csv(path, _KNOWN) as every:
        first, blocks = first_row(every, ChebgravError(f"{path} holds no members"))
        found = [
            find_column(first, units, prefix + axis)
            for prefix, units in (("", LENGTH), ("v", SPEED))
            for axis in "xyz"
        ]
        if len(columns := [column for column in found if column]) < 6:
            raise missing_columns(first, "the columns x_km, y_km, z_km, vx_km_s, vy_km_s and vz_km_s")
        own = {
            name: cell
            for name in numbers
            for cell in (name, f"{name}_m2_kg", f"{name}_m_s2")
            if cell in first.cells
        }
        named, frames = [name for name in _NAMES if name in first.cells][:1], set[str]()

        def values(block: Block) -> list[NDArray[Any]]:
            frames.update(
                each.upper() for each in (block.texts("frame") if "frame" in first.cells else ()) if each
            )
            state = np.column_stack([column.values(block, gaps=True) for column in columns])
            # A member that failed in an earlier run has no state, and needs no other numbers.
            known = np.isnan(state).sum(axis=1) == 0
            numbers = np.ones((len(own), len(block)))
            for row, cell in zip(numbers, own.values(), strict=True):
                row[known] = block.where(known.tolist()).numbers(cell)
            return [state, *numbers, *(np.array(block.texts(name)) for name in named)]

        if bool(time_headings(first)) == bool(epoch):
            need = (
                "has a column of times, so it takes no" if epoch else "has no column of times, so it needs an"
            )
            raise ChebgravError(f"{path} {need} epoch (--epoch)")
        if epoch:
            arrays = [np.concatenate(each) for each in zip(*map(values, blocks), strict=True)]
            starts = np.zeros(len(arrays[0]))
        else:
            epoch, starts, arrays = read_timed(first, blocks, values)
    if len(frames) > 1 and not frame:
        raise ChebgravError(f"{path} mixes the frames {', '.join(sorted(frames))}")
    labels = {"name": arrays[-1]} if named else {}
    return MemberFile(
        epoch,
        starts,
        arrays[0],
        frame or next(iter(frames), "GCRF"),
        dict(zip(own, arrays[1:], strict=False)),
        labels,
    )


def read_members(
    path: PathLike, epoch: Epoch | None, frame: str | None, numbers: Collection[str]
) -> MemberFile:
    """The members in a file.

    epoch: that of a table which has no times, or the time at which to take mean elements.
    frame: that of a table, in place of its own.
    numbers: the names of the columns of numbers that a table may have beside the state.
    """
    if (sets := element_sets(path, read_head(path))) is None:
        return _table(path, epoch, frame, numbers)
    if frame:
        raise ChebgravError(f"{path} holds mean elements, which are always in TEME")
    if not sets:
        raise ChebgravError(f"{path} holds no members")
    return _catalogue(path, sets, epoch)
