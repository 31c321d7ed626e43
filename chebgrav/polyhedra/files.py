"""Shape files, told apart by their content: OBJ, plate tables, TetGen, STL and PLY.

trimesh reads the last two. The others are read here, since they may count their vertices from 0, and an error
should name its line.
"""

import io
import re
from array import array
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.number_text import parse_number
from chebgrav.polyhedra.mesh import Indices, check_count
from chebgrav.text import PathLike, as_path, byte_blocks, line_error, read_lines, read_text

_SIZE_LIMIT = 400_000_000  # bytes, which holds the most faces as ASCII STL
_HEAD_LINES = 5000  # among which the first vertex is looked for; a PDS label may come before it
_STL_HEAD, _STL_FACE = 84, 50  # bytes
_OBJ, _PLATES, _TETGEN, _STL, _PLY = "OBJ", "plate table", "TetGen", "STL", "PLY"
_TETGEN_PARTS = {".node": ".face", ".face": ".node"}

Rows = Iterator[tuple[int, list[str]]]


class ShapeFile(NamedTuple):
    """A file's numbers as they are written."""

    vertices: Floats
    faces: Indices
    path: PathLike  # of the file that has the faces
    lines: Indices | None = None  # of each face

    def place(self, face: int) -> str:
        return (
            f"{self.path}, face {face + 1}" if self.lines is None else f"{self.path}, line {self.lines[face]}"
        )


def _rows(path: PathLike) -> Rows:
    """The words of each line that has any, with its number."""
    for line, text in read_lines(path, _SIZE_LIMIT):
        words = (text := text.partition("#")[0]).split()
        # A comma parts the columns, unless blanks do and it may be a decimal mark.
        if words := text.replace(",", " ").split() if len(words) < 3 or ", " in text else words:
            yield line, words


def _is_counts(words: list[str]) -> bool:
    return all(word.isascii() and word.isdigit() for word in words)


def _binary_faces(start: bytes) -> int:
    """How many faces the header of a binary STL file claims; 0 if these bytes are not the start of one."""
    if len(start) < _STL_HEAD + _STL_FACE:
        return 0
    count = int.from_bytes(start[_STL_HEAD - 4 : _STL_HEAD], "little")
    # In text, even UTF-16 or UTF-32, those four bytes make a huge number or are followed by more text.
    is_text = all(
        byte == 0 or 8 < byte < 14 or 31 < byte < 127 for byte in start[_STL_HEAD : _STL_HEAD + 400]
    )
    return count if count < 1 << 26 and not is_text and start[:2] not in (b"\xff\xfe", b"\xfe\xff") else 0


def _format(path: PathLike) -> str | None:
    with closing(byte_blocks(path, _SIZE_LIMIT)) as blocks:
        start = next(blocks, b"")
    if re.match(rb"(\xef\xbb\xbf)?\s*ply\s", start):
        return _PLY
    if _binary_faces(start):
        return _STL
    head = [words for _, words in islice(_rows(path), _HEAD_LINES)]
    if any(
        words[0].lower() == "v" and len(words) > 3 and parse_number(words[1]) is not None for words in head
    ):
        return _OBJ
    if len(head) < 3:
        return None
    if named := {"solid": _STL, "ply": _PLY}.get(head[0][0].lower()):
        return named
    if not _is_counts(head[0]):
        return None
    if (len(head[0]) == 4 and head[0][1] == "3") or (len(head[0]) == 2 and head[0][1] in ("0", "1")):
        return _TETGEN if int(head[0][0]) >= 4 and head[1][0] in ("0", "1") and len(head[1]) >= 4 else None
    widths = {len(words) for words in head[1:3]}
    is_numbered = widths == {4} and (head[1][0], head[2][0]) in (("0", "1"), ("1", "2"))
    return _PLATES if len(head[0]) <= 2 and (is_numbered or widths == {3}) else None


def is_shape(path: PathLike) -> bool:
    """Whether `path` is an ordinary file that starts as a shape file does."""
    with suppress(ChebgravError):
        return as_path(path).is_file() and _format(path) is not None
    return False


def _coordinates(path: PathLike, line: int, words: list[str]) -> list[float]:
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = [np.nan if (value := parse_number(word)) is None else value for word in words]
    if len(values) < 3 or not np.isfinite(sum(values)):
        raise line_error(path, line, f"expected three finite coordinates; got {shown(' '.join(words))}")
    return values


def _corners(path: PathLike, line: int, words: list[str]) -> list[int]:
    with suppress(ValueError):
        corners = [int(word.partition("/")[0]) for word in words]
        if len(corners) >= 3 and max(map(abs, corners)) < 2**53:
            return corners
    raise line_error(
        path, line, f"expected the numbers of a face's three vertices; got {shown(' '.join(words))}"
    )


def _shape(path: PathLike, vertices: "array[float]", faces: "array[int]") -> ShapeFile:
    """From rows of three coordinates, and rows of a line and three indices."""
    if not faces:
        raise ChebgravError(f"{path} has no faces")
    rows = np.reshape(faces, (-1, 4))
    return ShapeFile(np.reshape(vertices, (-1, 3)), rows[:, 1:], path, rows[:, 0])


def _read_obj(path: PathLike) -> ShapeFile:
    """Also a plate table whose rows start with v and f. A polygon is cut into a fan of triangles."""
    vertices, faces = array("d"), array("q")
    for line, (key, *words) in _rows(path):
        if key in ("v", "V"):
            vertices.extend(_coordinates(path, line, words[:3]))
        elif key in ("f", "F"):
            corners = [each + (len(vertices) // 3 + 1) * (each < 0) for each in _corners(path, line, words)]
            for second, third in pairwise(corners[1:]):
                faces.extend((line, corners[0], second, third))
        # A closed surface has at most three vertices for a face, even if each face repeats them.
        check_count(max(len(faces) // 4, len(vertices) // 9), path)
    return _shape(path, vertices, faces)


def _counted(path: PathLike, rows: Rows, count: int, what: str) -> Rows:
    """The next `count` rows, without the running number that they may start with."""
    line, found = 1, 0
    for found, (line, words) in enumerate(islice(rows, count), 1):  # noqa: B007
        yield line, words[1:4] if len(words) > 3 else words
    if found < count:
        raise line_error(path, line, f"the file ends after {found:,} of its {count:,} {what}")


def _count(path: PathLike, rows: Rows, what: str) -> list[int]:
    line, words = next(rows, (1, ["nothing"]))
    if not _is_counts(words):
        raise line_error(path, line, f"expected the number of {what}; got {shown(' '.join(words))}")
    return list(map(int, words))


def _read_tables(name: str, of_vertices: PathLike, of_faces: PathLike) -> ShapeFile:
    """Rows of vertices and then of faces, each after its count; or both counts come first."""
    rows, vertices, faces = _rows(of_vertices), array("d"), array("q")
    counts = _count(of_vertices, rows, "vertices")
    check_count(max([counts[0] // 3, *counts[1:2]]), of_vertices)
    for line, words in _counted(of_vertices, rows, counts[0], "vertices"):
        vertices.extend(_coordinates(of_vertices, line, words))
    rows = _rows(of_faces) if name == _TETGEN else rows
    count = counts[1] if name == _PLATES and counts[1:] else _count(of_faces, rows, "faces")[0]
    check_count(count, of_faces)
    for line, words in _counted(of_faces, rows, count, "faces"):
        faces.extend((line, *_corners(of_faces, line, words)))
    return _shape(of_faces, vertices, faces)


def _read_tetgen(path: PathLike) -> ShapeFile:
    """From either of its two files, which differ only in the endings .node and .face."""
    where, is_nodes = as_path(path), len(next(_rows(path))[1]) == 4
    own = ".node" if is_nodes else ".face"
    case = str.lower if own in where.name else str.upper
    stem, found, packing = where.name.rpartition(case(own))
    names = (stem + case(_TETGEN_PARTS[own]) + ending for ending in (packing, "", ".gz") if found)
    if not (other := next((each for each in map(where.with_name, names) if each.is_file()), None)):
        raise ChebgravError(
            f"{path} holds TetGen's {own[1:]}s alone. Name it NAME{own}, and put NAME{_TETGEN_PARTS[own]} "
            "beside it"
        )
    return _read_tables(_TETGEN, *((path, other) if is_nodes else (other, path)))


def _content(name: str, path: PathLike) -> bytes:
    """The bytes for trimesh, if their size is within the limit. Text is given as plain UTF-8."""
    with closing(byte_blocks(path, _SIZE_LIMIT)) as blocks:
        start = next(blocks)
        claimed = re.search(rb"element\s+face\s+(\d{1,15})", start) if name == _PLY else None
        check_count(int(claimed[1]) if claimed else _binary_faces(start) * (name == _STL), path)
        if name == _PLY and re.search(rb"format\s+binary", start):
            return b"".join(chain([start], blocks))
        if name == _STL and (count := _binary_faces(start)):
            content, size = b"".join(chain([start], blocks)), _STL_HEAD + _STL_FACE * count
            if len(content) < size:
                raise ChebgravError(
                    f"{path} is cut short: it has {len(content):,} bytes, and {count:,} faces take {size:,}"
                )
            return content[:size]
    text = re.sub(r"\n\s*\n", "\n", read_text(path, _SIZE_LIMIT).strip())
    check_count(text.count("endfacet"), path)
    return text.encode() + b"\n"


def _read_with_trimesh(name: str, path: PathLike) -> ShapeFile:
    from trimesh.exchange.ply import load_ply
    from trimesh.exchange.stl import load_stl
    from trimesh.geometry import triangulate_quads

    stream, vertices, faces = io.BytesIO(_content(name, path)), [np.empty((0, 3))], [np.empty((0, 3), int)]
    try:
        loaded = (
            load_stl(stream) if name == _STL else load_ply(stream, fix_texture=False, skip_materials=True)
        )
        for part in loaded["geometry"].values() if "geometry" in loaded else [loaded]:
            if part.get("faces") is not None:
                faces.append(triangulate_quads(part["faces"]) + sum(map(len, vertices)))
                vertices.append(np.asarray(part["vertices"], float))
    except Exception as error:  # trimesh raises whatever the damage leads to
        raise ChebgravError(
            f"{path} is a damaged {name} file: its header or its rows break the format ({error})"
        ) from None
    if not sum(map(len, faces)):
        raise ChebgravError(f"{path} has no faces, or is cut short")
    return ShapeFile(np.vstack(vertices), np.vstack(faces), path)


def read_shape(path: PathLike) -> ShapeFile:
    """The vertices and the faces in a file, which may be packed."""
    if as_path(path).is_fifo():
        raise ChebgravError(f"{path} is a pipe; a shape must be an ordinary file, since it is read twice")
    if (name := _format(path)) is None:
        raise ChebgravError(f"{path} is not a shape file: OBJ, a plate table, TetGen, STL or PLY")
    if name in (_STL, _PLY):
        return _read_with_trimesh(name, path)
    if name == _PLATES:
        return _read_tables(name, path, path)
    return _read_obj(path) if name == _OBJ else _read_tetgen(path)
