"""Settings, each declared once. The flag, the TOML key, the help, the checks and the SI value follow from it.

    AREA = Number("drag", "Add drag, for this area over mass.", unit="m²/kg", low=0)
    CD = Number("cd", "The drag coefficient.", default=2.2, needs=AREA)

    values = read_settings((AREA, CD), {"drag": 0.01})
    AREA in values, values[CD]    # True, 2.2

Code reads a value by its declaration, so a misspelt one cannot pass for a setting that was left out.
Every command imports this module, which must therefore import nothing that is slow to load.
"""

import math
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain
from os import PathLike, fspath
from pathlib import Path
from types import GenericAlias
from typing import Any, Generic, TypeVar

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.output_files import check_apart
from chebgrav.text import as_path, check_keys, read_toml

T = TypeVar("T")

KM = 1000.0
HOUR = 3600.0
DAY = 86400.0

# The units that a setting may have, and the size of each in SI units and radians.
UNITS = {
    **dict.fromkeys(("", "m", "s", "m/s", "m/s²", "m²/kg", "kg/m³", "kg m²", "kg", "N"), 1.0),
    "km": KM,
    "km/s": KM,
    "km³/s²": KM**3,
    "au": 149597870700.0,
    "hours": HOUR,
    "days": DAY,
    "degrees": math.pi / 180,
}


@dataclass(frozen=True, eq=False, repr=False)
class Setting(Generic[T]):
    """One setting. This class leaves the check of its value to the code that uses it; subclasses check.

    `dataclasses.replace` gives the same setting with, say, another name or help in one command.

    name: `spin_period` gives that TOML key and the flag --spin-period. An element of a list needs none.
    help: a sentence. The unit, range, default and needs are added to it.
    default: the value if none is given, as a user would write it.
    default_text: what the help says of a default that depends on other things.
    required: whether it must be given.
    needs: the setting without which this one has no meaning.
    excludes: settings that do not go with this one. A flag of either side displaces the other's key.
    resets: keys of the file that no longer count when this flag is given.
    key: the TOML key, if it is not the name.
    short, metavar: a flag such as "-o", and what stands for the value in the help.
    positional: whether the command line takes it without a flag.
    """

    name: str = ""
    help: str = ""
    _: KW_ONLY
    default: object = None
    default_text: str = ""
    required: bool = False
    needs: "Setting[Any] | None" = None
    excludes: "tuple[Setting[Any], ...]" = ()
    resets: "tuple[Setting[Any], ...]" = ()
    key: str = ""
    short: str = ""
    metavar: str = ""
    positional: bool = False
    _identity: object = field(default_factory=object)  # which `replace` keeps

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and self._identity is other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<setting {self.name}>"

    @property
    def flag(self) -> str:
        if self.positional:
            return self.metavar or self.name.upper()
        return "--" + self.name.replace("_", "-")

    @property
    def toml_key(self) -> str:
        return self.key or self.name

    def flag_type(self) -> object:
        """The type into which the command line turns the flag's words."""
        return str

    def placeholder(self) -> str:
        """What stands for the value in the help, unless `metavar` is given."""
        return "TEXT"

    def notes(self) -> list[str]:
        """What the help says of the unit and the valid values."""
        return []

    def flag_note(self) -> str:
        """What the help says of the flag, and not of the TOML key."""
        return ""

    def from_flag(self, value: Any) -> object:
        """A value of `flag_type`, as a TOML file would hold it."""
        return value

    def read(self, label: str, value: Any, folder: Path | None) -> T:
        """The checked value in SI units. `label` names it in errors, and its paths start from `folder`."""
        return value

    def files(self, value: T) -> Iterator[tuple["File", str]]:
        """The local files that a checked value names, each with its setting."""
        return value.files() if isinstance(value, Values) else iter(())


Settings = tuple[Setting[Any], ...]


def _refuse_quotes(label: str, value: object) -> None:
    if isinstance(value, str):
        raise ChebgravError(f"{label} must be a finite number, without quotes; got {checks.shown(value)}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Number(Setting[float]):
    """A finite number of one of UNITS: from `low` to `high` in that unit, or else any that is `positive`."""

    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False

    def __post_init__(self) -> None:
        if self.unit not in UNITS:
            raise ValueError(f"the unit of {self.name}, {self.unit!r}, is not in settings.UNITS")

    def flag_type(self) -> object:
        return float

    def placeholder(self) -> str:
        return "NUMBER"

    def notes(self) -> list[str]:
        # A far limit only guards the arithmetic, and would distract a reader.
        if self.high - self.low < 1e6:
            return [f"from {self.low:g} to {self.high:g} {self.unit}".strip()]
        return [f"in {self.unit}"] if self.unit else []

    def read(self, label: str, value: Any, folder: Path | None) -> float:
        _refuse_quotes(label, value)
        if self.positive:
            return UNITS[self.unit] * checks.positive(label, value)
        return UNITS[self.unit] * checks.number(label, value, self.low, self.high, self.unit)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Integer(Setting[int]):
    """A whole number of at least `low`."""

    low: float = -math.inf

    def flag_type(self) -> object:
        return int

    def placeholder(self) -> str:
        return "N"

    def read(self, label: str, value: Any, folder: Path | None) -> int:
        _refuse_quotes(label, value)
        return checks.integer(label, value, self.low)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Vector(Setting[tuple[float, ...]]):
    """A fixed count of numbers, each with its own name, unit and range."""

    parts: tuple[Number, ...]

    def flag_type(self) -> object:
        return GenericAlias(tuple, (float,) * len(self.parts))

    def placeholder(self) -> str:
        return " ".join(part.metavar or part.name.upper() for part in self.parts)

    def notes(self) -> list[str]:
        units = dict.fromkeys(part.unit for part in self.parts if part.unit)
        return [f"in {' and '.join(units)}"] if units else []

    def read(self, label: str, value: Any, folder: Path | None) -> tuple[float, ...]:
        if not (isinstance(value, list | tuple) and len(value) == len(self.parts)):
            names = ", ".join(part.name for part in self.parts)
            raise ChebgravError(
                f"{label} must be {len(self.parts)} numbers, [{names}]; got {checks.shown(value)}"
            )
        pairs = zip(self.parts, value, strict=True)
        return tuple(part.read(f"{part.name} in {label}", number, folder) for part, number in pairs)


def numbers(unit: str, *names: str, most: float = math.inf) -> tuple[Number, ...]:
    """Parts of a Vector that share a unit, each from −`most` to `most`."""
    return tuple(Number(name, unit=unit, low=-most, high=most) for name in names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Switch(Setting[bool]):
    """True or false. `off` is a flag that says false, such as "--no-tides" to override a file."""

    default: object = False
    off: str = ""

    def flag_type(self) -> object:
        return bool

    def from_flag(self, value: Any) -> object:
        return value if value or self.off else None

    def read(self, label: str, value: Any, folder: Path | None) -> bool:
        if not isinstance(value, bool):
            raise ChebgravError(f"{label} must be true or false; got {checks.shown(value)}")
        return value


FORCE = Switch("force", "Replace an output file even if it is of another kind.")


class Text(Setting[str]):
    """A word or a name. One that looks like a number, such as a satellite's, needs no quotes."""

    def read(self, label: str, value: Any, folder: Path | None) -> str:
        if isinstance(value, bool | list | dict):
            raise ChebgravError(f"{label} must be a text in quotes; got {checks.shown(value)}")
        return str(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Choice(Setting[str]):
    """One of some lower-case `choices`, written in any case."""

    choices: Collection[str]

    def placeholder(self) -> str:
        return "NAME"

    def notes(self) -> list[str]:
        return [f"choices: {', '.join(self.choices)}"]

    def read(self, label: str, value: Any, folder: Path | None) -> str:
        word = value.strip().lower() if isinstance(value, str) else None
        return checks.choice(label, word if word in self.choices else value, self.choices)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class File(Setting[str]):
    """A path or a URL. In a TOML file, a path starts from that file's folder.

    is_name: tells the texts that are not paths, such as the names of bundled models.
    written: whether it is an output of the command, which may then be none of its inputs.
    """

    is_name: Callable[[str], bool] | None = None
    written: bool = False

    def files(self, value: str) -> Iterator[tuple["File", str]]:
        if not ("://" in value or "::" in value or (self.is_name and self.is_name(value))):
            yield self, value

    def placeholder(self) -> str:
        return "PATH"

    def read(self, label: str, value: Any, folder: Path | None) -> str:
        if not (isinstance(value, str | PathLike) and (path := fspath(value))):
            quotes = ", in quotes," if folder else ""
            raise ChebgravError(f"expected the path of a file{quotes} for {label}; got {checks.shown(value)}")
        return str(folder / as_path(path)) if folder and any(self.files(path)) else path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SettingsFile(File):
    """The TOML file that holds `keys`. A command's flags override it.

    suffixes: if any, an argument that ends otherwise is not read as TOML, and is left to the command.
    """

    keys: Settings
    suffixes: tuple[str, ...] = ()
    positional: bool = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Several(Setting[tuple[T, ...]]):
    """A list of values like `each`; one alone needs no brackets. If `each` has a name, errors number them.

    commas: whether one text may hold several, as in "sun,moon".
    repeatable: whether a repeated flag adds to the list. If not, the last one counts.
    """

    each: Setting[T]
    default: object = ()
    commas: bool = False
    repeatable: bool = True

    def flag_type(self) -> object:
        return GenericAlias(list, self.each.flag_type()) if self.repeatable else str

    def placeholder(self) -> str:
        return "NAME,..." if self.commas else self.each.placeholder()

    def notes(self) -> list[str]:
        return self.each.notes()

    def flag_note(self) -> str:
        return "may be repeated" if self.repeatable and not self.positional else ""

    def from_flag(self, value: Any) -> object:
        return list(map(self.each.from_flag, value)) if self.repeatable else value

    def read(self, label: str, value: Any, folder: Path | None) -> tuple[T, ...]:
        items: list[object] = []
        for item in value if isinstance(value, list | tuple) else [value]:
            items += item.replace(",", " ").split() if self.commas and isinstance(item, str) else [item]
        return tuple(
            self.each.read(f"{self.each.name} {n}" if self.each.name else f"each of {label}", item, folder)
            for n, item in enumerate(items, 1)
        )

    def files(self, value: tuple[T, ...]) -> Iterator[tuple[File, str]]:
        return chain.from_iterable(map(self.each.files, value))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NamedNumbers(Setting[dict[str, float]]):
    """Numbers by name, in SI units: a TOML table, or a repeated flag that takes a text like `example`.

    names: the valid ones, if they are known ahead.
    """

    example: str = ""
    names: Collection[str] = ()
    metavar: str = "NAME=VALUE"

    def flag_type(self) -> object:
        return list[str]

    def flag_note(self) -> str:
        return f"such as {self.example}; may be repeated"

    def from_flag(self, value: Any) -> object:
        table = {}
        for text in value:
            name, _, number = text.rpartition("=")
            try:
                table[name.strip()] = float(number)
            except ValueError:
                raise ChebgravError(
                    f"{self.flag} takes {self.metavar}, such as {self.example}; got {checks.shown(text)}"
                ) from None
        return table

    def read(self, label: str, value: Any, folder: Path | None) -> dict[str, float]:
        if not isinstance(value, Mapping):
            raise ChebgravError(
                f"{label} must be a table such as {{ name = 1.0 }}; got {checks.shown(value)}"
            )
        check_keys(label, value, self.names or value)
        return {name: Number().read(f"{name} in {label}", number, folder) for name, number in value.items()}


def _quoted_unless_number(found: re.Match[str]) -> str:
    try:
        return f"={float(found[1])!r}"
    except ValueError:
        return f"='{found[1]}'"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Section(Setting["Values"]):
    """A TOML table with `keys` of its own. A flag gives them in one text, such as `example`."""

    keys: Settings
    example: str = ""

    def placeholder(self) -> str:
        return "KEY=VALUE,..."

    def from_flag(self, value: Any) -> object:
        """As a TOML inline table, in which a word or a date needs no quotes."""
        quoted = re.sub(r"""=\s*([^\s\["'][^,]*?)\s*(?=,|$)""", _quoted_unless_number, value.strip(" {}"))
        try:
            return tomllib.loads(f"table = {{{quoted}}}")["table"]
        except tomllib.TOMLDecodeError:
            raise ChebgravError(
                f"a {self.name} is written like {self.example}; got {checks.shown(value)}"
            ) from None

    def read(self, label: str, value: Any, folder: Path | None) -> "Values":
        given = _table_entries(label, self.keys, value)
        with within(label):
            found = {key: key.read(key.toml_key, item, folder) for key, item in given.items()}
            return Values({key: key.toml_key for key in self.keys}, found)


class Values:
    """The checked values of some settings, in SI units. To ask for any other setting is a LookupError.

    labels: every declared setting, and what an error calls it.
    given: the values that the user gave.
    file: the TOML file that was read, if any.
    """

    def __init__(
        self, labels: Mapping[Setting[Any], str], given: Mapping[Setting[Any], Any], file: str | None = None
    ) -> None:
        self._declared = {setting: setting for setting in labels}
        self._labels, self._given, self.file = labels, given, file
        active = [setting for setting in labels if given.get(setting, False) is not False]
        for setting in active:
            for other in filter(active.__contains__, setting.excludes):
                if isinstance(other, Switch):
                    self.refuse(f"with {labels[other]}", setting)
                raise ChebgravError(f"give either {labels[setting]} or {labels[other]}, not both")
            if setting.needs and setting.needs not in active:
                self.refuse(f"without {labels[setting.needs]}", setting)

    def _own(self, setting: Setting[T]) -> Setting[T]:
        """`setting` as it was declared here, which may be with another default."""
        if setting not in self._declared:
            raise LookupError(f"{setting!r} is not among the declared settings")
        return self._declared[setting]

    def __contains__(self, setting: Setting[Any]) -> bool:
        """Whether the user gave it."""
        return self._own(setting) in self._given

    def get(self, setting: Setting[T]) -> T | None:
        """The value that was given, or else the default, or else None."""
        if (own := self._own(setting)) in self._given:
            return self._given[own]
        return None if own.default is None else own.read(own.name, own.default, None)

    def __getitem__(self, setting: Setting[T]) -> T:
        """The value that was given, or else the default."""
        if (value := self.get(setting)) is None:
            raise LookupError(f"{setting!r} was not given and has no default")
        return value

    def label(self, setting: Setting[Any]) -> str:
        """What an error should call `setting`: its flag or its key, as the user wrote it."""
        return self._labels[self._own(setting)]

    def files(self) -> Iterator[tuple[File, str]]:
        """Every local file that the user named, with its setting."""
        return chain.from_iterable(self._own(key).files(value) for key, value in self._given.items())

    def refuse(self, reason: str, *settings: Setting[Any]) -> None:
        """Refuse any of `settings` that was given. `reason` ends the sentence "--x has no meaning"."""
        for setting in filter(self.__contains__, settings):
            raise ChebgravError(f"{self.label(setting)} has no meaning {reason}")


@contextmanager
def within(where: object) -> Iterator[None]:
    """Say in an error which file or table it is about, unless `where` is None."""
    try:
        yield
    except ChebgravError as error:
        if where is None:
            raise
        raise ChebgravError(f"{where}: {error}") from None


def _table_entries(where: object, keys: Settings, table: Any) -> dict[Setting[Any], object]:
    """The unchecked values of a TOML table, which must hold the required `keys` and no unknown ones."""
    by_key = {setting.toml_key: setting for setting in keys}
    check_keys(where, table, by_key, [key for key, setting in by_key.items() if setting.required])
    return {by_key[key]: value for key, value in table.items()}


def _displaces(flag: Setting[Any], key: Setting[Any]) -> bool:
    return key == flag or key in flag.excludes or flag in key.excludes or key in flag.resets


def read_settings(settings: Sequence[Setting[Any]], flags: Mapping[str, object]) -> Values:
    """The values of `settings`: `flags`, by name, over the keys of any SettingsFile among them."""
    by_name = {setting.name: setting for setting in settings}
    if len(by_name) < len(settings):
        raise ValueError(f"two settings share a name among {[setting.name for setting in settings]}")
    chosen = {by_name[name]: value for name, value in flags.items() if value is not None}
    given = {flag: flag.read(flag.flag, value, None) for flag, value in chosen.items()}
    labels, path = {setting: setting.flag for setting in settings}, None
    for file in (setting for setting in settings if isinstance(setting, SettingsFile)):
        for key in file.keys:
            if key not in chosen:
                labels[key] = f"{key.toml_key} ({labels[key]})" if key in labels else key.toml_key
        if file in given and given[file].lower().endswith(file.suffixes or ""):
            path = given[file]
            for key, value in _table_entries(path, file.keys, read_toml(path)).items():
                if not any(_displaces(flag, key) for flag in chosen):
                    with within(path):
                        given[key] = key.read(key.toml_key, value, as_path(path).parent)
                    labels[key] = key.toml_key
    with within(path):
        values = Values(labels, given, path)
    check_apart(
        outputs=[name for file, name in values.files() if file.written],
        inputs=[name for file, name in values.files() if not file.written],
    )
    return values
