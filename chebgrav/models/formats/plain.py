"""Rows of "n m C S" under one line of numbers, or under nothing.

R, GM, σ(GM), N, M, normalization, longitude, latitude     PDS SHADR; Basilisk
R, GM, N, M  or  GM, R, N, M                                pykep; GSFC sha
R, GM, ω, N                                                 pyshtools
GM, R                                                       Tudat
N, GM, R                                                    CHarm
no header                                                   NGA EGM
"""

import re
from dataclasses import replace
from itertools import pairwise

from chebgrav.checks import shown
from chebgrav.models.formats.constants import readings
from chebgrav.models.formats.source import Header, Source, without_remark
from chebgrav.models.formats.terms import Term, real, term, words_of
from chebgrav.text import COMMENT_MARK

_NUMERIC = r"[-+]?\.?\d"
_HEADINGS = r'(?:[nl][\s,;"]+m\b|degree\b)'
_RATE_HEADINGS = rf"\W*{_HEADINGS}.*(dot|rate|trend|drift|/dt)(?![a-z])"


def numeric_row(words: list[str]) -> Term | None:
    return term(words, bare_zonals=True) if re.match(_NUMERIC, words[0]) else None


def _is_row(words: list[str]) -> bool:
    """A header can start with two whole numbers too, but it goes on with a degree where a row has C or S."""
    n, m, *rest = (real(word) for word in [*words, ""][:4])
    if len(words) < 3 or n is None or m is None or not (n.is_integer() and m.is_integer() and 0 <= m <= n):
        return False
    # At order 0, C may be a whole number: 1, or the radius in a file of topography.
    return not any(value and value >= 2 and value.is_integer() for value in rest[m == 0 :])


def _values(line: str) -> list[str]:
    """The words of a line of numbers, without any comment, link or free text after the first two."""
    words = words_of(without_remark(line))
    is_number = [real(word) is not None for word in words]
    first_text = [*is_number, False].index(False)
    is_one_bad_value = len(words) > first_text + 2 and all(is_number[first_text + 1 :])
    return words if first_text < 2 or is_one_bad_value else words[:first_text]


def _empty_cells(line: str) -> int:
    """How many cells are empty before the first value of a line."""
    return len(re.findall("[,;]", re.split(r'[^\s,;"]', line)[0]))


def _header_values(source: Source, line: int, first_row: int) -> list[str]:
    """The values of the header, with 0 for a constant whose cell is empty."""
    text, row = source.whole_lines[line - 1], source.whole_lines[first_row - 1]
    zeros = ["0"] * min(_empty_cells(text) - _empty_cells(row), 2)
    return zeros + _values(re.sub(r"^([^\s,;]+ *[,;])(?= *[,;])", r"\1 0", source.lines[line - 1]))


def _first_numbers(source: Source, not_a_model: str) -> int:
    """The line where the numbers start, under any title or column names."""
    if source.find("pds_version_id"):
        raise source.error(1, "this is a PDS label; give the table that it describes, often named *_sha.tab")
    if magnetic := source.find(r"[\d.]+\s+wmm|[di]grf\d|g/h\s"):
        raise source.error(magnetic, "this is a model of the magnetic field, not of gravity")
    for number, line in enumerate(source.lines, 1):
        words = words_of(without_remark(line))
        numbers = [value for value in map(real, words) if value is not None]
        # Among many words, numbers are the header only if they look like GM and a radius.
        if re.match(_NUMERIC, line) and (
            2 * len(numbers) >= len(words) or any(readings(*pair) for pair in pairwise(numbers[:3]))
        ):
            return number
        # A first row with a fault at its start must not pass for a title.
        if len(words) >= 4 and None not in map(real, words[1:]) and not re.match(COMMENT_MARK, line):
            raise source.error(
                number,
                f"expected a number; got {shown(words[0])}. Unless that is a typing error, {not_a_model}",
            )
    raise source.error(1, not_a_model if any(source.lines) else "the file is empty")


def _constants(source: Source, line: int, pair: list[float]) -> tuple[float | None, float | None]:
    """GM and the radius from a header's two numbers. The user may give what is zero or unclear there."""
    gm, radius = source.given["GM"], source.given["radius"]
    if (gm and radius) or not any(pair):
        return None, None
    if 0 in pair and (given := gm or radius):
        found = [each for each in readings(given, sum(pair)) if each[0] == gm or each[1] == radius]
    else:
        found = readings(*pair)
    if len(found) != 1:
        options = " or ".join(f"GM {gm:.6g} m³/s² with radius {radius:.6g} m" for gm, radius in found)
        cause = f"could mean {options}" if found else "are no plausible GM and radius, in m or km"
        raise source.error(
            line, f"{pair[0]:.9g} and {pair[1]:.9g} {cause}; give gm= and radius= (--gm, --radius)"
        )
    return found[0]


def read_header(source: Source, other_formats: list[str]) -> Header:
    not_a_model = (
        "this is no gravity model in a known format "
        f"({', '.join(other_formats)}, PDS SHADR, NGA EGM, or rows of n m C S)"
    )
    line = _first_numbers(source, not_a_model)
    unnormalized = re.search(r"\bun-?normali[sz]ed", " ".join(source.lines[:line]), re.IGNORECASE)
    header = Header(
        "plain table",
        line - 1,
        numeric_row,
        keyword="",
        anonymous=True,
        normalized=False if unnormalized else None,
    )
    first_row = source.find(_NUMERIC, line)
    words = _header_values(source, line, first_row or line)
    # Two small numbers before text are a first row with a fault, not GM and a radius with a comment.
    is_row = _is_row(words) or bool(
        re.match(r"\d[\s,;]+\d[\s,;]+\S", without_remark(source.lines[line - 1])) and not words[2:]
    )
    for number, text in enumerate(source.lines[: line if is_row else first_row], 1):
        if re.match(_RATE_HEADINGS, text, re.IGNORECASE):
            source.note(number, "columns of rates cannot be read from a plain table; only C and S were used")
    if is_row:
        return header

    if not (first_row and _is_row(words_of(source.lines[first_row - 1]))):
        raise source.error(first_row or line, f"expected a row of n m C S; {not_a_model}")
    headings = source.find(_HEADINGS, line)
    header = replace(header, end=headings if line < headings < first_row else line)
    values = [real(word) or 0.0 for word in words]
    if len(words) == 1:
        return replace(header, degree=source.size(line, "degree", words[0]))

    if len(words) == 3 and words[0].isdigit() and not words[2].isdigit():
        pair, sizes = values[1:], words[:1]
    else:
        # A third number that is no degree is the uncertainty of GM or the rate of spin.
        skip = len(words) > 4 or (len(words) > 2 and not (values[2] >= 1 and values[2].is_integer()))
        pair, sizes = values[:2], words[2 + skip : 4 + skip]
    degree, order = [*(source.size(line, "degree", word) for word in sizes), None, None][:2]
    header = replace(
        header, format="table with a one-line header", anonymous=False, degree=degree, order=order
    )
    if len(words) >= 6:
        state = source.choice(
            line, "the normalization state", words[5].removesuffix(".0"), {"1": True, "0": False}
        )
        if any(values[6:8]):
            raise source.error(line, "the expansion is about a reference longitude or latitude other than 0")
        header = replace(header, format="PDS SHADR", normalized=state)
    gm, radius = _constants(source, line, pair)
    return replace(header, gm=gm, radius=radius)
