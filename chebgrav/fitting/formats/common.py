"""What the readers share: their settings, numbers, and the names of satellites and stations."""

import unicodedata
from collections.abc import Collection, Mapping
from itertools import islice
from typing import NamedTuple

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.row_times import NoObservationsError
from chebgrav.fitting.measurements.stations import Stations
from chebgrav.number_text import parse_number
from chebgrav.text import PathLike, line_error, read_lines

KM = 1000.0
QUOTES = "'\"‘’“”"
HEAD_WIDTH = 10_000  # characters of a line
_HEAD_LINES = 2000  # Horizons may put a mission's whole history above its table


class Settings(NamedTuple):
    """The options of `read_observations`."""

    satellite: str | None
    stations: Stations
    frame: str | None
    scale: str | None
    range_path: str | None = None
    centre_of_mass: float | None = None


def read_head(path: PathLike) -> list[str]:
    """The first lines that are not blank, trimmed, by which a file's format is told."""
    return list(
        islice(filter(None, (line.strip()[:HEAD_WIDTH] for _, line in read_lines(path))), _HEAD_LINES)
    )


def number(path: PathLike, line: int, text: str) -> float:
    """The number that `text` spells, in a format whose decimal mark is the point."""
    value = None if "," in text else parse_number(text)
    if value is None:
        raise line_error(path, line, f"expected a finite number; got {shown(text)}")
    return value


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip(QUOTES)


def is_wanted(name: str, held: dict[str, None], wanted: str | None) -> bool:
    """Add a satellite to those that a file has shown, and tell whether `choose_satellite` may choose it."""
    held[name] = None
    return len(held) == 1 if wanted is None else _plain(name) == _plain(wanted)


def choose_satellite(path: PathLike, held: Collection[str], wanted: str | None) -> str:
    """The one of a file's satellites that the user means."""
    if not held:
        raise NoObservationsError(f"{path} holds no observations")
    matches = [name for name in held if wanted is None or _plain(name) == _plain(wanted)]
    if len(matches) == 1:
        return matches[0]
    names = ", ".join(list(held)[:200]) + (", ..." if len(held) > 200 else "")
    if wanted is None:
        raise ChebgravError(f"{path} holds {len(held)} satellites; choose one (--satellite): {names}")
    raise NoObservationsError(f"{path} has no satellite {shown(wanted)}; it has {names}")


def one_frame(path: PathLike, frames: Collection[str], settings: Settings) -> str:
    """The frame that the user gave, or else the only one that a file names, or else the GCRF."""
    if len(frames) > 1 and not settings.frame:
        raise ChebgravError(f"{path} mixes the frames {', '.join(map(shown, sorted(frames)))}")
    return settings.frame or next(iter(frames), "GCRF")


def find_station(name: str, stations: Collection[str]) -> str | None:
    """The key of `stations` that `name` spells, whatever its case and its Unicode form."""
    if name in stations:
        return name
    return next((key for key in stations if _plain(key) == _plain(name)), None)


def unknown_station(name: str, stations: Mapping[str, Floats]) -> str:
    """What to say of a station without coordinates."""
    listed = ", ".join(islice(stations, 30)) + ", ..." * (len(stations) > 30)
    known = f"; those given are {listed}" if stations else ""
    return (
        f"there are no coordinates for the station {name}{known}. List it in a CSV or SINEX file (--stations)"
    )
