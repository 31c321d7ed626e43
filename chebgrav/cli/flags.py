"""A command's flags and their help, made from its settings."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Annotated, Any

import typer

from chebgrav.settings import Setting, Settings, SettingsFile, Switch, Values, read_settings

_WIDTH = 78  # of the help, less its indent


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
        app.command(name, help=text, short_help=summary, epilog=_file_help(self.settings))(parsed)


def takes(*settings: Setting[Any]) -> Callable[[Callable[[Values], None]], Command]:
    """Make a function into the command with these settings, which its help lists in this order."""
    return lambda run: Command(settings, run)
