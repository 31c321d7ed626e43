"""A gravity file opened for reading, and what each format's reader says about it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.models.formats.terms import BadField, Term, positive, real, whole
from chebgrav.text import PathLike, line_error, read_blocks

SIZE_LIMIT = 3_000_000_000  # bytes: a model at the degree limit, with its sigmas
HEADER_LIMIT = 2000  # lines

# After a word such as "radius" or "order", these show a sentence of free text and not a key with its value.
SENTENCE = r"(?:of|and|for|in|by|to)\s"
_REMARK = re.compile(r"\s*(?:[#!%(]|//|\b[a-z]+://|\bwww\.|\bdoi:).*", re.IGNORECASE)
_TYPESET = str.maketrans("−–\xa0\u202f\u200b", "--   ")
_DECIMAL_COMMA_ROW = re.compile(
    r'^[ \t"]*(?:[a-z]\w*[ \t;"]+)?\d+[ \t;"]+\d+[ \t;"]+[-+]?\d*,\d', re.M | re.I
)


def _plain(block: str) -> str:
    """Undo what word processors and spreadsheets do to numbers."""
    block = block if block.isascii() else block.translate(_TYPESET)
    if ";" in block:  # between semicolons, a comma marks decimals
        block = re.sub(r"(?m)(?:^|(?<=;))( *[-+]?\d+),(?=\d[-+\deE]* *(?:;|$))", r"\1.", block)
    return re.sub(r'"([-+]?\d*),(\d[-+\deE]*)"', r"\1.\2", block) if '"' in block else block


def without_remark(text: str) -> str:
    """A header's line or value, up to any comment or link."""
    return _REMARK.sub("", text, count=1)


def first_word(value: str) -> str:
    """A header's value without the unit, comment or link that may follow it."""
    return "".join(without_remark(value).split()[:1])


Blocks = Iterable[tuple[int, str]]  # pieces of a file, each after the number of the line above it


@dataclass(frozen=True)
class Header:
    """What a file says before its rows, and how to read them."""

    format: str  # its name, as `chebgrav info` and errors give it
    end: int  # the number of the header's last line
    parse: Callable[[list[str]], Term | None]  # a row's words to its term; None for a line that is no row
    keyword: str | None = None  # what starts a plain row of numbers, if such rows can be read in bulk
    comment: str = ""  # pattern of the format's own comment lines
    closing: str = ""  # pattern of the line that must end the rows
    late_rates: bool = False  # whether a later row can add a rate to a term that has been read
    # For rates that stand apart from the rows: finds them, with their lines, given the end of the file.
    separate_rates: Callable[[Blocks], list[tuple[int, Term]]] | None = None
    declared_gravity: bool = False  # whether the format itself rules out topography and the like
    anonymous: bool = False  # whether only the coefficients can tell which model this is
    is_monthly: bool = False  # whether it is one of GRACE's fields for a single month
    gm: float | None = None  # m³/s²
    radius: float | None = None  # m
    degree: int | None = None
    order: int | None = None
    normalized: bool | None = None  # None where the file does not say
    name: str = ""
    tide_system: str = "unknown"


class Source:
    """The top of a file as `lines`, the rest as a stream, and the warnings to give once it is read.

    `given` holds the "GM" and the "radius" that the user gives in place of the file's, or None for each.
    """

    def __init__(self, path: PathLike, gm: float | None, radius: float | None) -> None:
        self.path = path
        self.given = {"GM": gm, "radius": radius}
        self.notes: list[str] = []
        self._stream = read_blocks(path, SIZE_LIMIT)
        blocks = map(_plain, self._stream)
        self._top = "".join(islice(blocks, 2))
        self._rest: Iterator[str] = blocks
        if _DECIMAL_COMMA_ROW.search(self._top, 0, 50_000):
            self._top = re.sub(r",(?=\d)", ".", self._top)
            self._rest = (block.replace(",", ".") for block in blocks)
        self.whole_lines = self._top.removesuffix("\n").split("\n", HEADER_LIMIT)[:HEADER_LIMIT]
        self.lines = [line.strip(' \t,;"') for line in self.whole_lines]

    def close(self) -> None:
        self._stream.close()

    def blocks_after(self, line: int) -> Iterator[str]:
        return chain(filter(None, self._top.split("\n", line)[line:]), self._rest)

    def find(self, pattern: str, after: int = 0) -> int:
        """The number of the first line past line `after` that starts with `pattern`, in any case; or 0."""
        match = re.compile(pattern, re.IGNORECASE).match
        return next((number for number, line in enumerate(self.lines[after:], after + 1) if match(line)), 0)

    def error(self, line: int, cause: str) -> ChebgravError:
        return line_error(self.path, line, cause)

    def note(self, line: int, remark: str) -> None:
        """Keep a warning, which is given only if the whole file proves readable."""
        self.notes.append(str(self.error(line, remark)))

    def constant(self, line: int, name: Literal["GM", "radius"], word: str) -> float | None:
        """A header's GM or radius; None if it is blank or zero, or if the user gives another."""
        if self.given[name] or not word or real(word.lower()) == 0:
            return None
        try:
            return positive(name, word)
        except BadField as fault:
            raise self.error(line, f"{fault}; mend it, or give {name.lower()}= (--{name.lower()})") from None

    def size(self, line: int, name: str, word: str) -> int:
        """A header's degree or order."""
        try:
            return whole(name, word)
        except BadField as fault:
            raise self.error(line, str(fault)) from None

    def choice(self, line: int, name: str, word: str, meanings: dict[str, bool]) -> bool:
        """A header's yes or no, where a guess would give another field."""
        if word not in meanings:
            raise self.error(line, f"{name} is {shown(word)}; it must be one of {', '.join(meanings)}")
        return meanings[word]
