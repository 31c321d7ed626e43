"""Numbers as people write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import orjson
from numpy.typing import NDArray

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{groups}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, groups in ((".", ","), (",", "."))
}
_SPELLINGS = str.maketrans("−–’\xa0\u202f\u2009dDE", "--'   eee")
_ONES = str.maketrans("023456789\1", "1111111110")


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


def _floats(joined: str) -> NDArray[np.float64]:
    """The numbers in texts of digits, signs, points and exponents that are joined by zero bytes."""
    # Most files write numbers as JSON does, and orjson reads those several times as fast as Python.
    with suppress(orjson.JSONDecodeError):
        return np.array(orjson.loads("[" + (joined.replace("\0", ",") or "null") + "]"), float)
    return np.array([text or "nan" for text in joined.split("\0")], float)


def plain_numbers(texts: Sequence[str], decimal: str) -> NDArray[np.float64]:
    """As `parse_number` for many texts, but quicker. It gives nan for any text that it cannot vouch for."""
    joined = "\0".join(texts)
    plain = joined.replace("−", "-").replace("D", "e").replace("d", "e").replace(decimal, ".")
    if plain.encode().translate(None, b"\x000123456789+-.eE") or (decimal == "," and "." in joined):
        return np.full(len(texts), np.nan)
    try:
        values = _floats(plain)
    except ValueError:
        return np.full(len(texts), np.nan)
    return np.where(np.isinf(values), np.nan, values)


def _patterns(joined: str) -> set[str]:
    """The few forms of many numbers: each digit becomes 1, except a leading zero, which groups never have."""
    for start in "\0-+−–'":
        joined = joined.replace(f"{start}0", f"{start}\1")
    return set(joined.translate(_ONES).split("\0"))


class DecimalMark:
    """What the cells of a file have shown of its decimal mark so far.

    usual: the mark to take if the only commas are those of numbers such as 1,234; empty to refuse them.
    """

    def __init__(self, usual: str) -> None:
        self._usual = usual
        self._certain: set[str] = set()  # the marks of numbers such as 1,5
        self._doubtful: set[str] = set()  # those of numbers such as 1,234, where they may group digits

    def learn(self, cells: Sequence[str]) -> None:
        joined = "\0" + "\0".join(cells)
        if "," not in joined and ("." in self._certain or "." not in joined):
            return
        for text in _patterns(joined):
            for mark, other in ".,", ",.":
                if mark in text and parse_number(text, mark) is not None:
                    (self._certain if parse_number(text, other) is None else self._doubtful).add(mark)
                elif mark in text and "," not in text and parse_number(text, other) is not None:
                    self._doubtful.add(mark)  # 1.234.567 is a number only beside decimal commas

    @property
    def mark(self) -> str:
        """The decimal mark, or an empty text if there are both or the commas stay in doubt."""
        if self._certain:
            return "" if len(self._certain) == 2 else min(self._certain)
        return self._usual if "," in self._doubtful else "."

    @property
    def settled(self) -> bool:
        """Whether the numbers so far can be read without looking at later ones."""
        return bool(self._certain or not self._doubtful)

    @property
    def relied_on(self) -> bool:
        """Whether some number so far would be read otherwise, or refused, in a file that has both marks."""
        return len(self._certain) == 1 and bool(self._doubtful) and "," in self._doubtful | self._certain
