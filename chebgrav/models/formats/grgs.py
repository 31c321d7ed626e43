"""GRGS, or GINS: six header lines, then rows in fixed columns.

The header is two comments, the constants, the reference date, the degree and one more comment. Three letters
after a row's order mark a term that varies with time.
"""

import re
from functools import partial
from typing import Any

from chebgrav.checks import shown
from chebgrav.models.formats.source import Header, Source, without_remark
from chebgrav.models.formats.terms import BadField, Term, split_degree_order, term, year
from chebgrav.text import COMMENT_MARK

NAME = "GRGS"

_LABELS = r"ae\s+1/f\s+gm\b"
# The four constants touch, so an exponent must be taken to have two digits.
_CONSTANT = re.compile(r"[-+]?\d*\.\d+(?:[ed][-+]\d\d)?|(?<!\S)0\.?(?!\S)", re.IGNORECASE)
_DATE, _DEGREE = r"reference\s+date", r"maxim\w+\s+degree"
_LABELLED = r"[^\W\d][^\d:]*:?\s*(\d\S*)"  # a number after its label, which may be in any words
# A line with three exponents is a row too, so that a fault at its start does not make it a comment.
_ROW = r"\d+(\s+\d|\d{5}).*\.\d|(?!#)(?>.*?\d[ed][-+]\d){3}"
_TIMED: dict[str, dict[str, Any]] = {
    "dot": {"kind": "rate"},
    "s1a": {"kind": "sin", "period": 1.0},
    "c1a": {"kind": "cos", "period": 1.0},
    "s2a": {"kind": "sin", "period": 0.5},
    "c2a": {"kind": "cos", "period": 0.5},
    "sum": {"kind": "offset", "until": year("20041224")},  # the format's date for the Sumatra earthquake
}
_MARK = re.compile(rf"[\d ]+({'|'.join(_TIMED)})")


def _constants(text: str) -> list[str]:
    """AE, 1/F, GM and OMEGA, if the line holds just those."""
    constants = _CONSTANT.findall(text := without_remark(text))
    return constants if len(constants) == 4 and not _CONSTANT.sub("", text).strip() else []


def _next_line(source: Source, line: int) -> int:
    return source.find(rf"(?!{COMMENT_MARK}).", line)


def _constants_line(source: Source) -> int:
    """The line of the constants, known by the labels above it or by the date and the degree below; or 0."""
    labels = source.find(_LABELS)
    for line, text in enumerate(source.lines[labels : source.find(_DATE) or labels + 20], labels + 1):
        if _constants(text):
            date = _next_line(source, line)
            below = source.lines[date - 1], source.lines[_next_line(source, date) - 1]
            if labels or (date and all(re.match(_LABELLED, each) for each in below)):
                return line
    return labels and (_next_line(source, labels) or labels)


def recognises(source: Source) -> bool:
    return bool(_constants_line(source))


def read_header(source: Source) -> Header:
    line = _constants_line(source)
    radius, _, gm, _ = _constants(text := source.lines[line - 1]) or [""] * 4
    if not (gm or all(source.given.values())):
        raise source.error(
            line,
            f"expected the four numbers AE, 1/F, GM and OMEGA; got {shown(text)}; mend the line, or give gm= "
            "and radius= (--gm, --radius)",
        )
    end = (source.find(_ROW, line) or len(source.lines) + 1) - 1

    def entry(label: str, after: int) -> tuple[int, str]:
        """The line with this label, or else the one in its place, and the number on it."""
        number = source.find(label, line) or _next_line(source, after)
        match = re.match(_LABELLED, source.lines[number - 1]) if 0 < number <= end else None
        return (number, match[1]) if match else (after, "")

    date_line, date = entry(_DATE, line)
    degree_line, degree = entry(_DEGREE, date_line)
    reference = float(date) if re.fullmatch(r"[12]\d{3}(\.\d*)?", date) else None
    tide = re.search(
        r"tide convention\W*(tide.free|zero.tide|mean.tide)", " ".join(source.lines[:end]).lower()
    )
    return Header(
        NAME,
        end,
        partial(_parse, reference),
        late_rates=True,
        gm=source.constant(line, "GM", gm),
        radius=source.constant(line, "radius", radius),
        degree=source.size(degree_line, "degree", degree) if degree else None,
        normalized=True,
        tide_system=f"{tide[1][:4]}_{tide[1][5:]}" if tide else "unknown",
    )


def _parse(reference: float | None, words: list[str]) -> Term | None:
    if not words[0][0].isdigit():
        return None
    if not (mark := _MARK.match(text := " ".join(words))):
        return term(split_degree_order(words))
    found = term(split_degree_order(text.replace(mark[1], " ", 1).split()))
    if reference is None:
        raise BadField(f"a {mark[1].upper()} row needs a REFERENCE DATE in the header")
    return found._replace(start=reference, **_TIMED[mark[1]])
