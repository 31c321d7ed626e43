"""A table as the gravity model of a body in Basilisk. The model itself is in basilisk_plugin/."""

import os
import shutil
import sys
import sysconfig
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from chebgrav import checks, progress
from chebgrav.errors import ChebgravError
from chebgrav.hosts.flat_file import exported
from chebgrav.hosts.sources import FOLDER, built, get_include, host_module, run_tool
from chebgrav.tables.table import Table
from chebgrav.text import PathLike

PLUGIN = FOLDER / "basilisk_plugin"
_ADVICE = (
    "The Basilisk model is compiled once, which needs CMake, a C++17 compiler and Python's headers "
    "(apt install cmake g++ make python3-dev), and the same version of bsk and bsk-sdk."
)


@cache
def _extension() -> ModuleType:
    sdk, basilisk = host_module("bsk_sdk", "basilisk"), host_module("Basilisk", "basilisk")

    def build(work: Path) -> Path:
        progress.note("Compiling the gravity model for Basilisk (first run only) ...")
        cmake = shutil.which("cmake", path=sysconfig.get_path("scripts")) or "cmake"
        options = f"-Dbsk-sdk_DIR={sdk.cmake_config_dir()}", f"-DPython3_EXECUTABLE={sys.executable}"
        run_tool(cmake, "-S", PLUGIN, "-B", work, "-DCMAKE_BUILD_TYPE=Release", *options, advice=_ADVICE)
        run_tool(cmake, "--build", work, "--config", "Release", "--parallel", 2, advice=_ADVICE)
        return work / "module"

    sources = [*PLUGIN.iterdir(), Path(get_include(), "chebgrav.h")]
    versions = basilisk.__version__, sdk.__version__, sysconfig.get_config_var("EXT_SUFFIX")
    sys.path.append(folder := str(built("basilisk", sources, versions, build)))
    try:
        return import_module("tableGravityModel")
    finally:
        sys.path.remove(folder)


def add_to_basilisk(body: Any, table: Table | PathLike, fallback: Any = None) -> None:
    """Make a table the gravity model of a body in Basilisk.

    body: a GravBodyData, such as `gravBodyFactory().createEarth()` gives.
    table: a gravity table, or the path of an exported one.
    fallback: the GravityModel for positions outside the table's range, such as the `body.gravityModel` that
        is replaced. Without one, they raise a BasiliskError.
    """
    effectors = host_module("Basilisk.simulation.gravityEffector", "basilisk")
    if not isinstance(body, effectors.GravBodyData):
        raise ChebgravError(f"body must be Basilisk's GravBodyData; got {checks.shown(body)}")
    if not isinstance(fallback, import_module("Basilisk.simulation.gravityModel").GravityModel | None):
        raise ChebgravError(f"fallback must be a GravityModel of Basilisk; got {checks.shown(fallback)}")
    extension = _extension()
    try:
        with exported(table) as path:
            model = extension.TableGravityModel(os.fspath(path), fallback)
    except import_module("Basilisk.architecture.bskLogging").BasiliskError as error:
        raise ChebgravError(str(error)) from None
    model.body = body  # the C++ model reads its orientation
    body.gravityModel = model
