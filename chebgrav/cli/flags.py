"""A command's flags and their help, made from its settings."""

import inspect
import textwrap
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer
from typer.core import TyperCommand, TyperGroup

from chebgrav.settings import Setting, Settings, SettingsFile, Switch, Values, read_settings

_WIDTH = 78  # of the help, less its indent

T = TypeVar("T", TyperCommand, TyperGroup)


def _default(setting: Setting[Any]) -> str:
    value = setting.default
    if setting.default_text or value is None or value is False:
        return setting.default_text
    items = value if isinstance(value, tuple) else [value]
    return " ".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)


def _help(setting: Setting[Any], as_flag: bool = True) -> str:
    """The setting's sentence, then its unit, valid values, default and needs."""

    def name(other: Setting[Any]) -> str:
        return other.flag if as_flag else other.toml_key

    switches = [other for other in setting.excludes if isinstance(other, Switch)]
    notes = [
        *setting.notes(),
        setting.flag_note() if as_flag else "required" * setting.required,
        _default(setting) and f"default: {_default(setting)}",
        f"needs {name(setting.needs)}" if setting.needs else "",
        *(f"not with {name(other)}" for other in switches),
        f"in a file: {setting.key}" if setting.key and as_flag else "",
    ]
    text = "; ".join(filter(None, notes))
    return f"{setting.help} [{text}]" if text else setting.help


def _file_help(settings: Settings) -> str:
    """The keys of a command's TOML file that have no flag."""
    files = [setting for setting in settings if isinstance(setting, SettingsFile)]
    keys = [key for file in files for key in file.keys if key not in settings]
    if not keys:
        return ""
    width = max(len(key.toml_key) for key in keys) + 4
    rows = [
        textwrap.fill(
            f"  {key.toml_key}".ljust(width) + _help(key, False), _WIDTH, subsequent_indent=" " * width
        )
        for key in keys
    ]
    return "\n".join(["\b", "Keys of the TOML file that have no flag:", *rows])  # \b keeps the line breaks


def _parameter(setting: Setting[Any]) -> inspect.Parameter:
    """Typer only splits the words. No default is passed, so that the reader can tell what was given."""
    if setting.positional:
        declared = typer.Argument(help=_help(setting), metavar=setting.flag, show_default=False)
    elif isinstance(setting, Switch):
        flag = f"{setting.flag}/{setting.off}" if setting.off else setting.flag
        declared = typer.Option(flag, help=_help(setting), show_default=False)
    else:
        flags, metavar = filter(None, (setting.flag, setting.short)), setting.metavar or setting.placeholder()
        declared = typer.Option(*flags, help=_help(setting), metavar=metavar, show_default=False)
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if setting.required else None,
        annotation=Annotated[setting.flag_type(), declared],
    )


def _converted(kind: Any, words: Any) -> object:
    """What Typer would make of a flag's words, or a ValueError if that is not plain."""
    if words is None and get_origin(kind) is list:
        return []
    if words is None or isinstance(words, bool):
        return words
    if isinstance(words, str) and kind in (str, int, float):
        return kind(words)
    if isinstance(words, list | tuple) and words and (sequence := get_origin(kind)):
        return sequence(_converted(get_args(kind)[0], word) for word in words)
    raise ValueError


def converting(base: type[T], settings: Settings = ()) -> type[T]:
    """Typer's class of a command or a group, which leaves to Typer only the words that are wrong or missing.

    To convert any word at all Typer imports pydantic, which takes longer than a day's propagation.
    """
    kinds = {setting.name: setting.flag_type() for setting in settings}

    def process(parameter: Any, context: Any, words: Any) -> object:
        if (parameter.name in kinds and words) or not (words or parameter.required):
            with suppress(ValueError):
                return _converted(kinds.get(parameter.name), words)
        return type(parameter).process_value(parameter, context, words)

    def get_params(command: Any, context: Any) -> Any:
        parameters = base.get_params(command, context)
        for parameter in parameters:
            vars(parameter)["process_value"] = partial(process, parameter)
        return parameters

    return type(base.__name__, (base,), {"get_params": get_params})


class Command:
    """A function of Values, and the settings whose flags and TOML keys give them."""

    def __init__(self, settings: Settings, run: Callable[[Values], None]) -> None:
        self.settings, self.run = settings, run

    def add_to(self, app: typer.Typer, name: str, summary: str) -> None:
        """Make it a command of `app`. Its help is `summary`, then the function's docstring."""

        def parsed(**words: object) -> None:
            given = (each for each in self.settings if words[each.name] not in (None, []))
            flags = {each.name: each.from_flag(words[each.name]) for each in given}
            self.run(read_settings(self.settings, flags))

        # Typer finds a command's flags in the signature and the annotations of its function.
        parameters = [_parameter(setting) for setting in self.settings]
        vars(parsed)["__signature__"] = inspect.Signature(parameters)
        parsed.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        text = f"{summary}\n\n{inspect.getdoc(self.run) or ''}"
        app.command(
            name,
            cls=converting(TyperCommand, self.settings),
            help=text,
            short_help=summary,
            epilog=_file_help(self.settings),
        )(parsed)


def takes(*settings: Setting[Any]) -> Callable[[Callable[[Values], None]], Command]:
    """Make a function into the command with these settings, which its help lists in this order."""
    return lambda run: Command(settings, run)
