"""Tables of text as spreadsheets and people write them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.text import COMMENT_MARK, SIZE_LIMIT, PathLike, line_error, read_text

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 200  # how far down the header may stand
_CLOSING = "\x1a"  # read_text leaves none in a file
_COMMENT = re.compile(rf'^[ \t"]*{COMMENT_MARK}.*', re.MULTILINE)
_UNIT = re.compile(r"[(\[]?(-*|[kcdm]?m(/s)?|s|h|deg|rad|utc|tai|tt|gps|tdb)[)\]]?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{groups}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, groups in ((".", ","), (",", "."))
}
_SPELLINGS = str.maketrans("−–’\xa0\u202f\u2009dDE", "--'   eee")


class MissingHeaderError(ChebgravError):
    """No line of a file names the expected columns, so it may not be a table at all."""


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The finite number that `text` spells with this decimal mark, or None.

    Fortran exponents, typeset minus signs and digits grouped in threes are understood.
    """
    text = text.translate(_SPELLINGS).strip().removeprefix("'")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^0-9+{decimal}-]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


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


def column_name(cell: str) -> str:
    """A heading in its plain form: "X (km)" is x_km, and "vx [m/s]" is vx_m_s."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """(line number, trimmed cells) of every row that is not blank."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells
        line = reader.line_num + 1


def _header(lines: Sequence[str], known: Collection[str]) -> tuple[int, str, list[str]] | None:
    """(line number, delimiter, names) of the row that names most of the known columns."""
    best, found = min(2, len(known)) - 0.5, None
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            # Blanks part the columns only where nothing else does, and a unit stays with its name.
            if delimiter == " " and re.search("[,;|]", line):
                continue
            heading = re.sub(r" +(?=[(\[])", "", line.lstrip("#%/!"))
            names = [column_name(cell) for _, cells in _records(heading, delimiter) for cell in cells]
            score: float = sum(any(name == k or name.startswith(k + "_") for k in known) for name in names)
            if score < len(names) / 2 and (delimiter == " " or _COMMENT.match(line)):
                continue  # a sentence that mentions the columns
            score -= (bool(_COMMENT.match(line)) + (delimiter == " ")) / 8  # these lose a tie
            if score > best:
                best, found = score, (number, delimiter, names)
    return found


def _bare_start(lines: Sequence[str], columns: Sequence[str]) -> tuple[int, str, list[str]] | None:
    """As `_header`, for a table of numbers with no header."""
    for number, line in enumerate(lines):
        if _COMMENT.match(line):
            continue
        for delimiter in _DELIMITERS:
            for _, cells in _records(line, delimiter):
                numbers = sum(any(parse_number(cell, mark) is not None for mark in ".,") for cell in cells)
                # A first row with a fault in it must not pass for a title.
                if len(cells) == len(columns) and 2 * numbers > len(cells):
                    return number, delimiter, list(columns)
        if re.match(r'[ \t"]*[-+.]?[0-9]', line):
            break
    return None


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The mark that the file's numbers show beyond doubt. Semicolons go with decimal commas."""
    commas = [cell for cell in cells if "," in cell and parse_number(cell, ",") is not None]
    if not commas:
        return "."
    points = any("." in c and parse_number(c, ",") is None and parse_number(c) is not None for c in cells)
    if any(parse_number(cell) is None for cell in commas):
        return "" if points else ","
    return "" if not points and delimiter != ";" else "." if points else ","


def read_csv(
    path: PathLike, known: Collection[str], *, headerless: Sequence[str] = (), limit: int = SIZE_LIMIT
) -> Iterator[Row]:
    """Yield the rows of a table, whatever its delimiter, decimal mark, title, comments and blank rows.

    The header is the row that names most of the `known` columns, each alone or before a unit ("x" matches
    x_km). All of its columns are returned, under `column_name`, with the unit from any row of units
    below it. A table of bare numbers is accepted if
    `headerless` names its columns.
    """
    text = read_text(path, limit)
    top = [line[:10_000] for line in text.split("\n", _TITLE_LINES)[:_TITLE_LINES]]
    start = _header(top, known) or (_bare_start(top, headerless) if headerless else None)
    if start is None:
        bare = f", nor a first row of {len(headerless)} numbers" if headerless else ""
        if not text.strip():
            raise ChebgravError(f"{path} is empty")
        raise MissingHeaderError(f"{path} has no header that names the columns {', '.join(known)}{bare}")
    above, delimiter, names = start
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise line_error(path, above, f"the column {twice[0]!r} is named twice")

    body = _COMMENT.sub("", "".join(text.split("\n", above)[above:]))
    records: list[tuple[int, list[str]]] = []
    try:
        # An open quote would swallow every row after it, and this closing row with them.
        records.extend(_records(f"{body}\n{_CLOSING}", delimiter))
    except csv.Error as error:
        line = above + (records[-1][0] if records else 0) + 1
        raise line_error(path, line, f"a quote is not closed, or a cell is too long ({error})") from None
    line, cells = records.pop()
    if cells != [_CLOSING]:
        raise line_error(path, above + line, "a quote is not closed")
    if records and all(map(_UNIT.fullmatch, records[0][1])):
        units = records.pop(0)[1] + [""] * len(names)
        names = [
            name if f"{name}_".endswith(f"_{column_name(unit)}_") else column_name(f"{name} {unit}")
            for name, unit in zip(names, units, strict=False)
        ]
    decimal = _decimal_mark([cell for _, cells in records for cell in cells], delimiter)
    for line, cells in records:
        if len(cells) > len(names):
            raise line_error(
                path, above + line, f"the row has {len(cells)} cells, but there are {len(names)} columns"
            )
        if column_name(cells[0]) == names[0] and [column_name(cell) for cell in cells] == names:
            continue  # joined files repeat the header
        cells += [""] * (len(names) - len(cells))
        yield Row(path, above + line, {n: cell for n, cell in zip(names, cells, strict=True) if n}, decimal)
