"""Readers of geomagnetic models: the IAGA table (.txt), SHC, and the COF files of the WMM and of Geomag.

The content tells the format. Coefficients are Schmidt semi-normalized, in nT.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.harmonics.gottlieb import MAX_DEGREE
from chebgrav.number_text import parse_number
from chebgrav.packing import unpacked_name
from chebgrav.text import PathLike, as_path, line_error, one_line, read_lines

_SIZE_LIMIT = 32_000_000  # bytes; WMMHR has half a million
_FORECAST_YEARS = 5.0  # how long the WMM's and the IGRF's secular variation holds
_MAX_SPLINE_ORDER = 10
_TITLE_LINES = 50  # how far down the header may stand, comments apart

Key = tuple[int, int]  # (n, m) of g, and (n, -m) of h


@dataclass(frozen=True, eq=False)
class History:
    """A model through time: `values[time, 0 for g or 1 for h, n, m]` at rising decimal `years`.

    Each `step` intervals are one polynomial, through their step + 1 samples. One sample serves any date.
    """

    name: str
    years: Floats
    values: Floats
    step: int = 1

    def at(self, year: float | None) -> Floats:
        """g and h at a decimal year."""
        if len(self.years) == 1:
            return self.values[0]
        if year is None or not self.years[0] <= year <= self.years[-1]:
            asked = "give a date" if year is None else f"the date is {year:.10g}"
            raise ChebgravError(f"{self.name} holds from {self.years[0]} to {self.years[-1]}; {asked}")
        first = self.step * int(np.searchsorted(self.years[self.step : -1 : self.step], year, "right"))
        piece = np.s_[first : first + self.step + 1]
        nodes = self.years[piece]
        weights = [
            math.prod((year - other) / (node - other) for other in nodes if other != node) for node in nodes
        ]
        return np.tensordot(weights, self.values[piece], 1)


class _Line(NamedTuple):
    path: PathLike
    number: int
    words: list[str]

    @property
    def file_name(self) -> str:
        return one_line(unpacked_name(as_path(self.path).name))

    def error(self, cause: str) -> ChebgravError:
        return line_error(self.path, self.number, cause)

    def numbers(self, start: int, count: int, more: bool = False) -> list[float]:
        """`count` numbers from word `start` on. Words may follow them only if `more` is set."""
        if len(self.words) < start + count or (len(self.words) > start + count and not more):
            raise self.error(f"expected {start + count} columns; found {len(self.words)}")
        values = []
        for word in self.words[start : start + count]:
            if (value := parse_number(word)) is None or abs(value) > 1e15:
                raise self.error(f"expected a number of at most 1e15; found {shown(word)}")
            values.append(value)
        return values

    def term(self, start: int, signed: bool = False) -> Key:
        """The degree and order in two words from `start` on."""
        n, m = self.numbers(start, 2, more=True)
        if n % 1 or m % 1 or not (1 <= n <= MAX_DEGREE and -n * signed <= m <= n):
            raise self.error(
                f"degree {n:g} and order {m:g} are not a term: the degree runs from 1 to {MAX_DEGREE}, "
                "and the order up to the degree"
            )
        return int(n), int(m)

    def years(self, start: int, count: int, more: bool = False) -> list[float]:
        years = self.numbers(start, count, more)
        if (np.diff(years) <= 0).any():
            raise self.error("the epochs must rise")
        return years

    def store(self, terms: dict[Key, list[float]], key: Key, values: list[float]) -> None:
        if terms.setdefault(key, values) is not values:
            raise self.error(f"{_term_name(key)} is given twice")


def bundled_igrf() -> History:
    """The IGRF inside the package. data/README.md gives its origin."""
    with (
        (files("chebgrav.harmonics") / "data" / "IGRF14.npz").open("rb") as stream,
        np.load(stream) as arrays,
    ):
        return History("IGRF-14", arrays["years"], arrays["values"])


def read_history(path: PathLike) -> History:
    """The model in a file of any of the four formats."""
    lines = _lines(path)
    if (first := next(lines, None)) is None:
        raise ChebgravError(f"{path} is empty")
    if (found := _find_header(chain([first], lines))) is None:
        raise ChebgravError(
            f"{path} is not a geomagnetic model: expected a WMM .COF, an IGRF .txt or an .shc file"
        )
    reader, header = found
    return reader(header, lines)


def is_magnetic_file(path: PathLike) -> bool:
    """Whether `path` can be read and starts as one of the four formats does."""
    try:
        return _find_header(_lines(path)) is not None
    except ChebgravError:
        return False


def _find_header(lines: Iterator[_Line]) -> tuple[Callable[[_Line, Iterator[_Line]], History], _Line] | None:
    for line in islice(lines, _TITLE_LINES):
        start = " ".join(line.words[:12])
        for pattern, reader in (
            (r"(?i)g/h\b.*", _iaga_table),
            (r"\d+( \d+){4}( [\d.]+ [\d.]+)?", _shc),
            (r"\d{4}\.\d+ [^\W\d]\S*( \S+)?", _wmm),
            (r"[^\W\d]\S* \d{4}\.\d+( \d+){3} .*", _geomag),
        ):
            if re.fullmatch(pattern, start):
                return reader, line
        if re.match(r"([gh] )?\d+ -?\d+ ", start):  # coefficients under no header that we know
            break
    return None


def _lines(path: PathLike) -> Iterator[_Line]:
    """The words of each line that has any, whether blanks or a spreadsheet's delimiters part them."""
    for number, line in read_lines(path, _SIZE_LIMIT):
        text = line.partition("#")[0].replace('"', "").strip()
        decimal_commas = re.search(r"[\t;]|[^\s,] +[^\s,]", text) and "." not in text
        text = text.replace(",", "." if decimal_commas else " ").replace(";", " ")
        # A minus sign may be all that parts two columns of fixed width.
        if words := re.sub(r"(\.\d+)-", r"\1 -", text).split():
            yield _Line(path, number, words)


def _term_name(key: Key) -> str:
    return f"{'h' if key[1] < 0 else 'g'}({key[0]}, {abs(key[1])})"


def _gathered(header: _Line, terms: dict[Key, list[float]], lowest: int = 1, highest: int = 1) -> Floats:
    """The terms as an array [column, g or h, n, m]. None may be missing, as in a file that was cut short."""
    degree = max([highest, lowest, *(n for n, _ in terms)])
    for n in range(lowest, degree + 1):
        for m in chain(range(n + 1), range(-n, 0)):
            if (n, m) not in terms:
                raise header.error(
                    f"the model that starts here lacks {_term_name((n, m))}; is the file cut short?"
                )
    columns = len(terms[degree, 0])
    if columns * (degree + 1) ** 2 > _SIZE_LIMIT:
        raise header.error(
            f"{columns} epochs of degree {degree} exceed the limit of {_SIZE_LIMIT:,} coefficients"
        )
    values = np.zeros((columns, 2, degree + 1, degree + 1))
    for (n, m), column in terms.items():
        values[:, int(m < 0), n, abs(m)] = column
    return values


def _iaga_table(header: _Line, lines: Iterator[_Line]) -> History:
    """A row for each g and h, a column for each epoch, and last a column of rates headed like 2025-30."""
    columns = len(header.words) - 3
    has_rates = parse_number(header.words[-1]) is None
    if columns - has_rates < 1:
        raise header.error("the header names no epoch")
    years = header.years(3, columns - has_rates, more=True)
    terms: dict[Key, list[float]] = {}
    for line in lines:
        kind = line.words[0].lower()
        if kind not in ("g", "h"):
            raise line.error(f"a row must start with g or h; found {shown(line.words[0])}")
        n, m = line.term(1)
        if kind == "g" or m:
            line.store(terms, (n, m if kind == "g" else -m), line.numbers(3, columns))
    values = _gathered(header, terms)
    if has_rates:
        years.append(years[-1] + _FORECAST_YEARS)
        values[-1] = values[-2] + _FORECAST_YEARS * values[-1]
    return History(header.file_name, np.array(years), values)


def _shc(header: _Line, lines: Iterator[_Line]) -> History:
    """Lowest and highest degree, number of epochs, spline order and step; the epochs; a row for each term."""
    lowest, highest, count, order, step = map(int, header.numbers(0, 5, more=True))
    if not (1 <= lowest <= highest <= MAX_DEGREE and count):
        raise header.error(f"the header must give degrees from 1 to {MAX_DEGREE} and at least one epoch")
    if count > 1 and not (2 <= order <= _MAX_SPLINE_ORDER and step == order - 1 and (count - 1) % step == 0):
        raise header.error(
            f"{count} epochs with step {step} do not fix a spline of order {order}; the order must be from 2 "
            f"to {_MAX_SPLINE_ORDER}, the step one less, and the epochs a whole number of steps"
        )
    if (epochs := next(lines, None)) is None:
        raise header.error("the file ends after this header")
    years = epochs.years(0, count)
    terms: dict[Key, list[float]] = {}
    for line in lines:
        n, m = line.term(0, signed=True)
        # Some files mark h only by its place after g.
        line.store(terms, (n, -m) if m > 0 and (n, m) in terms else (n, m), line.numbers(2, count))
    return History(header.file_name, np.array(years), _gathered(header, terms, lowest, highest), step)


def _store_cof_row(line: _Line, terms: dict[Key, list[float]]) -> None:
    n, m = line.term(0)
    g, h, g_rate, h_rate = line.numbers(2, 4, more=True)
    line.store(terms, (n, m), [g, g_rate])
    if m:
        line.store(terms, (n, -m), [h, h_rate])


def _wmm(header: _Line, lines: Iterator[_Line]) -> History:
    """The epoch and name; rows of n, m, g, h and their yearly rates; a row of nines."""
    (epoch,) = header.numbers(0, 1, more=True)
    terms: dict[Key, list[float]] = {}
    closed = False
    for line in lines:
        if line.words[0].startswith("99999"):
            closed = True
        elif closed and len(line.words) > 1 and parse_number(line.words[0]) is not None:
            raise line.error("more data follows the closing row of nines; keep one model in a file")
        elif not closed:
            _store_cof_row(line, terms)
    start, rates = _gathered(header, terms)
    if not closed:
        warn(f"{header.path} lacks its closing nines and may be cut short at degree {start.shape[1] - 1}")
    years = np.array([epoch, epoch + _FORECAST_YEARS])
    return History(one_line(header.words[1]), years, np.array([start, start + _FORECAST_YEARS * rates]))


def _geomag(header: _Line, lines: Iterator[_Line]) -> History:
    """Models one after another, each under its name, epoch, three degrees, and first and last year."""
    models: list[tuple[_Line, dict[Key, list[float]]]] = []
    for line in chain([header], lines):
        if parse_number(line.words[0]) is None:
            models.append((line, {}))
        else:
            _store_cof_row(line, models[-1][1])
    years: list[float] = []
    samples = []
    for (line, terms), following in zip_longest(models, models[1:]):
        epoch, degree, rate_degree, _, _, end = line.numbers(1, 6, more=True)
        if years and epoch <= years[-1]:
            raise line.error("the epochs must rise")
        values, rates = _gathered(line, terms, highest=int(degree))
        years.append(epoch)
        samples.append(values)
        if following:  # a model follows its rates up to the next one, and with no rates it runs into that one
            end = math.nextafter(following[0].numbers(1, 1, more=True)[0], 0) if rate_degree else epoch
        if end > epoch:
            years.append(end)
            samples.append(values + (end - epoch) * rates)
    size = max(sample.shape[-1] for sample in samples)
    if len(samples) * size**2 > _SIZE_LIMIT:
        raise header.error(f"the models exceed the limit of {_SIZE_LIMIT:,} coefficients")
    padded = [np.pad(sample, [(0, 0), *[(0, size - sample.shape[-1])] * 2]) for sample in samples]
    return History(header.file_name, np.array(years), np.array(padded))
