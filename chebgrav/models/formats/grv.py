"""STK .grv: `Key value` lines and Begin/End blocks, of which one holds the coefficients.

A SecularVariations block, above or below that one, gives yearly rates that count from a Julian date:

    RefEpochTDT 2451545.0
    LinearRate Cos 2 0 1.16e-11
"""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import chain

from chebgrav.checks import shown
from chebgrav.dates import decimal_year
from chebgrav.models.formats.plain import numeric_row
from chebgrav.models.formats.source import SENTENCE, Blocks, Header, Source, first_word, without_remark
from chebgrav.models.formats.terms import BadField, Term, real, term, words_of

NAME = "STK grv"

_BEGIN = r"begin\s+coefficients"
_ANSWERS = {"yes": True, "no": False, "true": True, "false": False}
_RATES = "secularvariations"


def recognises(source: Source) -> bool:
    return bool(source.find(rf"stk\.v\.|{_BEGIN}"))


def read_header(source: Source) -> Header:
    end = source.find(_BEGIN)
    if not end:
        raise source.error(len(source.lines), "the STK file has no Begin Coefficients line")
    entries = {}
    for number, line in enumerate(source.lines[:end], 1):
        key, value = [*line.partition("#")[0].split(None, 1), "", ""][:2]
        if not re.match(SENTENCE, value):
            entries[key.lower()] = number, key, value.strip() if key.lower() == "model" else first_word(value)

    def answer(key: str) -> bool | None:
        if key not in entries:
            return None
        line, name, value = entries[key]
        return source.choice(line, name, value.lower(), _ANSWERS)

    (gm_line, _, gm), (radius_line, _, radius) = (entries.get(k, (end, k, "")) for k in ("gm", "refdistance"))
    degree, order = (source.size(*entries[k]) if k in entries else None for k in ("degree", "order"))
    return Header(
        NAME,
        end,
        numeric_row,
        keyword="",
        closing=r"end\b",
        separate_rates=partial(_rates, source, end),
        gm=source.constant(gm_line, "GM", gm),
        radius=source.constant(radius_line, "radius", radius),
        degree=degree,
        order=order,
        normalized=answer("normalized"),
        name=entries["model"][2] if "model" in entries else "",
        tide_system={True: "zero_tide", False: "tide_free", None: "unknown"}[answer("includespermtide")],
    )


def _rate_lines(source: Source, blocks: Blocks) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line inside a SecularVariations block."""
    begin = 0
    for above, block in blocks:
        if not (begin or _RATES in block.lower()):
            continue
        for number, line in enumerate(block.split("\n"), above + 1):
            words = words_of(without_remark(line))
            if words[:2] == ["begin", _RATES]:
                begin = number
            elif words[:1] == ["end"]:
                begin = 0
            elif begin and words:
                yield number, words
    if begin:
        raise source.error(begin, "the SecularVariations block has no End; the file may have been cut short")


def _reference_year(word: str) -> float:
    julian = real(word)
    if julian is None or not 2.1e6 < julian < 5e6:
        raise BadField(f"RefEpochTDT must be a Julian date such as 2451545.0; got {shown(word)}")
    return decimal_year(datetime(2000, 1, 1, 12) + timedelta(days=julian - 2451545))


def _rates(source: Source, end: int, rest: Blocks) -> list[tuple[int, Term]]:
    reference = None
    rates: dict[tuple[int, int], tuple[int, Term]] = {}
    lines: dict[object, int] = {}  # where the date, and each rate, is given
    for line, words in _rate_lines(source, chain([(0, "\n".join(source.lines[:end]))], rest)):
        try:
            match words:
                case ["refepochtdt", date]:
                    reference, key = _reference_year(date), "RefEpochTDT"
                case ["linearrate", "cos" | "sin" as part, n, m, rate]:
                    new = term([n, m, rate, "0"] if part == "cos" else [n, m, "0", rate])
                    first, old = rates.get(new[:2], (line, Term(new.n, new.m, 0.0, 0.0, kind="rate")))
                    rates[new[:2]] = first, old._replace(c=old.c + new.c, s=old.s + new.s)
                    key = f"the {part} rate of ({new.n}, {new.m})"
                case _:
                    raise BadField(
                        "expected 'RefEpochTDT date' or 'LinearRate Cos|Sin degree order rate'; "
                        f"got {shown(' '.join(words))}"
                    )
        except BadField as fault:
            raise source.error(line, str(fault)) from None
        if lines.setdefault(key, line) != line:
            raise source.error(line, f"{key} is also on line {lines[key]}")
    if rates and reference is None:
        raise source.error(min(lines.values()), "the rates have no RefEpochTDT to count from")
    return [(line, rate._replace(start=reference)) for line, rate in rates.values()]
