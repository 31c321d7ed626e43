"""The `chebgrav` entry point: finds the command, and turns errors and warnings into plain messages."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from chebgrav import __version__, progress
from chebgrav.errors import ChebgravError

# Each is a module of this folder with a `command`: a function, or a typer.Typer if it has subcommands.
COMMANDS = ("demo", "info", "eval", "build", "verify", "report", "propagate", "fit", "mascons", "cache")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"chebgrav {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """High-degree gravity at table speed. Commands take km, hours and degrees."""


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    # Only the command that runs is imported.
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = import_module(f"chebgrav.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _show_warning(message: Warning | str, *ignored: Any, **also_ignored: Any) -> None:
    progress.note(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    progress.announce_compilation = True
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # results hold signs such as ° that some locales lack
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            _application(arguments)(arguments, prog_name="chebgrav")
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 1
    except (ChebgravError, OSError) as error:
        progress.note(f"error: {error}")
        return 1
    except MemoryError:
        progress.note("error: out of memory; ask for a lower degree, a looser tolerance or less output")
        return 1
    finally:
        progress.announce_compilation = False
    return 0
