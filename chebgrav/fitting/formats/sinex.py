"""SINEX files of stations: their positions and velocities, and their eccentricities."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chebgrav.checks import shown
from chebgrav.dates import day_of
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import number
from chebgrav.fitting.measurements.stations import Eccentricity, Horizon, Site, Solution
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.time import DAY
from chebgrav.text import PathLike, line_error, read_lines

_TIME = re.compile(r"(\d{2}|\d{4}):(\d{3}):(\d{5})")
_OFFSET = re.compile(r"[-+]?\d*\.\d+")  # wide ones leave no space between them
_UNITS = {**{f"STA{axis}": "m" for axis in "XYZ"}, **{f"VEL{axis}": "m/y" for axis in "XYZ"}}
_DOMES = re.compile(r"\d{5}[MS]\d{3}")

_Key = tuple[str, str, str]  # a station's code, its point and its solution


def recognises(head: Sequence[str]) -> bool:
    return head[0].upper().startswith("%=SNX")


def _day(path: PathLike, line: int, text: str, unset: float) -> float:
    """The modified Julian date of YY:DDD:SSSSS, or `unset` for all zeros."""
    if not (found := _TIME.fullmatch(text)) or int(found[2]) > 366 or int(found[3]) > DAY:
        raise line_error(path, line, f"expected a time such as 16:044:00000; got {shown(text)}")
    year, day, second = map(int, found.groups())
    if not (year or day or second):
        return unset
    year += 0 if year > 99 else 2000 if year <= 50 else 1900
    return day_of(year, 1, 1) + day - 1 + second / DAY


@dataclass
class Sinex:
    """What some files hold between them. Of those that give a station's position, the last counts."""

    domes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by a station's code
    _solutions: dict[str, list[Solution]] = field(default_factory=dict)
    _offsets: dict[str, list[tuple[float, float, str, Floats]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def read(self, path: PathLike) -> None:
        """Add a file."""
        block, line, ended = "", 0, False
        firsts, estimates = dict[_Key, float](), defaultdict[_Key, dict[str, tuple[int, float, float]]](dict)
        offsets = sum(map(len, self._offsets.values()))
        for line, text in read_lines(path):
            words = text.upper().split()
            if not words or words[0][0] == "*":
                continue
            if text[0] in "+-%":
                block, ended = words[0][1:] * (text[0] == "+"), words[0] == "%ENDSNX"
            elif block == "SITE/ID":
                self.domes[words[0]] += filter(_DOMES.fullmatch, words[1:3])
            elif block == "SITE/ECCENTRICITY":
                self._add_eccentricity(path, line, words)
            elif block == "SOLUTION/EPOCHS":
                _require(path, line, words, 6, "a code, a point, a solution, a technique and two times")
                firsts[words[0], words[1], words[2]] = _day(path, line, words[4], -math.inf)
            elif block == "SOLUTION/ESTIMATE" and (len(words) < 2 or words[1] in _UNITS):
                _require(path, line, words, 9, "an estimate with its station, time, unit and value")
                if words[6].lower() not in (unit := _UNITS[words[1]], unit + "r"):
                    raise line_error(
                        path, line, f"{words[1]} must be in {unit}; got {shown(words[6].lower())}"
                    )
                value = number(path, line, words[8].replace("D", "E"))
                reference = _day(path, line, words[5], 0.0)
                estimates[words[2], words[3], words[4]][words[1]] = line, reference, value
        if not ended:
            raise line_error(path, line, "the file ends without %ENDSNX, so it seems cut short")
        if not estimates and offsets == sum(map(len, self._offsets.values())):
            raise line_error(path, line, "the file has no positions of stations, and no eccentricities")
        found = defaultdict(list)
        for key, values in estimates.items():
            found[key[0]].append(_solution(path, key[0], values, firsts.get(key, -math.inf)))
        self._solutions |= {code: sorted(each, key=lambda one: one.first) for code, each in found.items()}

    def _add_eccentricity(self, path: PathLike, line: int, words: list[str]) -> None:
        system, rest = "".join(words[6:7])[:3], " ".join(words[6:])
        if system not in ("UNE", "XYZ") or len(values := _OFFSET.findall(rest)) < 3:
            raise line_error(path, line, "expected a station, two times, UNE or XYZ, and three offsets")
        first, last = _day(path, line, words[4], -math.inf), _day(path, line, words[5], math.inf)
        self._offsets[words[0]].append((first, last + 1 / DAY, system, np.array(values[:3], float)))

    def sites(self, others: dict[str, Floats]) -> dict[str, Site]:
        """The stations that have positions here or in `others`, which come first, and anything here."""
        still = {
            name: [Solution(-math.inf, 0.0, others[name], np.zeros(3))]
            for name in others.keys() & self._offsets
        }
        moving, sites = {code: each for code, each in self._solutions.items() if code not in others}, {}
        for code, solutions in (moving | still).items():
            axes = {"XYZ": np.eye(3), "UNE": Horizon.at(solutions[-1].position[None], EARTH).axes[0]}
            offsets = sorted(self._offsets.get(code, []), key=lambda each: each[0])
            sites[code] = Site(
                solutions,
                [Eccentricity(a, b, offset @ axes[system]) for a, b, system, offset in offsets],
                is_marker=True,
            )
        return sites


def _require(path: PathLike, line: int, words: list[str], count: int, what: str) -> None:
    if len(words) < count:
        raise line_error(path, line, f"expected {what}; got {shown(' '.join(words))}")


def _solution(
    path: PathLike, code: str, values: dict[str, tuple[int, float, float]], first: float
) -> Solution:
    """From the line, the reference date and the value of each estimate, by its type."""
    line, reference, _ = next(iter(values.values()))
    needed = list(_UNITS)[: 6 if any(name.startswith("VEL") for name in values) else 3]
    if missing := [name for name in needed if name not in values]:
        raise line_error(path, line, f"the station {code} lacks {', '.join(missing)}")
    position, velocity = np.reshape([values[name][2] if name in values else 0.0 for name in _UNITS], (2, 3))
    return Solution(first, reference, position, velocity / 365.25)
