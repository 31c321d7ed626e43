"""The segments of a CCSDS message, from its keyword (KVN) form or its XML form."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from xml.parsers import expat

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import QUOTES, read_head
from chebgrav.fitting.formats.header import Header
from chebgrav.text import PathLike, line_error, read_blocks, read_lines

Entry = tuple[int, str, str]  # line, keyword (empty for an ephemeris row), value

_MESSAGE = re.compile(r"^\s*CCSDS_(\w+)_VERS|<(?:\w+:)?(oem|tdm|opm|omm|ocm|aem|apm|cdm)\b", re.I | re.M)
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_OMM_BLOCKS = ("meanElements", "tleParameters")
_MARKS = {"META_START", "META_STOP", "DATA_START", "DATA_STOP", "COVARIANCE_START", "COVARIANCE_STOP"}


def message_type(head: Sequence[str]) -> str | None:
    """OEM, TDM or the like, if these are the first lines of a CCSDS message."""
    found = _MESSAGE.search("\n".join(head))
    return (found[1] or found[2]).upper() if found else None


def _keyword_entries(path: PathLike) -> Iterator[Entry]:
    for line, raw in read_lines(path):
        text = raw.strip()
        if text[:1].isdigit():
            yield line, "", text
        elif text.upper() in _MARKS:
            yield line, text.upper(), ""
        elif text and not text.upper().startswith(("COMMENT", "#")):
            key, equals, value = text.partition("=")
            yield (line, key.strip().upper(), value.strip()) if equals else (line, "", text)


def _xml_entries(path: PathLike) -> Iterator[Entry]:
    parser = expat.ParserCreate()
    entries: list[Entry] = []
    leaves: dict[str, str] = {}
    pieces: list[str] = []
    in_metadata = False

    def start(tag: str, attributes: object) -> None:
        nonlocal in_metadata
        pieces.clear()
        name = tag.rpartition(":")[2]
        if name == "metadata":
            in_metadata = True
            entries.append((parser.CurrentLineNumber, "META_START", ""))
        elif name in ("stateVector", "observation", *_OMM_BLOCKS):
            leaves.clear()

    def end(tag: str) -> None:
        nonlocal in_metadata
        name, line, text = tag.rpartition(":")[2], parser.CurrentLineNumber, "".join(pieces).strip()
        if name == "metadata":
            in_metadata = False
            entries.append((line, "META_STOP", ""))
        elif name == "stateVector":
            entries.append((line, "", " ".join(leaves.get(key, "") for key in _STATE)))
        elif name == "observation":
            epoch = leaves.pop("EPOCH", "")
            entries.extend((line, key, f"{epoch} {value}") for key, value in leaves.items())
        elif name in _OMM_BLOCKS:
            entries.extend((line, key, value) for key, value in leaves.items())
        elif in_metadata:
            entries.append((line, name, text))
        elif name != "COMMENT":
            leaves[name] = text

    def refuse_doctype(*ignored: object) -> None:
        raise line_error(path, parser.CurrentLineNumber, "a CCSDS message has no DOCTYPE")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, refuse_doctype
    try:
        for count, block in enumerate(read_blocks(path)):
            # The text is decoded already, so a declared encoding no longer holds.
            parser.Parse(block if count else re.sub(r"\A\s*<\?xml.*?\?>", "", block, flags=re.DOTALL))
            yield from entries
            entries.clear()
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise ChebgravError(f"{path} is not valid XML: {error}") from None
    yield from entries


def read_entries(path: PathLike) -> Iterator[Entry]:
    """The keywords and rows of a message, in either form."""
    found = _MESSAGE.search("\n".join(read_head(path)))
    return _xml_entries(path) if found and found[2] else _keyword_entries(path)


def _data(path: PathLike) -> Iterator[tuple[Header, Entry]]:
    segment, block = None, "header"

    def check_closed() -> None:
        if segment and block == "DATA_START":
            raise line_error(path, segment.line, "this segment has no DATA_STOP; is the file cut short?")

    for entry in read_entries(path):
        line, key, value = entry
        if key == "META_START":
            check_closed()
            segment, block = Header(path, line), key
        elif key.startswith("CCSDS_"):  # messages may be joined
            check_closed()
            block = "header"
        elif segment is None:
            continue
        elif key in _MARKS:
            block = key
        elif block == "META_START":
            if not key:
                raise line_error(path, line, f"expected KEYWORD = value or META_STOP; got {shown(value)}")
            quoted = len(value) > 1 and value[0] in QUOTES and value[-1] in QUOTES
            segment.metadata[key] = line, value[1:-1].strip() if quoted else value
        elif block not in ("header", "COVARIANCE_START"):
            yield segment, entry
    if segment is None:
        raise ChebgravError(f"{path} has no META_START, so no data")
    check_closed()


def read_segments(path: PathLike) -> Iterator[tuple[Header, Iterator[Entry]]]:
    """Yield each segment that has data, with those data as they are read. Covariances are left out."""
    for segment, pairs in groupby(_data(path), itemgetter(0)):
        yield segment, map(itemgetter(1), pairs)
