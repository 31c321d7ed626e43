"""SHM, and the GRACE GSM files that put a YAML header over the same GRCOF2 rows."""

import re
from functools import partial
from typing import Literal

from chebgrav.checks import shown
from chebgrav.models.formats.source import Header, Source, first_word, without_remark
from chebgrav.models.formats.terms import BadField, Term, term, words_of, year
from chebgrav.text import COMMENT_MARK

NAME = "SHM/GSM"

_PIECEWISE = r"g_bias|gdrift|g(cos|sin)\d+a"  # GRGS's extension of the format
_ROW = rf"(grcof2|grcoef|grdota|{_PIECEWISE})\s+\d"
_YAML_END = r"#\s*end of yaml header"


def _parse(words: list[str]) -> Term | None:
    if words[0] in ("grcof2", "grcoef"):
        return term(words[1:])  # any dates give the span of the data, not of validity
    if re.fullmatch(_PIECEWISE, words[0]):
        raise BadField(f"{words[0].upper()} rows cannot be read; use the model's ICGEM file")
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
        if key == "earth" and len(words := words_of(without_remark(line))[1:]) < 2:
            continue  # a lone number could be either constant, so both are asked for
        if key == "shm" and len(words) < 2:
            raise source.error(number, "the SHM record is incomplete")
        if key == "earth":
            gm, radius = source.constant(number, "GM", words[0]), source.constant(number, "radius", words[1])
        elif key == "shm":
            degree, order = source.size(number, "degree", words[0]), source.size(number, "order", words[1])
            normalized = _is_normalized(source, number, line.lower())
            tide_system = _tide_system(line.lower())
        elif not re.match(rf"first|cmmnt|shm\*|{COMMENT_MARK}", key):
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
        is_monthly=bool(source.find(r"first\s+gsm-")),
    )


def _yaml_header(source: Source, end: int) -> Header:
    """The few entries that matter are found by name, which also serves headers that are not valid YAML."""

    def entry(key: str, after: int = 0) -> tuple[int, str, str] | None:
        line = source.find(rf"{key}\s*:", after)
        value = source.lines[line - 1].partition(":")[2].partition("#")[0]
        return (line, key, value.strip(" \t'\"").lower()) if line else None

    def constant(key: str, name: Literal["GM", "radius"]) -> float | None:
        value = (parent := entry(key)) and entry("value", parent[0])
        # If this key has no value, the next one found is another key's.
        if (
            not (parent and value)
            or 0 < source.find(r"(?!value|units|long_name)\w+\s*:$", parent[0]) < value[0]
        ):
            return None
        return source.constant(value[0], name, first_word(value[2]))

    degree, order = (source.size(*found) if (found := entry(key)) else None for key in ("degree", "order"))
    norm, tide = entry("normalization"), entry("permanent_tide_flag")
    return _header(
        "GRACE GSM",
        end,
        gm=constant("earth_gravity_param", "GM"),
        radius=constant("mean_equator_radius", "radius"),
        degree=degree,
        order=order,
        normalized=_is_normalized(source, norm[0], norm[2]) if norm else None,
        tide_system=_tide_system(tide[2] if tide else ""),
        is_monthly=True,
    )
