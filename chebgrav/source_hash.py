"""A hash of a module and of all that it imports, which names the module's cached machine code."""

import ast
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_TOP_LEVEL_IMPORT = re.compile(r"^(?:from|import) ", re.MULTILINE)
_DEFINITION = re.compile(r"^(?:def |class |@)", re.MULTILINE)


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def _head(source: str) -> list[ast.stmt]:
    """The statements up to the first definition after the imports. The rest would be slow to parse."""
    last = max((found.end() for found in _TOP_LEVEL_IMPORT.finditer(source)), default=0)
    definition = _DEFINITION.search(source, last)
    try:
        return ast.parse(source[: definition.start() if definition else None]).body
    except SyntaxError:  # the cut fell inside a string
        return ast.parse(source).body


def _import_statements(nodes: Iterable[ast.AST]) -> Iterator[ast.Import | ast.ImportFrom]:
    """The imports that bind a module's globals, which are all that compiled code can see."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield node
        elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            yield from _import_statements(node.orelse)
        elif isinstance(node, ast.If | ast.Try | ast.ExceptHandler | ast.With):
            yield from _import_statements(ast.iter_child_nodes(node))


@cache
def _file_of(module: str) -> Path | None:
    return next(
        (Path(file) for file in (f"{module}/__init__.py", f"{module}.py") if os.path.isfile(file)), None
    )


@cache
def _statements(path: Path) -> list[ast.Import | ast.ImportFrom]:
    return list(_import_statements(_head(_source(path))))


def _modules(path: Path, statement: ast.Import | ast.ImportFrom) -> Iterator[str]:
    """What an import in the file `path` names, as paths without a suffix. Other libraries are left out.

    They are text because a process looks up a thousand of them as it starts, and Paths are slow.
    """
    names = [alias.name for alias in statement.names]
    if isinstance(statement, ast.Import):
        yield from (
            f"{_ROOT}/{name.replace('.', '/')}" for name in names if name.split(".")[0] == __package__
        )
        return
    parts = statement.module.split(".") if statement.module else []
    if not (statement.level or parts[0] == __package__):
        return
    home = "/".join([str(path.parents[statement.level - 1] if statement.level else _ROOT), *parts])
    if not os.path.isdir(home):
        yield home
        return
    for name in names:
        if _file_of(f"{home}/{name}"):
            yield f"{home}/{name}"
            continue
        yield home
        # A package that loads its names lazily lists them in its stub.
        for listed in _statements(stub := Path(home, "__init__.pyi")):
            if name in (alias.name for alias in listed.names):
                yield from _modules(stub, listed)


@cache
def _imported(path: Path) -> frozenset[Path]:
    modules = {module for statement in _statements(path) for module in _modules(path, statement)}
    return frozenset(file for module in modules if (file := _file_of(module)))


def dependencies(path: Path) -> list[Path]:
    """The file, and those of chebgrav or of its own package that it imports, directly or not."""
    seen, waiting = set(), {path}
    while waiting:
        seen |= waiting
        waiting = {module for source in waiting for module in _imported(source)} - seen
    return sorted(seen)


@cache
def source_hash(path: Path) -> str:
    """Ten hexadecimal digits that change with any edit to the file's dependencies."""
    return hashlib.sha256("".join(map(_source, dependencies(path))).encode()).hexdigest()[:10]
