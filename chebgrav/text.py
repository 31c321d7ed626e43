"""Reading text files, however they were saved. Every reader goes through here."""

import codecs
import io
import os
import re
import tomllib
from collections.abc import Collection, Generator, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.packing import packing_of, unpacked_blocks

PathLike = str | os.PathLike[str]

SIZE_LIMIT = 512_000_000  # bytes, after expansion
LINE_LIMIT = 1_000_000  # characters

# What starts a comment line. A spreadsheet's error in the first cell must not make its row vanish.
COMMENT_MARK = r"(?:#(?!(?i:N/A|DIV/0!|VALUE!|NUM!|REF!|NULL!|NAME\?))|//|%|!)"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as text",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first",
    b"%PDF-": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
}
_QUERY = re.compile(r"(https?://[^?#]*)[?#].*|\?[\w-]+=.*", re.IGNORECASE | re.DOTALL)
# The start of a cell that a spreadsheet would run as a formula. A signed number, or a sign alone, is none.
_FORMULA = re.compile(r"\0(?=[=@]|[-+](?!(?:[\d.,]+(?:[eE][-+]?\d+)?)?\0))")
_CONTROL = re.compile(r"[\x01-\x09\x0b-\x1f\x7f-\x9f]")


def as_path(path: PathLike) -> Path:
    """`path` as a Path, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise ChebgravError(f"expected the path of a file; got {shown(path)}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def line_error(path: PathLike, line: int, cause: str) -> ChebgravError:
    """The error to raise for a fault on one line of a file."""
    return ChebgravError(f"{path}, line {line}: {cause}")


def byte_blocks(path: PathLike, limit: int) -> Generator[bytes, None, None]:
    """Yield a file's bytes, unpacked, of which there may be up to `limit`."""
    where = as_path(path)
    try:
        if where.is_dir():
            raise ChebgravError(f"{path} is a folder, not a file")
        with open(where, "rb") as raw:
            too_large = ChebgravError(
                f"{path} is larger than the limit of {limit / 1e6:g} MB for such a file"
            )
            if os.fstat(raw.fileno()).st_size > limit:
                raise too_large
            size = 0
            for block in unpacked_blocks(path, raw):
                size += len(block)
                if size > limit:
                    raise too_large
                yield block
    except FileNotFoundError:
        raise ChebgravError(f"{path}: no such file") from None
    except OSError as error:
        raise ChebgravError(f"cannot read {path}: {error.strerror}") from None


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or else by where the zero bytes of ASCII text fall."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        for _, encoding in _BYTE_ORDER_MARKS:
            sample = start[:4096].decode(encoding, "replace")
            if sum(c in "\t\n\r" or " " <= c <= "~" for c in sample) > len(sample) / 2:
                return encoding
    return None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Legacy code pages agree on the ASCII that carries the data, so the commonest one stands for all.
codecs.register_error("chebgrav.cp1252", _as_cp1252)


def _decoded(path: PathLike, blocks: Iterator[bytes]) -> Iterator[str]:
    first = next(blocks, b"")
    if packing := packing_of(first):
        raise ChebgravError(f"{path} is packed twice, first with {packing.name}; unpack it once")
    if first[257:263] in (b"ustar\0", b"ustar "):
        raise ChebgravError(f"{path} is a tar archive; take the file out of it")
    for magic, what in _NOT_TEXT.items():
        if first.startswith(magic):
            raise ChebgravError(f"{path} is {what}")
    wide = _wide_encoding(first)
    decoder = codecs.getincrementaldecoder(wide or "utf-8")("strict" if wide else "chebgrav.cp1252")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            raise ChebgravError(f"{path} is damaged {wide} text ({error.reason})") from None
        if "\0" in text:
            raise ChebgravError(f"{path} is not a text file, or is damaged: it holds zero bytes")
        # Joined files carry byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
        text = text.replace("\ufeff", "").replace("\x1a", "")
        yield newlines.decode(text.replace("\r\r\n", "\n") if "\r" in text else text, final=not block)


def read_blocks(path: PathLike, limit: int = SIZE_LIMIT) -> Generator[str, None, None]:
    """Yield a file's text in blocks of whole lines, as `read_text` would give it."""
    rest = ""
    for text in _decoded(path, byte_blocks(path, limit)):
        whole, newline, rest = (rest + text).rpartition("\n")
        if newline:
            yield whole + newline
        if len(rest) > LINE_LIMIT:
            raise ChebgravError(f"{path} has a line longer than the limit of {LINE_LIMIT:,} characters")
    if rest:
        yield rest


def read_lines(path: PathLike, limit: int = SIZE_LIMIT) -> Iterator[tuple[int, str]]:
    """Yield (number from 1, line without its end), holding only a small part of the file at a time."""
    lines = (line for block in read_blocks(path, limit) for line in block.removesuffix("\n").split("\n"))
    return enumerate(lines, 1)


def read_text(path: PathLike, limit: int = SIZE_LIMIT) -> str:
    """The text of a file of at most `limit` bytes: packed or not, in any usual encoding, with \\n ends."""
    return "".join(read_blocks(path, limit))


def read_toml(path: PathLike) -> dict[str, Any]:
    """The content of a TOML file."""
    raw = b"".join(byte_blocks(path, limit=4_000_000))
    text = "".join(_decoded(path, iter([raw])))
    try:
        table = tomllib.loads(re.sub(r'(?m)^[^"\'\n]+', lambda bare: bare[0].replace("\xa0", " "), text))
    except (ValueError, RecursionError) as error:
        hint = "; put Windows paths in 'single quotes'" if "\\" in text else ""
        hint = "; use straight quotes" if re.search("[“”‘’]", text) else hint
        raise ChebgravError(f"{path} is not valid TOML: {error}{hint}") from None
    if not (str(table).isascii() or _wide_encoding(raw) or raw.decode(errors="ignore").encode() == raw):
        warn(f"{path} is not UTF-8, so its letters were read as Western European; save it as UTF-8")
    return table


def check_keys(where: object, table: object, valid: Collection[str], required: Collection[str] = ()) -> None:
    """Refuse a TOML table with an unknown or missing key. `where` names the file, and the table in it."""
    if not isinstance(table, Mapping):
        raise ChebgravError(f"{where} must be a table with the keys {', '.join(valid)}; got {shown(table)}")
    for key in table:
        if key not in valid:
            from difflib import get_close_matches

            hint = "".join(f" (did you mean {near!r}?)" for near in get_close_matches(key.lower(), valid, 1))
            raise ChebgravError(f"{where}: unknown key {shown(key)}{hint}; the keys are {', '.join(valid)}")
    if missing := [key for key in required if key not in table]:
        raise ChebgravError(f"{where}: missing {', '.join(map(repr, missing))}")


def one_line(text: object) -> str:
    """Users' text made fit for one line of a file's header: no line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def without_secrets(text: str) -> str:
    """A URL, or a message that quotes one, without its password and its query."""
    return re.sub(r"(?<=://)[^/]*@", "", _QUERY.sub(r"\1", text))


def csv_cells(texts: list[str]) -> list[str]:
    """Users' texts as cells of a CSV file that a spreadsheet or a terminal shows, and does not act on."""
    joined = _FORMULA.sub("\0'", "\0".join(["", *texts, ""]))
    if not joined.replace("\0", "").isprintable():
        joined = _CONTROL.sub(" ", joined)
    cells = joined.split("\0")[1:-1]
    if any(sign in joined for sign in '",\n'):
        return [
            '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell or "\n" in cell else cell
            for cell in cells
        ]
    return cells
