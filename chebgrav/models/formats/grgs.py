"""GRGS: six header lines, then rows in fixed columns, where DOT after the order marks a yearly rate."""

import re
from functools import partial

from chebgrav.checks import shown
from chebgrav.models.formats.source import Header, Source
from chebgrav.models.formats.terms import BadField, Term, split_degree_order, term

NAME = "GRGS"

_LABELS = r"ae\s+1/f\s+gm\b"
# The four constants touch, so an exponent must be taken to have two digits.
_CONSTANT = re.compile(r"[-+]?\d*\.\d+(?:[ed][-+]\d\d)?", re.IGNORECASE)
_ROW = r"\d+(\s+\d|\d{5})"


def recognises(source: Source) -> bool:
    return bool(source.find(_LABELS))


def read_header(source: Source) -> Header:
    labels = source.find(_LABELS)
    line = source.find(r"[^#]", labels) or labels
    constants = _CONSTANT.findall(text := source.lines[line - 1])
    if len(constants) != 4 or _CONSTANT.sub("", text).strip():
        raise source.error(line, f"expected the four numbers AE, 1/F, GM and OMEGA; got {shown(text)}")
    end = (source.find(_ROW, line) or len(source.lines) + 1) - 1
    if not source.find(r"field\b"):
        source.note(1, "the title does not start with FIELD, as that of a GRGS file does")

    reference = degree = None
    for number, text in enumerate(source.lines[line:end], line + 1):
        if match := re.match(r"reference\s+date\s*:\s*(\d{4}(\.\d*)?)$", text, re.IGNORECASE):
            reference = float(match[1]) if float(match[1]) >= 1 else None
        elif match := re.match(r"maximal\s+degree\s*:\s*(\S+)", text, re.IGNORECASE):
            degree = source.size(number, "degree", match[1])
        elif text and not re.match(r"l\s+m\s|#", text, re.IGNORECASE):
            source.note(number, f"the text {shown(text)} is no part of a GRGS header and was skipped")
    return Header(
        NAME,
        end,
        partial(_parse, reference),
        late_rates=True,
        gm=source.constant(line, "GM", constants[2]),
        radius=source.constant(line, "AE", constants[0]),
        degree=degree,
        normalized=True,
    )


def _parse(reference: float | None, words: list[str]) -> Term | None:
    if not words[0][0].isdigit():
        return None
    text = " ".join(words)
    found = term(split_degree_order(text.replace("dot", " ", 1).split()))
    if "dot" not in text:
        return found
    if reference is None:
        raise BadField("a DOT row needs a REFERENCE DATE in the header")
    return found._replace(kind="rate", start=reference)
