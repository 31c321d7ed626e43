"""The API reference, from the signatures and docstrings of the public names."""

import dis
import html
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from types import FunctionType
from typing import Any, cast

import chebgrav
from chebgrav import compiled

# The heading for the names of each folder of the package.
_TOPICS = {
    "models": "Models",
    "field": "Fields",
    "harmonics": "Fields",
    "tables": "Fields",
    "polyhedra": "Shapes",
    "mascons": "Point masses",
    "orbits": "Orbits",
    "fitting": "Fits",
    "hosts": "Other programs",
    "reports": "Reports",
    "errors": "Errors",
}
_WIDTH = 88  # of a signature on one line
_ARGUMENT = re.compile(r"(?m)^(\w+(?:, \w+)*): (.*(?:\n {4}.*)*)")


def _is_ours(value: object) -> bool:
    return (getattr(value, "__module__", None) or "").startswith("chebgrav.")


def _prose(value: object) -> str:
    """A docstring as Markdown. Its lines of the form `name: meaning` become a list."""
    parts = re.split(r"(`[^`]*`)", inspect.getdoc(value) or "")
    parts[::2] = [re.sub(r"([*\[])", r"\\\1", html.escape(part, quote=False)) for part in parts[::2]]
    paragraphs = "".join(parts).split("\n\n")
    return "\n\n".join(
        _ARGUMENT.sub(lambda line: f"- `{line[1]}`: {' '.join(line[2].split())}", text)
        if _ARGUMENT.match(text)
        else text
        for text in paragraphs
    )


def _signature(name: str, value: Any) -> str:
    """The call with its defaults. The docstrings say what each argument takes."""
    signature = inspect.signature(value)
    words: list[str] = []
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        if each.name not in ("self", "typing") and not each.name.startswith("_"):
            word = str(each.replace(annotation=each.empty))
            words.append(re.sub(r"=(<.*|.{40,})", "=...", word, flags=re.DOTALL))
    call = f"{name}({', '.join(words)})"
    if len(call) > _WIDTH:
        call = "".join([f"{name}(\n", *(f"    {word},\n" for word in words), ")"])
    returned = ", ".join(kind.__name__ for kind in _returned(value))
    return f"```python\n{call}{f'  # gives {returned}' if returned else ''}\n```"


def _members(kind: type) -> dict[str, Any]:
    return {name: getattr(kind, name, None) for name in dir(kind) if not name.startswith("_")}


def _methods(kind: type) -> dict[str, Any]:
    return {name: each for name, each in _members(kind).items() if _is_ours(each) and _is_method(each)}


def _is_method(value: object) -> bool:
    return inspect.isfunction(value) or inspect.ismethod(value)


def _returned(function: Any) -> list[type]:
    """The package's classes that a function's annotation names."""
    if not _is_method(function):
        return []
    names = re.findall(r"\w+", str(inspect.signature(function).return_annotation))
    found = (inspect.unwrap(function).__globals__.get(name) for name in dict.fromkeys(names))
    return [each for each in found if inspect.isclass(each) and _is_ours(each) and each.__name__[0] != "_"]


def _attributes(kind: type) -> str:
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    for base in kind.__mro__:
        if _is_ours(constructor := vars(base).get("__init__")):
            code = dis.get_instructions(cast(FunctionType, constructor))
            declared |= {step.argval for step in code if step.opname == "STORE_ATTR"}
    found = dict.fromkeys(sorted(name for name in declared if not name.startswith("_")), "")
    for name, member in _members(kind).items():
        if isinstance(member, property | cached_property):
            found[name] = " ".join(_prose(member).split())
    bare = ", ".join(f"`{name}`" for name, text in found.items() if not text)
    lines = [f"- `{name}`: {text}" for name, text in found.items() if text]
    return "\n".join([f"**Attributes:** {bare}\n", *lines]) if found else ""


def _entry(name: str, value: Any, shown_call: bool = True) -> Iterator[str]:
    yield f"### {name} {{#{name}}}"
    if not callable(value):
        yield f"A [`{type(value).__name__}`](#cg.{type(value).__name__})."
        return
    if inspect.isclass(value) and issubclass(value, Exception):
        yield _prose(value)
        return
    if shown_call and value is not chebgrav.Field:  # a protocol is not constructed
        yield _signature(name, value)
    yield _prose(value)
    if inspect.isclass(value):
        yield _attributes(value)
        for member, method in _methods(value).items():
            yield f"#### {value.__name__}.{member} {{#{name}.{member}}}"
            yield _signature(f"{value.__name__}.{member}" if inspect.ismethod(method) else member, method)
            yield _prose(method)


def _results(public: list[Any]) -> list[type]:
    """The classes that public calls return, but that are not public names themselves."""
    found = list(public)
    for value in found:
        for function in _methods(value).values() if inspect.isclass(value) else [value]:
            found += [kind for kind in _returned(function) if kind not in found]
    return sorted(found[len(public) :], key=lambda kind: kind.__name__)


def _compiled() -> Iterator[str]:
    yield "## chebgrav.compiled"
    yield _prose(compiled)
    constants = re.findall(r"(?m)^(?:# .*\n)+(?:[A-Z_]+ = .*\n)+", inspect.getsource(compiled))
    yield "```python\n" + "\n".join(constants) + "```"
    for name, value in vars(compiled).items():
        function = getattr(value, "_defn", value)  # of a numba intrinsic
        if not name.startswith("_") and getattr(function, "__module__", "") == compiled.__name__:
            yield from _entry(f"compiled.{name}", function)


def page() -> str:
    public = {name: getattr(chebgrav, name) for name in sorted(vars(chebgrav)["__all__"])}
    topics: dict[str, list[str]] = {topic: [] for topic in _TOPICS.values()}
    for name, value in public.items():
        topics[_TOPICS[value.__module__.split(".")[1]]] += _entry(f"cg.{name}", value)
    parts = ["# API reference", "Here `cg` is `import chebgrav as cg`. All calls take SI units and radians."]
    for topic, entries in topics.items():
        parts += [f"## {topic}", *entries]
    parts += ["## Results", "Calls return objects of these classes. You do not make them yourself."]
    for kind in _results([value for value in public.values() if callable(value)]):
        parts += _entry(kind.__name__, kind, shown_call=False)
    return "\n\n".join([*parts, *_compiled()])
