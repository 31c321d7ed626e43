"""The `chebgrav` entry point: finds the command, and turns errors and warnings into plain messages."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from chebgrav import __version__, progress
from chebgrav.errors import ChebgravError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

# The line that `chebgrav --help` shows for each command. The module of that name has its `command`.
COMMANDS = {
    "demo": "Build a table, verify it, try it on an orbit and report.",
    "info": "Describe a gravity model or a table.",
    "eval": "Evaluate gravity, its torque or a magnetic field.",
    "build": "Build a table and check it.",
    "verify": "Check a table's checksums and its error against the harmonics.",
    "export": "Write a table as one file for C, Orekit and Basilisk.",
    "report": "Measure a table against the harmonics and write an HTML page.",
    "propagate": "Propagate an orbit.",
    "ensemble": "Propagate many orbits: samples, a grid or a catalogue.",
    "fit": "Fit an orbit to observations.",
    "mascons": "Estimate point masses from observed orbits.",
    "cache": "List and prune the cache of tables.",
}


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
    from chebgrav.cli.flags import converting

    app = typer.Typer(
        cls=converting(typer.core.TyperGroup),
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    # Only the command that runs is imported: the settings of some need the compiled propagator.
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, help=summary)(lambda: None)
        elif isinstance(command := import_module(f"chebgrav.cli.{name}").command, typer.Typer):
            app.add_typer(command, name=name, help=summary)
        else:
            command.add_to(app, name, summary)
    return app


def _show_warning(message: Warning | str, *ignored: object, **also_ignored: object) -> None:
    progress.note(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:
        # The process is ours. numba makes many objects and little garbage, which is slow to look for.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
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
