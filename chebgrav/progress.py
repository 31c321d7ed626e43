"""What the user sees on stderr while waiting."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 0.5  # work that ends sooner shows no bar
announce_compilation = False  # the command line turns this on


@contextmanager
def progress_bar(label: str, total: float, show: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield `advance(amount)`. By default the bar appears only on a terminal."""
    if show is None:
        show = sys.stderr is not None and sys.stderr.isatty()
    if not show:
        yield lambda amount: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(escape(label), total=total)
    due = time.monotonic() + _QUIET_SECONDS
    with ExitStack() as stack:

        def advance(amount: float) -> None:
            bar.advance(task, amount)
            if not bar.live.is_started and time.monotonic() > due:
                stack.enter_context(bar)

        yield advance


def note(message: str) -> None:
    """Say on stderr what is happening."""
    print(message, file=sys.stderr, flush=True)
