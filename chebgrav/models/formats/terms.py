"""One row of a gravity file: its words, its numbers and the term that they give."""

import math
import re
from typing import NamedTuple

from chebgrav.checks import shown
from chebgrav.dates import stamp_year

DEGREE_LIMIT = 6000

_RUN_TOGETHER = re.compile(r"(?<=[0-9.])(?=-[0-9]*\.)")  # fixed columns leave no blank before a minus sign
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[-+][0-9]{3}$)")  # Fortran drops the E of a three-digit exponent
DATE = re.compile(r"[0-9]{8}(\.[0-9]{0,4})?")


class BadField(Exception):
    """A fault in a row or header value. Whoever catches it knows the file and line."""


class Term(NamedTuple):
    """A pair of coefficients. Times are decimal years."""

    n: int
    m: int
    c: float
    s: float
    columns: int = 0  # how many numbers the row has, where rows should agree in that
    kind: str = "static"  # or "value" at `start`, "rate" per year, "cos" or "sin" with a `period`, "offset"
    start: float | None = None  # None takes the start of the term's "value" row
    stop: float | None = None  # None if valid at all times
    period: float = 0.0
    until: float = math.inf  # when an "offset" ends


def blanked(text: str) -> str:
    """Lower-case text in which blanks stand for every delimiter."""
    return text.lower().replace(",", " ").replace(";", " ").replace('"', " ")


def words_of(line: str) -> list[str]:
    return _RUN_TOGETHER.sub(" ", blanked(line)).split()


def real(word: str) -> float | None:
    """The finite number in a lower-case word, if it is one."""
    if "_" in word or not word.isascii():
        return None
    try:
        value = float(word.replace("d", "e"))
    except ValueError:
        spelled = _BARE_EXPONENT.sub("e", word)
        return None if spelled == word else real(spelled)
    return value if math.isfinite(value) else None


def positive(name: str, word: str) -> float:
    value = real(word.lower())
    if value is None or value <= 0:
        raise BadField(f"{name} must be a number above 0; got {shown(word)}")
    return value


def whole(name: str, word: str) -> int:
    """A degree or an order."""
    value = real(word)
    if value is None or value < 0 or value != int(value):
        raise BadField(f"the {name} must be a whole number, 0 or more; got {shown(word)}")
    if value > DEGREE_LIMIT:
        raise BadField(f"{name} {value:.0f} is past the limit of {DEGREE_LIMIT}")
    return int(value)


def year(word: str) -> float:
    """The decimal year of yyyymmdd or yyyymmdd.hhmm."""
    value = stamp_year(word) if DATE.fullmatch(word) else None
    if value is None:
        raise BadField(f"{shown(word)} is not a date of the form yyyymmdd or yyyymmdd.hhmm")
    return value


def split_degree_order(words: list[str]) -> list[str]:
    """Separate a degree and an order that fill their three columns each, as in 120100."""
    if words and len(words[0]) == 6 and words[0].isdigit():
        return [words[0][:3], words[0][3:], *words[1:]]
    return words


def term(words: list[str], *, bare_zonals: bool = False) -> Term:
    """The term of "n m C S ...". With `bare_zonals`, S may be left out at order 0."""
    if bare_zonals and len(words) == 3 and real(words[1]) == 0:
        words = [*words, "0"]
    if len(words) < 4:
        raise BadField(f"the row is incomplete: it has {len(words)} of the 4 values degree, order, C and S")
    n, m = whole("degree", words[0]), whole("order", words[1])
    if m > n:
        raise BadField(f"order {m} is above degree {n}")
    c, s = real(words[2]), real(words[3])
    if c is None or s is None:
        name, word = ("C", words[2]) if c is None else ("S", words[3])
        raise BadField(f"{name}({n}, {m}) must be a finite number; got {shown(word)}")
    columns = 4
    while columns < len(words) and real(words[columns]) is not None:
        columns += 1
    return Term(n, m, c, s, columns)
