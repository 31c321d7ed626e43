"""ICGEM 1.0 and 2.0: free text, `key value` lines up to end_of_head, then rows that start with their kind."""

import re
from functools import partial

from chebgrav.checks import shown
from chebgrav.models.formats.source import SENTENCE, Header, Source, first_word, without_remark
from chebgrav.models.formats.terms import DATE, BadField, Term, positive, term, year
from chebgrav.models.model import TIDE_SYSTEMS

NAME = "ICGEM"

_KINDS = {"gfct": "value", "trnd": "rate", "dot": "rate", "acos": "cos", "asin": "sin"}
_ROW = r'(gfct?|trnd|dot|acos|asin)[\s,;"]+\d+[\s,;"]+\d'
_KEY = re.compile(
    r"(?:\w+_(?=gravity_constant))?(product_type|modelname|gravity_constant|radius|max_degree|max_order"
    r'|errors|norm|tide_system|format)(?:[\s:=,;"]+(.*))?',
    re.IGNORECASE,
)
_SURE_KEY = r"begin_of_head|(product_type|modelname|\w*gravity_constant|max_degree)\b"
_NORMS = {"fully_normalized": True, "unnormalized": False}
_ERRORS = ("no", "formal", "calibrated", "calibrated_and_formal")


def recognises(source: Source) -> bool:
    return bool(source.find(rf"end_of_head|product_type\s|{_ROW}"))


def _entries(source: Source, end: int) -> dict[str, tuple[int, str]]:
    """The header's keys, each with its line and value."""
    begin = source.find("begin_of_head")
    if 0 < (second := source.find("begin_of_head", begin)) < end:
        source.note(second, "begin_of_head appears twice")
    sure = begin or source.find(_SURE_KEY)
    entries: dict[str, tuple[int, str]] = {}
    for number in range(begin + 1, end + 1):
        if not (match := _KEY.fullmatch(source.lines[number - 1])):
            continue
        key, value = match[1].lower(), match[2] or ""
        # Sentences of the free text can start with such words as "radius" or "errors".
        if (number < sure and len(without_remark(value).split()) != 1) or re.match(SENTENCE, value):
            continue
        line, earlier = entries.get(key, (0, value))
        if line >= sure and earlier != value:
            source.note(number, f"{key} is also on line {line}, with another value; the later one is used")
        entries[key] = number, value
    return entries


def _keyword(value: str) -> str:
    """A value such as "zero tide" or "calibrated (factor 2)" as the format spells it."""
    return "_".join(re.findall(r"[a-z0-9.]+", without_remark(value).lower())).replace("ised", "ized")


def read_header(source: Source) -> Header:
    end, first_row = source.find("end_of_head"), source.find(_ROW)
    if not end:
        if not first_row:
            raise source.error(len(source.lines), "the ICGEM header has no end_of_head, and no rows follow")
        end = first_row - 1
        source.note(first_row, "end_of_head is missing; the rows were read from here")
    entries = _entries(source, end)

    def keyword(key: str, default: str) -> tuple[int, str]:
        line, value = entries.get(key, (end, default))
        return line, _keyword(value)

    line, product = keyword("product_type", "gravity_field")
    if product != "gravity_field":
        raise source.error(line, f"product_type is {shown(product)}; only a gravity_field can be used")
    line, version = keyword("format", "icgem1.0")
    second_version = source.choice(
        line, "format", version.replace("_", ""), {"icgem1.0": False, "icgem2.0": True}
    )
    line, norm = keyword("norm", "fully_normalized")
    normalized = source.choice(line, "norm", "fully_normalized" if norm == "normalized" else norm, _NORMS)
    line, errors = keyword("errors", "no")
    if not errors.startswith(_ERRORS):
        source.note(line, f"errors is {shown(errors)}, not one of {', '.join(_ERRORS)}; sigmas are not used")
    line, tide_system = keyword("tide_system", "unknown")
    if tide_system not in TIDE_SYSTEMS:
        source.note(line, f"tide_system is {shown(tide_system)}, which is read as unknown")
        tide_system = "unknown"

    (gm_line, gm), (radius_line, radius) = (entries.get(k, (end, "")) for k in ("gravity_constant", "radius"))
    degree, order = (
        source.size(entries[k][0], k, first_word(entries[k][1])) if k in entries else None
        for k in ("max_degree", "max_order")
    )
    return Header(
        "ICGEM 2.0" if second_version else "ICGEM 1.0",
        end,
        partial(_parse, second_version),
        keyword="gfc",
        late_rates=second_version,
        declared_gravity=True,
        gm=source.constant(gm_line, "GM", first_word(gm)),
        radius=source.constant(radius_line, "radius", first_word(radius)),
        degree=degree,
        order=order,
        normalized=normalized,
        name=entries.get("modelname", (0, ""))[1],
        tide_system=tide_system,
    )


def _parse(second_version: bool, words: list[str]) -> Term | None:
    if words[0] == "gfc":
        return term(words[1:])
    if (kind := _KINDS.get(words[0])) is None:
        return None
    found = term(words[1:])
    # After C and S come the sigmas, in pairs; then the dates; then the period.
    rest = words[5 : found.columns + 1]
    period = 0.0
    if kind in ("cos", "sin"):
        if len(rest) % 2 == 0:
            raise BadField(f"the {words[0]} row must end with its period in years")
        period = positive("the period", rest.pop())
    dates: list[float] = []
    while rest and DATE.fullmatch(rest[-1]):
        dates.insert(0, year(rest.pop()))
    if len(rest) % 2:
        raise BadField(f"the row ends with {shown(rest[-1])}, which is no date (yyyymmdd) or pair of sigmas")
    if len(dates) > 2 or (second_version and len(dates) < 2):
        raise BadField(f"the {words[0]} row must give two dates, t0 and t1; it gives {len(dates)}")
    if kind == "value" and not dates:
        raise BadField("the gfct row has no reference date (yyyymmdd)")
    if len(dates) == 2 and dates[0] >= dates[1]:
        raise BadField("the row's span of time ends before it starts")
    start, stop = [*dates, None, None][:2]
    return found._replace(kind=kind, start=start, stop=stop, period=period)
