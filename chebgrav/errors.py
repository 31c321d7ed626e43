"""The one error and the one warning that users meet."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


class ChebgravError(Exception):
    """Something that the user can put right. The message names the cause."""


class ChebgravWarning(UserWarning):
    """The result is usable, but the user should know how it came about."""


def warn(message: str, category: type[ChebgravWarning] = ChebgravWarning) -> None:
    """Issue a ChebgravWarning that points at the first caller outside this package."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "chebgrav":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Within the block, this thread's warnings go to a list and are not issued."""
    token = _gathered.set(messages := list[str]())
    try:
        yield messages
    finally:
        _gathered.reset(token)
