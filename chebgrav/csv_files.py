"""Tables of text as spreadsheets and people write them, read a few thousand rows at a time."""

import os
import pickle
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, compress
from tempfile import SpooledTemporaryFile

import numpy as np
from numpy.typing import NDArray

from chebgrav.checks import shown
from chebgrav.csv_layout import Columns, Header, bare_start, find_header, split_rows
from chebgrav.errors import ChebgravError
from chebgrav.number_text import DecimalMark, parse_number, plain_numbers
from chebgrav.packing import unpacked_name
from chebgrav.progress import progress_bar
from chebgrav.text import SIZE_LIMIT, PathLike, as_path, line_error, read_blocks

_TITLE_LINES = 200  # how far down the header may stand
_HELD_IN_MEMORY = 16_000_000  # bytes; blocks that wait beyond this go to a temporary file


class MissingHeaderError(ChebgravError):
    """No line of a file names the expected columns, so it may not be a table at all."""


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a table. `cells` maps every column's name to its trimmed text."""

    path: PathLike
    line: int
    cells: dict[str, str]
    decimal: str  # the file's decimal mark; empty if it has none, or both

    def error(self, cause: str) -> ChebgravError:
        return line_error(self.path, self.line, cause)

    def number(self, column: str) -> float:
        """The finite number in a column."""
        if column not in self.cells:
            raise ChebgravError(f"{self.path} has no column {column!r}; it has {', '.join(self.cells)}")
        text = self.cells[column]
        marks = self.decimal or (".," if "," in text else ".")
        values = {parse_number(text, mark) for mark in marks} - {None}
        if len(values) > 1:
            raise self.error(f"{column} is {text!r}, where the comma may mark decimals or thousands")
        if not values or (value := values.pop()) is None:
            raise self.error(f"{column} must be a finite number; got {shown(text) if text else 'nothing'}")
        return value


@dataclass(frozen=True, slots=True)
class Block:
    """Some rows of a table, at least one, as a list of trimmed texts for each column."""

    path: PathLike
    lines: Sequence[int]
    headings: list[str]  # as the file writes them
    names: list[str]  # their plain forms; empty for a column that has no heading
    columns: Columns
    decimal: str  # as in Row

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> Row:
        cells = {name: column[index] for name, column in zip(self.names, self.columns, strict=True) if name}
        return Row(self.path, self.lines[index], cells, self.decimal)

    def place(self, index: int) -> str:
        """How a message names a row."""
        return f"{self.path}, line {self.lines[index]}"

    def texts(self, name: str) -> list[str]:
        return self.columns[self.names.index(name)]

    def numbers(self, name: str, gaps: bool = False) -> NDArray[np.float64]:
        """The finite numbers in a column. With `gaps`, an empty cell is nan."""
        texts = self.texts(name)
        values = plain_numbers(texts, self.decimal or ".")
        for index in np.flatnonzero(np.isnan(values)).tolist():
            if texts[index] or not gaps:
                row = Row(self.path, self.lines[index], {name: texts[index]}, self.decimal)
                values[index] = row.number(name)
        return values

    def where(self, kept: Sequence[bool]) -> "Block":
        """The rows for which `kept` is true."""
        columns = [list(compress(column, kept)) for column in self.columns]
        return replace(self, lines=list(compress(self.lines, kept)), columns=columns)


def once_settled(blocks: Iterable[Block], settled: Callable[[Block], bool]) -> Iterator[Block]:
    """The same blocks, but those that cannot be read yet wait until later rows tell how, or the file ends.

    settled: sees each block once, in order, and says whether all blocks so far can be read.
    """
    with SpooledTemporaryFile(_HELD_IN_MEMORY) as held:
        count = 0
        for block in chain(blocks, [None]):
            if block and not settled(block):
                pickle.dump(replace(block, path=os.fspath(block.path)), held)
                count += 1
                continue
            held.seek(0)
            yield from (pickle.load(held) for _ in range(count))
            count = held.seek(0)
            if block:
                yield block


def _with_decimal_mark(blocks: Iterable[Block], delimiter: str) -> Iterator[Block]:
    """The blocks with the mark that the file's numbers show. Semicolons go with decimal commas."""
    found = DecimalMark("," if delimiter == ";" else "")

    def settled(block: Block) -> bool:
        mark, relied_on = found.mark, found.relied_on
        for column in block.columns:
            found.learn(column)
        if relied_on and not found.mark:
            for index, cells in enumerate(zip(*block.columns, strict=True)):
                for cell in cells:
                    if parse_number(cell, mark) is None and parse_number(cell, ".,".strip(mark)) is not None:
                        raise block.row(index).error(
                            f"{cell} has another decimal mark than the lines above, so that in numbers such "
                            "as 1,234 the mark may be one of decimals or of thousands"
                        )
        return found.settled

    return (replace(block, decimal=found.mark) for block in once_settled(blocks, settled))


def _header_and_body(
    path: PathLike, texts: Iterator[str], known: Collection[str], headerless: Sequence[str]
) -> tuple[Header, Iterator[str]]:
    start = ""
    while start.count("\n") < _TITLE_LINES and (text := next(texts, "")):
        start += text
    top = [line[:10_000] for line in start.split("\n", _TITLE_LINES)[:_TITLE_LINES]]
    header = find_header(top, known) or (bare_start(top, headerless) if headerless else None)
    if header is None:
        bare = f", nor a first row of {len(headerless)} numbers" if headerless else ""
        if not any(map(str.strip, chain([start], texts))):
            raise ChebgravError(f"{path} is empty")
        raise MissingHeaderError(f"{path} has no header that names the columns {', '.join(known)}{bare}")
    names = header.names
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise line_error(path, header.line, f"the column {twice[0]!r} is named twice")
    return header, chain(start.split("\n", header.line)[header.line :], texts)


def _blocks(path: PathLike, body: Iterator[str], header: Header) -> Iterator[Block]:
    for number, (lines, columns) in enumerate(split_rows(path, body, header)):
        if number == 0 and (with_units := header.with_units([column[0] for column in columns])):
            header, lines, columns = with_units, lines[1:], [column[1:] for column in columns]
        if lines:
            yield Block(path, lines, header.headings, header.names, columns, "")


def _text_size(path: PathLike) -> float | None:
    """About how many characters a file holds. That is not known ahead for a pipe or a packed file."""
    where = as_path(path)
    packed = unpacked_name(where.name) != where.name
    return os.path.getsize(where) if os.path.isfile(where) and not packed else None


@contextmanager
def open_csv(
    path: PathLike, known: Collection[str], *, headerless: Sequence[str] = (), limit: int = SIZE_LIMIT
) -> Iterator[Iterator[Block]]:
    """The blocks of a table, whatever its delimiter, decimal mark, title, comments and blank rows.

    The header is the row that names most of the `known` columns, each alone or before a unit ("x" matches
    x_km). All of its columns are returned, under `column_name`, with the unit from any row of units below it.
    A table of bare numbers is accepted if `headerless` names its columns.

    The file is read once, so it may be a pipe. A long read shows a bar on a terminal.
    """
    with (
        closing(read_blocks(path, limit)) as texts,
        progress_bar(f"Reading {as_path(path).name}", _text_size(path)) as advance,  # type: ignore[arg-type]
    ):

        def counted() -> Iterator[str]:
            for text in texts:
                yield text
                advance(len(text))

        header, body = _header_and_body(path, counted(), known, headerless)
        yield _with_decimal_mark(_blocks(path, body, header), header.delimiter)


def first_row(blocks: Iterator[Block], empty: ChebgravError) -> tuple[Row, Iterator[Block]]:
    """A table's first row, and all of its blocks. `empty` is the error for a table that has no rows."""
    if (first := next(blocks, None)) is None:
        raise empty
    return first.row(0), chain([first], blocks)


def read_csv(
    path: PathLike, known: Collection[str], *, headerless: Sequence[str] = (), limit: int = SIZE_LIMIT
) -> Iterator[Row]:
    """As `open_csv`, a row at a time. This is simpler to use, and several times slower."""
    with open_csv(path, known, headerless=headerless, limit=limit) as blocks:
        for block in blocks:
            yield from map(block.row, range(len(block)))
