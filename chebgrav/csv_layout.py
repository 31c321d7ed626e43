"""The layout of a table of text: its header, its delimiter, and the cells of its rows."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from chebgrav.number_text import parse_number
from chebgrav.text import COMMENT_MARK, PathLike, line_error

_DELIMITERS = ("\t", ";", ",", "|", " ")
_CLOSING = "\x1a"  # read_blocks leaves none in a file
_COMMENT = re.compile(rf'[ \t"]*{COMMENT_MARK}.*')
_COMMENT_LINES = re.compile(rf"\n{_COMMENT.pattern}")  # much quicker to search for than with ^
_UNIT = re.compile(r"[(\[]?(-*|[kcdm]?m(/s)?|s|h|deg|rad|utc|tai|tt|gps|tdb)[)\]]?", re.IGNORECASE)

Columns = list[list[str]]


def column_name(cell: str) -> str:
    """A heading in its plain form: "X (km)" is x_km, and "vx [m/s]" is vx_m_s."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


class Header(NamedTuple):
    """`line` is the number of the last line above the rows, and `headings` are as the file writes them."""

    line: int
    delimiter: str
    headings: list[str]

    @property
    def names(self) -> list[str]:
        return [column_name(heading) for heading in self.headings]

    def with_units(self, cells: Sequence[str]) -> "Header | None":
        """The header with the units of the row below it, or None if that is not a row of units."""
        if not all(map(_UNIT.fullmatch, cells)):
            return None
        headings = [
            heading
            if not column_name(unit) or f"{name}_".endswith(f"_{column_name(unit)}_")
            else f"{heading} ({unit.strip('()[]')})"
            for heading, name, unit in zip(self.headings, self.names, cells, strict=True)
        ]
        return self._replace(headings=headings)


def _reader(text: str, delimiter: str) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """(line number, trimmed cells) of every row that is not blank."""
    reader, line = _reader(text, delimiter), 1
    for raw in reader:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells
        line = reader.line_num + 1


def find_header(lines: Sequence[str], known: Collection[str]) -> Header | None:
    """The row that names most of the known columns."""
    best, found = min(2, len(known)) - 0.5, None
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            text = line.lstrip("#%/!")
            if delimiter == " ":
                # Blanks part the columns only where nothing else does, and a unit stays with its name.
                if re.search("[,;|]", line):
                    continue
                text = re.sub(r" +(?=[(\[])", "", text)
            header = Header(number, delimiter, [c for _, cells in _records(text, delimiter) for c in cells])
            names = header.names
            score: float = sum(any(name == k or name.startswith(k + "_") for k in known) for name in names)
            if score < len(names) / 2 and (delimiter == " " or _COMMENT.match(line)):
                continue  # a sentence that mentions the columns
            score -= (bool(_COMMENT.match(line)) + (delimiter == " ")) / 8  # these lose a tie
            if score > best:
                best, found = score, header
    return found


def bare_start(lines: Sequence[str], columns: Sequence[str]) -> Header | None:
    """As `find_header`, for a table of numbers with no header."""
    for number, line in enumerate(lines):
        if _COMMENT.match(line):
            continue
        for delimiter in _DELIMITERS:
            for _, cells in _records(line, delimiter):
                numbers = sum(any(parse_number(cell, mark) is not None for mark in ".,") for cell in cells)
                # A first row with a fault in it must not pass for a title.
                if len(cells) == len(columns) and 2 * numbers > len(cells):
                    return Header(number, delimiter, list(columns))
        if re.match(r'[ \t"]*[-+.]?[0-9]', line):
            break
    return None


def _even_columns(text: str, delimiter: str) -> Sequence[Sequence[str]]:
    """The untrimmed columns of lines that each hold one row, all of one width; none for any other lines."""
    count = text.count("\n")
    if '"' in text or (delimiter == " " and not text.isascii()):
        try:
            *rows, last = _reader(text + _CLOSING, delimiter)
            return list(zip(*rows, strict=True)) if len(rows) == count and last == [_CLOSING] else []
        except (csv.Error, ValueError):
            return []
    # Each line's end becomes a cell, so the lines are even if all of those fall in one column.
    cells = text.replace("\n", f"{delimiter}{_CLOSING}{delimiter}").split(delimiter.strip(" ") or None)
    step = cells.index(_CLOSING) + 1
    if cells[step - 1 :: step] != [_CLOSING] * count:
        return []
    return [cells[column : step * count : step] for column in range(step - 1)]


def _clean_columns(text: str, header: Header) -> Columns | None:
    """The trimmed columns of lines that are all full rows of data, or None if some may not be."""
    columns = [list(map(str.strip, column)) for column in _even_columns(text, header.delimiter)]
    columns, extra = columns[: len(header.headings)], columns[len(header.headings) :]
    if len(columns) < len(header.headings) or any(map(any, extra)) or not any(map(all, columns)):
        return None
    pairs = zip(header.names, columns, strict=True)
    may_repeat_header = all(name.partition("_")[0] in "".join(cells).lower() for name, cells in pairs)
    return None if may_repeat_header else columns


def _checked_rows(
    path: PathLike, text: str, above: int, header: Header
) -> tuple[list[int], list[list[str]], int | None]:
    """The line numbers and rows of any lines, and the line of a last row whose quote is still open."""
    records: list[tuple[int, list[str]]] = []
    try:
        # An open quote would swallow every row after it, and this closing row with them.
        records.extend(_records(text + _CLOSING, header.delimiter))
    except csv.Error as error:
        line = above + (records[-1][0] if records else 0) + 1
        raise line_error(path, line, f"a quote is not closed, or a cell is too long ({error})") from None
    last_line, last = records.pop()
    names, lines, rows = header.names, [], []
    for line, cells in records:
        if len(cells) > len(names):
            cause = f"the row has {len(cells)} cells, but there are {len(names)} columns"
            raise line_error(path, above + line, cause)
        if len(cells) == len(names) and all(map(str.__eq__, map(column_name, cells), names)):
            continue  # joined files repeat the header
        lines.append(above + line)
        rows.append(cells + [""] * (len(names) - len(cells)))
    return lines, rows, None if last == [_CLOSING] else above + last_line


def split_rows(
    path: PathLike, texts: Iterable[str], header: Header
) -> Iterator[tuple[Sequence[int], Columns]]:
    """The line numbers and the columns of the rows in each of `texts`, the whole lines below a header."""
    above, unfinished = header.line, ""
    for text in filter(None, texts):
        text = unfinished + _COMMENT_LINES.sub("\n", "\n" + text.removesuffix("\n"))[1:] + "\n"
        end, unfinished = above + text.count("\n"), ""
        if columns := _clean_columns(text, header):
            yield range(above + 1, end + 1), columns
        else:
            lines, rows, open_line = _checked_rows(path, text, above, header)
            if rows:
                yield lines, [list(column) for column in zip(*rows, strict=True)]
            if open_line:
                end, unfinished = open_line - 1, text.split("\n", open_line - 1 - above)[-1]
        above = end
    if unfinished:
        raise line_error(path, above + 1, "a quote is not closed")
