"""A table as a force model of Orekit, through orekit-jpype. The model itself is in java/."""

import os
import shutil
from pathlib import Path
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.hosts.flat_file import exported
from chebgrav.hosts.sources import built, get_java_sources, host_module, run_tool
from chebgrav.tables.table import Table
from chebgrav.text import PathLike

_ADVICE = (
    "The Orekit model is compiled once, which needs Orekit 13 and a JDK 11 or later on PATH or in JAVA_HOME "
    "(apt install default-jdk, or conda install openjdk)."
)


def _compiled(class_path: str) -> Path:
    sources = list(Path(get_java_sources()).rglob("*.java"))

    def build(work: Path) -> Path:
        home = os.environ.get("JAVA_HOME")
        javac = (home and shutil.which("javac", path=Path(home, "bin"))) or "javac"
        options = "--release", 11, "-proc:none", "-classpath", class_path, "-d", work / "classes"
        run_tool(javac, *options, *sources, advice=_ADVICE)
        return work / "classes"

    return built("orekit", sources, [Path(jar).name for jar in class_path.split(os.pathsep)], build)


def _load_classes(jpype: Any) -> None:
    try:
        jpype.JClass("chebgrav.TableAttractionModel")  # from an earlier call, or on the user's class path
    except TypeError:
        jpype.addClassPath(_compiled(str(jpype.JClass("java.lang.System").getProperty("java.class.path"))))


def orekit_model(table: Table | PathLike, frame: Any, fallback: Any = None) -> Any:
    """An Orekit ForceModel that takes the place of HolmesFeatherstoneAttractionModel.

    table: a gravity table, or the path of an exported one.
    frame: Orekit's body-fixed frame, such as the ITRF.
    fallback: the ForceModel for positions outside the table's range, without the central term. Without one,
        they raise an OrekitException.
    """
    host_module("orekit_jpype", "orekit")
    jpype = host_module("jpype", "orekit")
    if not jpype.isJVMStarted():
        raise ChebgravError("Java is not running; call orekit_jpype.initVM() first")
    if not isinstance(frame, jpype.JClass("org.orekit.frames.Frame")):
        raise ChebgravError(f"frame must be an Orekit Frame, such as the ITRF; got {checks.shown(frame)}")
    if not (fallback is None or isinstance(fallback, jpype.JClass("org.orekit.forces.ForceModel"))):
        raise ChebgravError(f"fallback must be an Orekit ForceModel; got {checks.shown(fallback)}")
    _load_classes(jpype)
    try:
        with exported(table) as path:
            opened = jpype.JClass("chebgrav.ChebyshevTable").open(path.absolute())
        return jpype.JClass("chebgrav.TableAttractionModel")(frame, opened, fallback)
    except jpype.JException as error:
        raise ChebgravError(str(error.getMessage())) from None
