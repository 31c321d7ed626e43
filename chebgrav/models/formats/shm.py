"""SHM, and the GRACE GSM files that put a YAML header over the same GRCOF2 rows."""

import re
from functools import partial

from chebgrav.checks import shown
from chebgrav.models.formats.source import Header, Source
from chebgrav.models.formats.terms import BadField, Term, term, words_of, year

NAME = "SHM/GSM"

_ROW = r"(grcof2|grcoef|grdota)\s+\d"
_YAML_END = r"#\s*end of yaml header"


def _parse(words: list[str]) -> Term | None:
    if words[0] in ("grcof2", "grcoef"):
        return term(words[1:])  # any dates give the span of the data, not of validity
    if words[0] != "grdota":
        return None
    found = term(words[1:])
    if len(words) < 8:
        raise BadField("the GRDOTA row has no reference date (yyyymmdd) after its sigmas")
    return found._replace(kind="rate", start=year(words[7]))


_header = partial(Header, parse=_parse, comment="cmmnt", late_rates=True)


def recognises(source: Source) -> bool:
    return bool(source.find(rf"{_ROW}|{_YAML_END}|first\s.*\bshm\b"))


def read_header(source: Source) -> Header:
    end = (source.find(_ROW) or len(source.lines) + 1) - 1
    return _yaml_header(source, end) if source.find(rf"header\s*:|{_YAML_END}") else _records(source, end)


def _tide_system(text: str) -> str:
    return "zero_tide" if "inclusive" in text else "tide_free" if "exclusive" in text else "unknown"


def _is_normalized(source: Source, line: int, text: str) -> bool:
    if not (match := re.search(r"(un|fully[\s_]+)normali[sz]ed", text)):
        raise source.error(line, f"expected 'fully normalized' or 'unnormalized'; got {shown(text)}")
    return match[1] != "un"


def _records(source: Source, end: int) -> Header:
    gm = radius = degree = order = normalized = None
    tide_system = "unknown"
    for number, line in enumerate(source.lines[:end], 1):
        key, *words = words_of(line) or ["#"]
        if key in ("earth", "shm") and len(words) < 2:
            raise source.error(number, f"the {key.upper()} record is incomplete")
        if key == "earth":
            gm, radius = source.constant(number, "GM", words[0]), source.constant(number, "radius", words[1])
        elif key == "shm":
            degree, order = source.size(number, "degree", words[0]), source.size(number, "order", words[1])
            normalized = _is_normalized(source, number, line.lower())
            tide_system = _tide_system(line.lower())
        elif not key.startswith(("first", "cmmnt", "shm*", "#")):
            source.note(number, f"{shown(key.upper())} is no record of an SHM header and was skipped")
    return _header(
        "SHM",
        end,
        gm=gm,
        radius=radius,
        degree=degree,
        order=order,
        normalized=normalized,
        tide_system=tide_system,
    )


def _yaml_header(source: Source, end: int) -> Header:
    """The few entries that matter are found by name, which also serves headers that are not valid YAML."""

    def entry(key: str, after: int = 0) -> tuple[int, str, str] | None:
        line = source.find(rf"{key}\s*:", after)
        return (line, key, source.lines[line - 1].partition(":")[2].strip(" \t'\"").lower()) if line else None

    def constant(key: str) -> float | None:
        value = (parent := entry(key)) and entry("value", parent[0])
        return source.constant(value[0], key, value[2]) if value else None

    degree, order = (source.size(*found) if (found := entry(key)) else None for key in ("degree", "order"))
    norm, tide = entry("normalization"), entry("permanent_tide_flag")
    return _header(
        "GRACE GSM",
        end,
        gm=constant("earth_gravity_param"),
        radius=constant("mean_equator_radius"),
        degree=degree,
        order=order,
        normalized=_is_normalized(source, norm[0], norm[2]) if norm else None,
        tide_system=_tide_system(tide[2] if tide else ""),
    )
