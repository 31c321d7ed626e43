"""GMAT and GTDS .cof: comments, a POTFIELD line, RECOEF rows in fixed columns, END."""

from chebgrav.models.formats.source import Header, Source
from chebgrav.models.formats.terms import Term, real, split_degree_order, term, words_of

NAME = "GMAT cof"


def recognises(source: Source) -> bool:
    return bool(source.find(r"potfield[\s\d]|recoef\s"))


def read_header(source: Source) -> Header:
    line = source.find("potfield")
    if not line:
        raise source.error(source.find("recoef"), "a RECOEF row comes with no POTFIELD line above it")
    words = split_degree_order(words_of(source.lines[line - 1][len("potfield") :]))
    if len(words) < 5:
        raise source.error(line, "POTFIELD must give the degree, the order, a body flag, GM and the radius")
    # The number after the radius marks normalized coefficients. The flag before GM does not.
    flag = words[5] if len(words) > 5 else "1"
    flag = flag if real(flag) is None else f"{real(flag):g}"
    return Header(
        NAME,
        line,
        _parse,
        comment=r"(c+|comment)\b",
        closing=r"end\b|9{5}",
        degree=source.size(line, "degree", words[0]),
        order=source.size(line, "order", words[1]),
        gm=source.constant(line, "GM", words[3]),
        radius=source.constant(line, "the radius", words[4]),
        normalized=source.choice(line, "the normalization flag", flag, {"1": True, "0": False}),
    )


def _parse(words: list[str]) -> Term | None:
    return term(split_degree_order(words[1:]), bare_zonals=True) if words[0] == "recoef" else None
