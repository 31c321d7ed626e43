"""The segments of a CCSDS message, from its keyword (KVN) form or its XML form."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import number
from chebgrav.text import PathLike, line_error, read_lines, read_text

Entry = tuple[int, str, str]  # line, keyword (empty for an ephemeris row), value

_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_MARKS = {"META_START", "META_STOP", "DATA_START", "DATA_STOP", "COVARIANCE_START", "COVARIANCE_STOP"}


@dataclass
class Segment:
    """A block of metadata and the data that it describes."""

    path: PathLike
    line: int
    metadata: dict[str, tuple[int, str]] = field(default_factory=dict)
    data: list[Entry] = field(default_factory=list)
    unclosed: bool = False  # DATA_START without DATA_STOP

    def text(self, key: str, default: str | None = None) -> str:
        """A metadata value, which is required unless it has a default."""
        value = self.metadata.get(key, (0, ""))[1] or default
        if value is None:
            raise line_error(self.path, self.line, f"this segment's metadata lacks {key}")
        return value

    def number(self, key: str) -> float:
        """A numeric metadata value without its [unit], or 0."""
        return number(self.path, self.line_of(key), self.text(key, "0").partition("[")[0])

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        """A metadata value from a list, whose first entry is the default."""
        value = self.text(key, choices[0]).upper()
        if value not in choices:
            raise self.error(key, f"{key} = {shown(value)} is not supported, only {', '.join(choices)}")
        return value

    def line_of(self, key: str) -> int:
        return self.metadata.get(key, (self.line, ""))[0]

    def error(self, key: str, cause: str) -> ChebgravError:
        return line_error(self.path, self.line_of(key), cause)


def _keyword_entries(path: PathLike) -> Iterator[Entry]:
    for line, raw in read_lines(path):
        text = raw.strip()
        if text.upper() in _MARKS:
            yield line, text.upper(), ""
        elif text and not text.upper().startswith(("COMMENT", "#")):
            key, equals, value = text.partition("=")
            yield (line, key.strip().upper(), value.strip()) if equals else (line, "", text)


def _xml_entries(path: PathLike) -> list[Entry]:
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
        elif name in ("stateVector", "observation"):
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
        elif in_metadata:
            entries.append((line, name, text))
        elif name != "COMMENT":
            leaves[name] = text

    def refuse_doctype(*ignored: object) -> None:
        raise line_error(path, parser.CurrentLineNumber, "a CCSDS message has no DOCTYPE")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, refuse_doctype
    try:
        # The text is decoded already, so a declared encoding no longer holds.
        parser.Parse(re.sub(r"\A\s*<\?xml.*?\?>", "", read_text(path), flags=re.DOTALL), True)
    except expat.ExpatError as error:
        raise ChebgravError(f"{path} is not valid XML: {error}") from None
    return entries


def read_segments(path: PathLike, xml: bool) -> list[Segment]:
    """A message's segments, without its header, comments and covariances."""
    segments: list[Segment] = []
    block = "header"
    for line, key, value in _xml_entries(path) if xml else _keyword_entries(path):
        if key == "META_START":
            segments.append(Segment(path, line))
        if key.startswith("CCSDS_"):  # messages may be joined
            block = "header"
        elif key in _MARKS and segments:
            block = key
            segments[-1].unclosed = key == "DATA_START"
        elif block == "META_START":
            if not key:
                raise line_error(path, line, f"expected KEYWORD = value or META_STOP; got {shown(value)}")
            segments[-1].metadata[key] = line, value
        elif block not in ("header", "COVARIANCE_START"):
            segments[-1].data.append((line, key, value))
    if not segments:
        raise ChebgravError(f"{path} has no META_START, so no data")
    return segments
