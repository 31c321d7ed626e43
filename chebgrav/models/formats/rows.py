"""The rows of a gravity file: read in bulk where they are regular, one by one where they are not."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from chebgrav.checks import shown
from chebgrav.models.formats.source import Header, Source
from chebgrav.models.formats.terms import DEGREE_LIMIT, BadField, Term, blanked, real, words_of
from chebgrav.text import COMMENT_MARK

_FLAW_LIMIT = 1000  # repeated rows, or stray lines
_IDLE_LIMIT = 100_000  # blank and comment lines, beyond three for each row
_TIMED_LIMIT = 2_000_000
_TAIL = 20  # rows that show what the last row should look like
_FIELDS = [("n", "f8"), ("m", "f8"), ("c", "f8"), ("s", "f8")]


def packed(n: Any, m: Any) -> Any:
    """The place of (n, m), as numbers or arrays, in a triangle stored by rows."""
    return n * (n + 1) // 2 + m


def _numbered(source: Source, above: int) -> Iterator[tuple[int, int, str]]:
    """The blocks below line `above`, each after the number of the line above it and its count of lines."""
    for block in source.blocks_after(above):
        count = block.count("\n") + (not block.endswith("\n"))
        yield above, count, block
        above += count


class Rows:
    """The terms of a file up to degree `keep`, in packed triangles. `line` is 0 where a term has no row."""

    def __init__(self, source: Source, header: Header, keep: int) -> None:
        self.c: np.ndarray = np.zeros(0)
        self.s: np.ndarray = np.zeros(0)
        self.line: np.ndarray = np.zeros(0, dtype=np.int64)
        self.timed: list[tuple[int, Term]] = []  # time-variable terms, each with its line
        self.degree = -1  # the highest met, kept or not
        self.last_line = header.end
        self.stopped_early = False

        self._source, self._header, self._keep = source, header, keep
        self._comment = re.compile("|".join(filter(None, [COMMENT_MARK, header.comment])))
        self._closing = re.compile(header.closing or "(?!)")
        self._closed = False
        self._timed_count = 0
        self._widths: Counter[int] = Counter()
        self._first_of_width: dict[int, int] = {}
        self._flaws: dict[str, list[tuple[int, str]]] = {"repeat": [], "stray": []}
        self._read()
        self._check_widths()
        for flaws in filter(None, self._flaws.values()):
            line, remark = flaws[0]
            source.note(line, remark + (f" (and {len(flaws) - 1} more like it)" if flaws[1:] else ""))

    def _read(self) -> None:
        blocks = _numbered(self._source, self._header.end)
        number, tail, last = self._header.end, "", []
        for above, count, block in blocks:
            number, last = above + count, [(above, block)]
            tail = tail[-3000:] + block
            try:
                lowest = self._in_bulk(block, above, count)
            except ValueError:
                lowest = self._one_by_one(block, above, tail)
            if number > _IDLE_LIMIT + 4 * (self._widths.total() + self._timed_count):
                raise self._source.error(number, f"more than {_IDLE_LIMIT:,} lines, the limit, hold no row")
            if self._timed_count > _TIMED_LIMIT:
                raise self._source.error(
                    number, f"more than {_TIMED_LIMIT:,} rows, the limit, vary with time"
                )
            if self._closed:
                break
            if lowest > self._keep and self._is_complete():
                self.stopped_early = True
                break
        if self._header.separate_rates:
            rates = self._header.separate_rates(chain(last, ((above, block) for above, _, block in blocks)))
            self.timed += [(line, term) for line, term in rates if term.n <= self._keep]
        if not (self._closed or self.stopped_early):
            if _is_cut(tail):
                raise self._source.error(self.last_line, "the file ends inside a row; it has been cut short")
            if self._header.closing:
                self._source.note(number, "the closing END line is missing; the file may have been cut short")

    def _is_complete(self) -> bool:
        """Whether every term that is wanted has its row, so that the rest of the file cannot matter."""
        wanted = self.line[packed(2, 0) : packed(self._keep + 1, 0)]
        return not (self._header.late_rates or self.timed) and self.degree > self._keep and bool(wanted.all())

    def _in_bulk(self, block: str, above: int, count: int) -> int:
        """Store a block of valid, static rows and return their lowest degree; ValueError for any other."""
        keyword = self._header.keyword
        lines = blanked(block).replace("d", "e").split("\n")
        keys = [("keyword", "U8")] if keyword else []
        first = next(filter(None, map(str.split, lines)), [])[len(keys) :]
        width = len(first)
        if keyword is None or not 4 <= width <= 12 or None in map(real, first):
            raise ValueError
        # The sigmas are counted but not converted, which would take half as long again.
        layout = np.dtype([*keys, *_FIELDS, ("sigmas", "U1", (width - 4,))])
        rows = np.loadtxt(lines, dtype=layout, comments=None, ndmin=1)
        n, m = rows["n"], rows["m"]
        valid = (m >= 0) & (m <= n) & (n <= DEGREE_LIMIT) & np.isfinite(rows["c"]) & np.isfinite(rows["s"])
        valid &= (n == np.floor(n)) & (m == np.floor(m))
        if not valid.all() or (keyword and (rows["keyword"] != keyword).any()):
            raise ValueError
        places = np.arange(count) if len(rows) == count else np.flatnonzero([bool(x.strip()) for x in lines])
        self._count_width(width, above + 1, len(rows))
        return self._store(rows, above + 1 + places)

    def _one_by_one(self, block: str, above: int, tail: str) -> int:
        static, numbers = [], []
        for number, line in enumerate(block.split("\n"), above + 1):
            if not (words := line and words_of(line)):
                continue
            try:
                term = self._header.parse(words)
            except BadField as fault:
                last = not tail.endswith("\n") and number == above + 1 + block.count("\n")
                cause = f"{fault}; the file ends here and may have been cut short" if last else str(fault)
                raise self._source.error(number, cause) from None
            if term is None:
                self._other_line(number, words)
                if self._closed:
                    break
            elif term.kind == "static":
                self._count_width(term.columns, number, 1)
                static.append(term[:4])
                numbers.append(number)
            else:
                self.last_line = number
                self._timed_count += 1
                if term.kind == "value":
                    self.degree = max(self.degree, term.n)
                if term.n <= self._keep:
                    self.timed.append((number, term))
        return self._store(np.array(static, dtype=_FIELDS), np.array(numbers)) if static else 0

    def _other_line(self, number: int, words: list[str]) -> None:
        text = " ".join(words)
        if self._closing.match(text):
            self._closed = True
        elif not self._comment.match(text):
            if sum(real(word) is not None for word in words) >= 3:
                raise self._source.error(number, f"{shown(words[0])} starts no row of {self._header.format}")
            self._flaw("stray", number, f"the text {shown(text)} is no row and was skipped")

    def _flaw(self, kind: str, line: int, remark: str) -> None:
        self._flaws[kind].append((line, remark))
        if len(self._flaws[kind]) > _FLAW_LIMIT:
            raise self._source.error(
                line, f"more than {_FLAW_LIMIT} lines, the limit, are repeated rows or stray text"
            )

    def _store(self, rows: np.ndarray, lines: np.ndarray) -> int:
        lowest = int(rows["n"].min())
        self.degree = max(self.degree, int(rows["n"].max()))
        self.last_line = max(self.last_line, int(lines[-1]))
        kept = rows["n"] <= self._keep
        rows, lines = rows[kept], lines[kept]
        self.reserve(min(self.degree, self._keep))

        places = packed(rows["n"], rows["m"]).astype(np.int64)
        _, first = np.unique(places, return_index=True)
        new = first[self.line[places[first]] == 0]
        self.c[places[new]], self.s[places[new]] = rows["c"][new], rows["s"][new]
        self.line[places[new]] = lines[new]
        for again in np.flatnonzero(self.line[places] != lines):
            row, place = rows[again], places[again]
            remark = f"the term ({row['n']:.0f}, {row['m']:.0f}) is also on line {self.line[place]}"
            if (row["c"], row["s"]) != (self.c[place], self.s[place]):
                raise self._source.error(lines[again], f"{remark}, with other values")
            self._flaw("repeat", lines[again], f"{remark}, with the same values")
        return lowest

    def reserve(self, degree: int) -> None:
        """Make room for the terms up to `degree`."""
        if (needed := packed(degree + 1, 0)) > len(self.line):
            more = (0, max(needed, 2 * len(self.line)) - len(self.line))
            self.c, self.s, self.line = (np.pad(part, more) for part in (self.c, self.s, self.line))

    def _count_width(self, width: int, line: int, rows: int) -> None:
        self._widths[width] += rows
        self._first_of_width.setdefault(width, line)

    def _check_widths(self) -> None:
        """Sigmas and dates come in pairs. One value more or less means that C and S may have moved."""
        widths = [width for width, _ in self._widths.most_common()]
        for width in widths[1:]:
            line = self._first_of_width[width]
            remark = f"the row has {width} numbers where others have {widths[0]}"
            if (width - widths[0]) % 2:
                raise self._source.error(line, f"{remark}; one has been lost or split")
            if not self._header.declared_gravity:
                self._source.note(line, f"{remark}; C and S were taken from the usual places")


def _is_cut(tail: str) -> bool:
    """Whether the last row stops short, judged by the rows like it. A number cut short is still a number."""
    rows = [words for words in map(words_of, tail.rstrip().split("\n")[-_TAIL:]) if words]
    if not rows or len(rows[-1]) < 3 or (value := real(rows[-1][-1])) is None:
        return False
    *earlier, last = rows
    numeric = real(last[0]) is not None
    alike = [words for words in earlier if (real(words[0]) is not None if numeric else words[0] == last[0])]
    unfinished = not tail[-1].isspace()
    if unfinished and alike and all(len(words) > len(last) for words in alike):
        return True
    column = [words[-1] for words in alike if len(words) == len(last)]
    # Without the end of its exponent, a number dwarfs the others in its column.
    others = [word for word in column if real(word)] or last[-2:-1] * (len(last) + numeric == 5)
    small = all(re.search("[ed]-", word) and abs(real(word) or 0) < abs(value) / 100 for word in others)
    if (
        others
        and small
        and re.fullmatch(r"[-+]?[0-9]?(\.[0-9]*)?([ed]-0*[01])?", last[-1])
        and abs(value) >= 0.01
    ):
        return unfinished or len(column) >= 2
    # In a column of fixed width, it is shorter than the rest.
    lengths = {len(word.partition(".")[2]) for word in column}
    return unfinished and len(lengths) == 1 and len(last[-1].partition(".")[2]) < max(lengths) >= 8
