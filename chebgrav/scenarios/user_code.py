"""A user's own force or event in a command, named as FILE.py:FUNCTION."""

import runpy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.user_function import UserFunction, raised_by_user
from chebgrav.settings import File, Setting
from chebgrav.text import as_path

_loaded: set[str] = set()  # the files that have been run


def _described(error: BaseException) -> str:
    """The error, with the last line of a user's file that it passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _loaded]
    place = f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else ""
    return f"{place}{type(error).__name__}: {error}"


class Function(Setting[Any]):
    """What a Python file gives a name to. Reading the setting runs that file."""

    def placeholder(self) -> str:
        return "FILE.py:NAME"

    def read(self, label: str, value: Any, folder: Path | None) -> UserFunction:
        file, _, name = str(value).rpartition(":")
        if not (file.lower().endswith(".py") and name.isidentifier()):
            raise ChebgravError(f"{label} must be like forces.py:thrust; got {checks.shown(value)}")
        path = str(as_path(File().read(label, file, folder)))
        if not Path(path).is_file():
            raise ChebgravError(f"cannot read {path}: no such file")
        _loaded.add(path)
        try:
            names = runpy.run_path(path, run_name=Path(path).stem)
        except Exception as error:
            raise ChebgravError(f"{path} cannot be run: {_described(error)}") from None
        if name not in names:
            raise ChebgravError(f"{path} defines no {name!r}")
        return names[name]


@contextmanager
def reporting_user_errors() -> Iterator[None]:
    """Turn an exception from a user's function into a message."""
    try:
        yield
    except Exception as error:
        if not raised_by_user(error):
            raise
        raise ChebgravError(f"your function failed: {_described(error)}") from None
