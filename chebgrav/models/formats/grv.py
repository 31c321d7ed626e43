"""STK .grv: `Key value` lines and Begin/End blocks, of which one holds the coefficients."""

from chebgrav.models.formats.plain import numeric_row
from chebgrav.models.formats.source import Header, Source

NAME = "STK grv"

_BEGIN = r"begin\s+coefficients"
_ANSWERS = {"yes": True, "no": False, "true": True, "false": False}


def recognises(source: Source) -> bool:
    return bool(source.find(rf"stk\.v\.|{_BEGIN}"))


def read_header(source: Source) -> Header:
    end = source.find(_BEGIN)
    if not end:
        raise source.error(len(source.lines), "the STK file has no Begin Coefficients line")
    entries = {}
    for number, line in enumerate(source.lines[:end], 1):
        key, *value = line.partition("#")[0].split(None, 1) or [""]
        entries[key.lower()] = number, key, "".join(value).strip()

    def answer(key: str) -> bool | None:
        if key not in entries:
            return None
        line, name, value = entries[key]
        return source.choice(line, name, value.lower(), _ANSWERS)

    gm, radius = (source.constant(*entries[k]) if k in entries else None for k in ("gm", "refdistance"))
    degree, order = (source.size(*entries[k]) if k in entries else None for k in ("degree", "order"))
    return Header(
        NAME,
        end,
        numeric_row,
        keyword="",
        closing=r"end\b",
        gm=gm,
        radius=radius,
        degree=degree,
        order=order,
        normalized=answer("normalized"),
        name=entries["model"][2] if "model" in entries else "",
        tide_system={True: "zero_tide", False: "tide_free", None: "unknown"}[answer("includespermtide")],
    )
