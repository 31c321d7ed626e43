"""The C, Java and C++ sources that ship with the package, and their compilation on first use."""

import subprocess
import tempfile
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

from chebgrav.errors import ChebgravError

FOLDER = Path(__file__).parent
_LINES_SHOWN = 25


def get_include() -> str:
    """The folder of chebgrav.h and of the Fortran module chebgrav.f90, for a compiler's -I."""
    return str(FOLDER / "include")


def get_java_sources() -> str:
    """The source folder that holds the Java package `chebgrav`, for javac's -sourcepath."""
    return str(FOLDER / "java")


def host_module(name: str, extra: str) -> ModuleType:
    """Import a module that one of our extras installs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ChebgravError(f"cannot import {name} ({error}); run pip install 'chebgrav[{extra}]'") from None


def run_tool(*command: object, advice: str) -> None:
    """Run a compiler. If it fails, the error holds `advice` and the end of what it printed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise ChebgravError(f"cannot run {words[0]}: {error.strerror}. {advice}") from None
    if done.returncode:
        printed = "\n".join((done.stderr or done.stdout).strip().splitlines()[-_LINES_SHOWN:])
        raise ChebgravError(f"{Path(words[0]).name} failed. {advice}\n{printed}")


def built(name: str, sources: Iterable[Path], versions: object, build: Callable[[Path], Path]) -> Path:
    """A folder of compiled code in the cache, which is made once for these sources and versions.

    build: compiles within a temporary folder, and returns the subfolder to keep.
    """
    from chebgrav.store.reader import digest
    from chebgrav.tables.cache import cache_folder

    identity = digest([versions, *(file.read_text(encoding="utf-8") for file in sorted(sources))])
    folder = cache_folder() / "hosts" / f"{name}-{identity[:24]}"
    try:
        if not folder.is_dir():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".build-", dir=folder.parent) as work:
                build(Path(work)).rename(folder)
    except OSError as error:
        if not folder.is_dir():  # or else another process was first
            raise ChebgravError(
                f"cannot compile into {folder.parent}: {error.strerror}; set CHEBGRAV_CACHE to a folder that "
                "can be written"
            ) from None
    return folder
