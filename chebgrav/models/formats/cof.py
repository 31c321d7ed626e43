"""GMAT and GTDS .cof: comments, a POTFIELD line, RECOEF rows in fixed columns, END."""

from chebgrav.models.formats.source import Header, Source, without_remark
from chebgrav.models.formats.terms import Term, real, split_degree_order, term, words_of

NAME = "GMAT cof"


def recognises(source: Source) -> bool:
    return bool(source.find(r"potfield[\s\d]|recoef\s"))


def _fields(line: str) -> list[str]:
    """The values of the POTFIELD line. Where it keeps to its columns, a blank one shows as ""."""
    words = split_degree_order(words_of(line[len("potfield") :]))
    columns = [line[start : start + 21].strip().lower() for start in (17, 38, 59)]
    return words[:3] + columns if list(filter(None, columns)) == words[3:] else words


def read_header(source: Source) -> Header:
    line = source.find("potfield")
    if not line:
        raise source.error(source.find("recoef"), "a RECOEF row comes with no POTFIELD line above it")
    words = _fields(without_remark(source.lines[line - 1]))
    if len(words) < 5 and not (len(words) >= 2 and all(source.given.values())):
        raise source.error(
            line,
            "POTFIELD must give the degree, the order, a body flag, GM and the radius; for the last two you "
            "can give gm= and radius= (--gm, --radius)",
        )
    # The number after the radius marks normalized coefficients. The flag before GM does not.
    gm, radius, flag = [*words[3:], "", "", ""][:3]
    flag = flag or "1"
    flag = flag if real(flag) is None else f"{real(flag):g}"
    return Header(
        NAME,
        line,
        _parse,
        comment=r"(c+|comment)\b",
        closing=r"end\b|9{5}",
        degree=source.size(line, "degree", words[0]),
        order=source.size(line, "order", words[1]),
        gm=source.constant(line, "GM", gm),
        radius=source.constant(line, "radius", radius),
        normalized=source.choice(line, "the normalization flag", flag, {"1": True, "0": False}),
    )


def _parse(words: list[str]) -> Term | None:
    return term(split_degree_order(words[1:]), bare_zonals=True) if words[0] == "recoef" else None
