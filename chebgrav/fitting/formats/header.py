"""The keywords above the rows of a file, or of one of its segments."""

from dataclasses import dataclass, field

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import number
from chebgrav.fitting.formats.rows import calendars
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike, line_error


@dataclass(eq=False)
class Header:
    """The keywords that describe some rows: each in capitals, with its line and its value."""

    path: PathLike
    line: int
    metadata: dict[str, tuple[int, str]] = field(default_factory=dict)

    def text(self, key: str, default: str | None = None) -> str:
        """A value, which is required unless it has a default."""
        value = self.metadata.get(key.upper(), (0, ""))[1] or default
        if value is None:
            raise line_error(self.path, self.line, f"this header lacks {key}")
        return value

    def number(self, key: str) -> float:
        """A numeric value without its [unit], or 0."""
        return number(self.path, self.line_of(key), self.text(key, "0").partition("[")[0])

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        """A value from a list, whose first entry is the default."""
        value = self.text(key, choices[0]).upper()
        if value not in choices:
            raise self.error(key, f"{key} = {shown(value)} is not supported, only {', '.join(choices)}")
        return value

    def time(self, key: str, scale: str) -> Epoch:
        """A time that is written in `scale`."""
        times, lines = Times(self.path), [self.line_of(key)]
        times.extend(lines, calendars(self.path, lines, [self.text(key)], scale), scale)
        return times.resolve()[0]

    def line_of(self, key: str) -> int:
        return self.metadata.get(key.upper(), (self.line, ""))[0]

    def error(self, key: str, cause: str) -> ChebgravError:
        return line_error(self.path, self.line_of(key), cause)
