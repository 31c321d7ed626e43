"""What the public functions of this folder share in taking their arguments."""

import sys
from collections.abc import Collection, Iterable
from typing import Any

from chebgrav import checks


def choice_in_any_case(name: str, value: Any, choices: Collection[str]) -> str:
    """The one of `choices` that `value` names, whatever its capitals."""
    if isinstance(value, str) and value not in choices:
        value = next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
    return checks.choice(name, value, choices)


def as_tuple(given: Any) -> tuple[Any, ...]:
    """One value or several, unchecked. A text counts as one."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def called_by_user() -> bool:
    """Whether the function that asks was called from outside this package.

    Only then is its input worth a warning. The package's own calls, such as those for the trial orbits of a
    fit, pass values that it chose itself or has warned of already.
    """
    return sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] != "chebgrav"
