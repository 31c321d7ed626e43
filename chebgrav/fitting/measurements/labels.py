"""Columns that repeat a few values, kept in little memory."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.field import Floats


def compact(values: Floats) -> Floats:
    """`values`, as a read-only view of one number if they are all the same, or all nan."""
    if values.size and (values.min() == values.max() or np.isnan(values).all()):
        return np.broadcast_to(values.flat[0], values.shape)
    return values


@dataclass(frozen=True, eq=False)
class Labels:
    """A text for each row, such as its kind or its station, as an index into `names`.

    It compares with a text, and is indexed, as an array of texts would be.
    """

    names: tuple[str, ...]
    codes: NDArray[np.unsignedinteger[Any]]

    @classmethod
    def of(cls, texts: "ArrayLike | Labels") -> "Labels":
        if isinstance(texts, Labels):
            return texts
        names, codes = np.unique(texts, return_inverse=True)
        return cls(tuple(names.tolist()), codes.astype(np.min_scalar_type(len(names))))

    @classmethod
    def repeating(cls, names: Collection[str], count: int) -> "Labels":
        """`names` in their order, `count` times over."""
        return cls(tuple(names), np.tile(np.arange(len(names), dtype=np.min_scalar_type(len(names))), count))

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        code = {name: at for at, name in enumerate(sorted({name for part in parts for name in part.names}))}
        size = np.min_scalar_type(len(code))
        codes = [np.array([code[name] for name in part.names], size)[part.codes] for part in parts]
        return cls(tuple(code), np.concatenate(codes))

    def among(self, names: Collection[str]) -> NDArray[np.bool_]:
        """Which rows have one of `names`."""
        return np.array([name in names for name in self.names], bool)[self.codes]

    def split(self, rows: NDArray[np.bool_]) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        """Each name that occurs in the mask `rows`, with its part of the mask."""
        for code in np.flatnonzero(np.bincount(self.codes[rows])).tolist():
            yield self.names[code], rows & (self.codes == code)

    def __eq__(self, name: object) -> NDArray[np.bool_]:  # type: ignore[override]
        return np.array([each == name for each in self.names], bool)[self.codes]

    def __getitem__(self, rows: Any) -> NDArray[np.str_]:
        return np.array(self.names, str)[self.codes[rows]]
