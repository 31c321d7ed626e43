"""SP3 orbit files, versions a to d."""

import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import KM, Settings
from chebgrav.fitting.formats.ephemeris import Ephemeris, Section, States
from chebgrav.fitting.formats.rows import BATCH, LARGEST, numbers
from chebgrav.fitting.formats.sp3_epochs import carry
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times, check_count
from chebgrav.text import PathLike, line_error, read_lines

NAME = "SP3"

_HEADER = re.compile(r"#[a-d ]?[PV ]?\s*\d{4}(?:\s+\d+){4}\s+\d*\.\d*\s+(\d+)(.*)", re.I)
_EPOCH = re.compile(r"\*\s*\d{4}\s+\d")
# Full columns run together, so numbers are told apart by their signs as well as by blanks.
_RECORD = re.compile(r"([PV])\s*+([A-Z]?\s*\d{1,3})" + 3 * r"\s*((?:-|(?<=\s))\d*\.\d+)" + r"(?![^\s-])")
_USUAL_START = re.compile(r"[PV][A-Z]\d\d ")
_INERTIAL = {"J2000": "EME2000", "EME00": "EME2000", "EME2K": "EME2000", "GCRF": "GCRF", "ICRF": "GCRF"}
_MANOEUVRE = slice(78, 79)  # the column of the flag
_ABSENT = 999999.0  # besides the zeros that the format prescribes
_DECIMETRE = 0.1
_SAMPLE = 10_000  # rows that are enough to show the unit of the velocities


def recognises(head: Sequence[str]) -> bool:
    return any(map(_HEADER.match, head))


def _identifier(text: str) -> str:
    found = re.fullmatch(r"([A-Za-z]?)\s*(\d{1,3})", text)
    # Version a has GPS satellites only, with no letter.
    return f"{found[1].upper() or 'G'}{int(found[2]):02d}" if found else text


def _velocity_unit(seconds: Floats, positions: Floats, velocities: Floats) -> float:
    """dm/s as the format prescribes, or the m/s or km/s that the positions show."""
    with np.errstate(all="ignore"):
        chords = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(seconds)
        ratios = np.log10(chords / np.linalg.norm(velocities[1:] + velocities[:-1], axis=1) * 2)
    ratios = ratios[np.isfinite(ratios)]
    unit = 10.0 ** np.round(np.median(ratios)) if len(ratios) else _DECIMETRE
    return float(unit) if unit in (1.0, KM) else _DECIMETRE


def _not_a_record(path: PathLike, line: int, text: str) -> ChebgravError:
    return line_error(path, line, f"this is not an SP3 record, or is cut short: {shown(text)}")


def _records(path: PathLike, lines: Sequence[int], texts: Sequence[str]) -> tuple[list[str], Floats]:
    """The start of each record, such as PG01, and its three numbers."""
    starts = [text[:5] for text in texts]
    if all(map(_USUAL_START.fullmatch, set(starts))):
        with suppress(ValueError):
            if np.abs(values := np.loadtxt(texts, usecols=(1, 2, 3), comments=None, ndmin=2)).max() < LARGEST:
                return starts, values
    values = np.empty((len(texts), 3))
    for row, (line, text) in enumerate(zip(lines, texts, strict=True)):
        if not (found := _RECORD.match(text)):
            raise _not_a_record(path, line, text)
        starts[row], values[row] = found[1] + found[2], found.groups()[2:]
    return starts, values


class _Reader:
    """Takes a file's lines in batches, and keeps the wanted satellite's rows until the next header."""

    def __init__(self, path: PathLike, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self.ephemeris = Ephemeris(path, settings)
        self._name = ""
        self._flags = 0  # the manoeuvres since the last row; one on an absent position waits for the next
        self._begin()

    def _begin(self) -> None:
        self.frame, self.scale = "ITRF", ""
        self._epochs = array("d")  # for each, its line and its six calendar fields
        self._at, self._jumps, self._states = array("q"), array("b"), States()

    def take(self, epochs: list[tuple[int, str]], records: list[tuple[int, int, str]]) -> None:
        """Convert, and empty, lists of (line, text) and of (line, index of the epoch, text)."""
        if epochs:
            lines, texts = zip(*epochs, strict=True)
            fields = numbers(self._path, lines, texts, (6,), "an epoch of six numbers")
            for row in np.flatnonzero((fields[:, :5] % 1).any(axis=1) | (fields[:, 0] < 1000))[:1]:
                raise _not_a_record(self._path, lines[row], f"*{texts[row]}")
            self._epochs.frombytes(np.column_stack([lines, fields]).tobytes())
        if records:
            self._take_records(*zip(*records, strict=True))
        check_count(self._path, max(len(self._at), len(self._epochs) // 7))
        epochs.clear()
        records.clear()

    def _take_records(self, lines: Sequence[int], epochs: Sequence[int], texts: Sequence[str]) -> None:
        starts, values = _records(self._path, lines, texts)
        present = values.any(axis=1) & (np.abs(values).min(axis=1) < _ABSENT)
        names = {start: _identifier(start[1:].strip()) for start in dict.fromkeys(starts)}
        for start in dict.fromkeys(compress(starts, present.tolist())):
            if start[0] == "P" and self.ephemeris.wants(names[start]):
                self._name = names[start]
        kinds = {start: start[0] if name == self._name else "" for start, name in names.items()}
        kind, at = np.array([kinds[start] for start in starts]), np.array(epochs, np.int64)
        flags = self._flags + np.cumsum((kind == "P") & [text[_MANOEUVRE] == "M" for text in texts])
        rows, rates = (np.flatnonzero(present & (kind == letter)) for letter in "PV")
        self._flags = flags[-1] - flags[rows].max(initial=0)
        if len(rows):
            states = np.column_stack([KM * values[rows], np.full((len(rows), 3), np.nan)])
            before = np.searchsorted(rows, rates) - 1
            paired = (before >= 0) & (at[rows[before]] == at[rates])
            states[before[paired], 3:] = values[rates[paired]]
            self._states.extend(states)
            self._at.frombytes(at[rows].tobytes())
            self._jumps.frombytes((np.diff(flags[rows], prepend=0) > 0).tobytes())

    def finish(self) -> None:
        """Make a section of the rows since the last header."""
        if self._at:
            epochs, states = np.frombuffer(self._epochs).reshape(-1, 7), self._states.table()
            scale, times = self._settings.scale or self.scale or "GPS", Times(self._path)
            carry(epochs[:, 1:], scale.upper() in ("UTC", "GLO"))
            for rows in np.array_split(self._at, len(self._at) // BATCH + 1):
                times.extend(epochs[rows, 0], epochs[rows, 1:], scale)
            epoch, seconds = times.resolve()
            rows = np.flatnonzero(np.isfinite(states[:, 3]))[:_SAMPLE]
            states[:, 3:] *= _velocity_unit(seconds[rows], states[rows, :3], states[rows, 3:])
            frame, jumps = self._settings.frame or self.frame, np.frombuffer(self._jumps, bool)
            self.ephemeris.add(Section(epoch, seconds, states, frame, "EARTH", jumps))
        self._begin()


def _check_last(path: PathLike, line: int, text: str) -> None:
    if not (found := _RECORD.match(text)):
        raise _not_a_record(path, line, text)
    if len(found[5].partition(".")[2]) < len(found[3].partition(".")[2]):
        raise line_error(path, line, "the file ends inside a number")


def read(path: PathLike, settings: Settings) -> Positions:
    """One satellite's positions. The records are believed over the header's counts."""
    reader = _Reader(
        path, settings._replace(satellite=settings.satellite and _identifier(settings.satellite))
    )
    epochs, records, last = list[tuple[int, str]](), list[tuple[int, int, str]](), None
    count, total, promised, ended = 0, 0, 0, False  # epochs: below this header, above it, and in all headers
    for line, raw in read_lines(path):
        text = raw.strip()
        if text.startswith(("P", "V")) and ((count and not ended) or _RECORD.match(text)):
            if not count:
                raise line_error(path, line, "a record comes before the first epoch")
            records.append(last := (line, count - 1, text))
            if len(records) > 10 * BATCH:
                reader.take(epochs, records)
        elif text.startswith("*") and ((count and not ended) or _EPOCH.match(text)):
            if len(epochs) + len(records) > BATCH:  # here, so that a velocity stays with its position
                reader.take(epochs, records)
            epochs.append((line, text[1:]))
            count += 1
        elif found := _HEADER.match(text):
            reader.take(epochs, records)
            reader.finish()
            reader.frame = next((name for key, name in _INERTIAL.items() if key in found[2].upper()), "ITRF")
            promised, total, count, ended = promised + int(found[1]), total + count, 0, False
        elif text.startswith("%c") and not reader.scale:
            named = re.match(r"%c\s+\S+\s+\S+\s+(\S+)", text)
            reader.scale = "GPS" if not named or named[1] == "ccc" else named[1]
        elif text.upper() == "EOF":
            ended = True
        elif count and not ended and text and not text.startswith(("#", "+", "%", "/*", "EP", "EV")):
            raise _not_a_record(path, line, text)
    reader.take(epochs, records)
    if not ended and last:
        _check_last(path, last[0], last[2])
        if total + count < promised:
            warn(f"{path} seems cut short: it has no EOF, and {total + count} of its {promised} epochs")
    reader.finish()
    return reader.ephemeris.positions()
