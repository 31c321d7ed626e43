"""The results of `chebgrav eval` for a table of positions, as CSV or JSON.

They gather in temporary files, and are given out only when the last row is done. So memory does not grow
with the table, and a fault in a late row leaves no output that could pass for complete.
"""

import io
import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO, TYPE_CHECKING, Any

from chebgrav.errors import ChebgravError
from chebgrav.output_files import Kind, output_stream
from chebgrav.progress import progress_bar
from chebgrav.settings import KM
from chebgrav.text import as_path, csv_cells

if TYPE_CHECKING:
    from chebgrav.csv_files import Block
    from chebgrav.field import Floats

_AXES = "xyz"
# Each result's label, its unit in text, the size of that unit in SI, and its CSV headings.
RESULTS = {
    "position": ("position", "km", KM, [f"{i}_km" for i in _AXES]),
    "potential": ("potential", "m²/s²", 1.0, ["potential_m2_s2"]),
    "acceleration": ("acceleration", "m/s²", 1.0, [f"a{i}_m_s2" for i in _AXES]),
    "gradient": ("gradient", "1/s²", 1.0, [f"g{i}{j}_per_s2" for i in _AXES for j in _AXES]),
    "torque": ("torque", "N m", 1.0, [f"torque_{i}_Nm" for i in _AXES]),
    "magnetic_field": ("magnetic field", "nT", 1e-9, [f"b{i}_nT" for i in _AXES]),
    "north_east_down": ("north, east, down", "nT", 1e-9, ["north_nT", "east_nT", "down_nT"]),
}
_IN_MEMORY = 1 << 21  # characters that a temporary file holds before it goes to the disk


def _digits(array: "Floats") -> str:
    """An array in JSON's notation, with the fewest digits that read back exactly.

    orjson finds those digits over ten times as fast as Python does.
    """
    import numpy as np
    import orjson

    return orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY).decode()


def other_columns(block: "Block", used: Collection[str]) -> dict[str, list[str]]:
    """The columns that are not among the `used` names, by their headings."""
    return {
        heading if name else f"column {number}": column
        for number, (heading, name, column) in enumerate(
            zip(block.headings, block.names, block.columns, strict=True), 1
        )
        if name not in used
    }


class Results(ABC):
    """Gathers the results of a table's rows.

    about: what holds for all rows.
    files: closes the temporary files.
    """

    KIND: Kind

    def __init__(self, about: Mapping[str, Any], files: ExitStack) -> None:
        self._about, self._files = about, files
        self._parts: dict[object, IO[str]] = {}
        self.rows = self._size = 0

    @abstractmethod
    def add(
        self, results: Mapping[str, "Floats"], km: "Floats | None", kept: Mapping[str, list[str]]
    ) -> None:
        """Add some rows: their RESULTS in SI units, any x, y and z as given in km, and the other columns."""

    @abstractmethod
    def _texts(self) -> Iterator[str]:
        """The whole output, in pieces."""

    def _append(self, part: object, text: str) -> None:
        try:
            if part not in self._parts:
                file = SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="utf-8", newline="")  # noqa: SIM115
                self._parts[part] = self._files.enter_context(file)
            self._size += self._parts[part].write(text)
        except OSError as error:
            raise ChebgravError(
                f"cannot hold the results in {gettempdir()}: {error.strerror}; set TMPDIR to another folder"
            ) from None

    def _read(self, part: object) -> Iterator[str]:
        self._parts[part].seek(0)
        return iter(partial(self._parts[part].read, 1 << 20), "")

    def print(self) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # the locale's encoding may lack the user's letters
        sys.stdout.writelines(self._texts())

    def save(self, path: str, force: bool) -> None:
        with (
            output_stream(path, self.KIND, force) as stream,
            progress_bar(f"Writing {as_path(path).name}", self._size) as advance,
        ):
            for text in self._texts():
                stream.write(text.encode())
                advance(len(text))


class CsvResults(Results):
    """A row for each position: the results, their frame if one was asked for, then the user's columns."""

    KIND = Kind("a CSV file from chebgrav eval", rb"x_km,y_km,z_km,(potential_m2_s2|bx_nT),")

    def add(
        self, results: Mapping[str, "Floats"], km: "Floats | None", kept: Mapping[str, list[str]]
    ) -> None:
        import numpy as np

        table = np.hstack([(v / RESULTS[key][2]).reshape(len(v), -1) for key, v in results.items()])
        if km is not None:
            table[:, :3] = km
        frame = [self._about["frame"]] if "frame" in self._about else []
        if not self.rows:
            own = [heading for key in results for heading in RESULTS[key][3]] + ["frame"] * len(frame)
            self._append(0, ",".join(own + csv_cells(_apart(kept, own))) + "\n")
        texts = [*([name] * len(table) for name in frame), *kept.values()]
        numbers = _digits(table)[2:-2]
        if texts:
            rows = zip(numbers.split("],["), *map(csv_cells, texts), strict=True)
            self._append(0, "\n".join(map(",".join, rows)) + "\n")
        else:
            self._append(0, numbers.replace("],[", "\n") + "\n")
        self.rows += len(table)

    def _texts(self) -> Iterator[str]:
        return self._read(0)


def _apart(headings: Collection[str], own: list[str]) -> list[str]:
    """The user's headings, with "input_" before any that one of the results has too."""
    from chebgrav.csv_layout import column_name

    results, found = set(map(column_name, own)), []
    taken = results | set(map(column_name, headings))
    for heading in headings:
        if column_name(heading) in results:
            while column_name(heading) in taken:
                heading = f"input_{heading}"
        found.append(heading)
    return found


class JsonResults(Results):
    """One object, with a list for each result. The user's columns are lists of texts under "columns"."""

    KIND = Kind(
        "a JSON file from chebgrav eval",
        rb'\{\s*"source": .*,\s*"degree": \w+,\s*"order": \w+,(\s*"(surface|frame)": .*,)*\s*"position": \[',
    )

    def add(
        self, results: Mapping[str, "Floats"], km: "Floats | None", kept: Mapping[str, list[str]]
    ) -> None:
        self._keys, self._headings, comma = list(results), list(kept), "," * bool(self.rows)
        for key, value in results.items():
            between = "]" * (value.ndim - 1) + ","
            self._append(key, f"{comma}\n    " + _digits(value)[1:-1].replace(between, f"{between}\n    "))
        for number, texts in enumerate(kept.values()):
            self._append(number, f"{comma}\n      " + json.dumps(texts, separators=(",\n      ", ""))[1:-1])
        self.rows += len(results["position"])

    def _texts(self) -> Iterator[str]:
        yield json.dumps(self._about, indent=2).removesuffix("\n}")
        for key in self._keys:
            yield f',\n  "{key}": ['
            yield from self._read(key)
            yield "\n  ]"
        for number, heading in enumerate(self._headings):
            yield (",\n    " if number else ',\n  "columns": {\n    ') + f"{json.dumps(heading)}: ["
            yield from self._read(number)
            yield "\n    ]"
        yield "\n  }" * bool(self._headings) + "\n}\n"
