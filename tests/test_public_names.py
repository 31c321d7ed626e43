"""Editors and type checkers see the real interface, and its docstrings cover every argument."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav import compiled

ROOT = Path(cg.__file__).parents[1]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("chebgrav.")


def methods(kind):
    for name in dir(kind):
        member = getattr(kind, name, None)
        if not name.startswith("_") and inspect.isroutine(member) and is_ours(member):
            yield name, member


def returned_classes(function):
    """The classes that a function's annotation names, such as the FitResult of `fit`."""
    names = re.findall(r"\w+", str(inspect.signature(function).return_annotation))
    found = (inspect.unwrap(function).__globals__.get(name) for name in names)
    return [each for each in found if inspect.isclass(each) and is_ours(each)]


def public_callables():
    """Public functions and constructors, and the methods of public classes and of what those return."""
    found = {name: getattr(cg, name) for name in cg.__all__}
    for name, value in vars(compiled).items():
        value = getattr(value, "_defn", value)  # of a numba intrinsic
        if not name.startswith("_") and getattr(value, "__module__", "") == compiled.__name__:
            found[f"compiled.{name}"] = value
    found = {name: value for name, value in found.items() if callable(value)}
    waiting, seen = list(found.values()), set()
    while waiting:
        value = waiting.pop()
        if not inspect.isclass(value):
            waiting += returned_classes(value)
        elif value not in seen:
            seen.add(value)
            for name, method in methods(value):
                found[f"{value.__name__}.{name}"] = method
                waiting.append(method)
    return {name: value for name, value in found.items() if name not in ("ChebgravError", "ChebgravWarning")}


PUBLIC = public_callables()


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_every_argument_has_a_line_in_the_docstring(name):
    text = inspect.getdoc(PUBLIC[name]) or ""
    assert text
    lines = re.findall(r"^(\w+(?:, \w+)*): \S", text, re.MULTILINE)
    described = {each for line in lines for each in line.split(", ")}
    arguments = set(inspect.signature(PUBLIC[name]).parameters) - {"self", "typing"}
    if name == "Field":  # a protocol is not constructed
        arguments = set()
    assert {each for each in arguments if not each.startswith("_")} - described == set()


def test_importing_the_package_loads_no_numerical_library():
    code = "import sys, chebgrav; print(sorted({'numpy', 'numba', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


PROGRAM = """import chebgrav as cg
model = cg.load_model("EGM2008", degree=20)
forces = cg.Forces(cg.Harmonics(model), body=cg.EARTH, drag=cg.Drag(0.01))
start = cg.State("2024-01-01", [7e6, 0, 0], [0, 7500, 0])
end: cg.State = cg.propagate(start, 60.0, forces, integrator="dop853").final
cg.load_modle("EGM2008")  # attr-defined
cg.load_model("EGM2008", degre=20)  # call-arg
cg.propagate(start, 60.0, forces, integrater="dop853")  # call-overload
cg.Table.cached(model, (3e5, 4e5), tolerence=1e-9)  # call-arg
cg.Forces(cg.Harmonics(model), darg=cg.Drag(0.01))  # call-arg
cg.Drag("0.01")  # arg-type
end.postion  # attr-defined
"""


def test_mypy_sees_every_name_and_catches_misspelt_names_and_keywords(tmp_path):
    reveals = "".join(f"reveal_type(cg.{name})\n" for name in cg.__all__)
    (tmp_path / "program.py").write_text(PROGRAM + reveals)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--ignore-missing-imports",
        "program.py",
    ]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    printed = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    errors = list(dict.fromkeys(re.findall(r"(?m)^program\.py:(\d+): error: .*\[([\w-]+)\]$", printed)))
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert errors == [(str(number), line.split("# ")[1]) for number, line in lines if "# " in line], printed
    revealed = re.findall(r'Revealed type is "(.*)"', printed)
    assert len(revealed) == len(cg.__all__)
    assert [name for name, kind in zip(cg.__all__, revealed, strict=True) if kind == "Any"] == []
