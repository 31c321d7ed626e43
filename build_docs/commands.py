"""The command reference: what each command's --help prints."""

import contextlib
import io
import re
from collections.abc import Iterator

from chebgrav.cli.main import COMMANDS, main


def _sections(*words: str) -> Iterator[str]:
    """The help of one command, and of its subcommands."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*words, "--help"])
    if status:
        raise RuntimeError(f"chebgrav {' '.join(words)} --help failed")
    yield f"## chebgrav {' '.join(words)}\n\n```text\n{printed.getvalue()}```"
    for name in re.findall(r"(?m)^  (\w+)", printed.getvalue().partition("\nCommands:\n")[2]):
        yield from _sections(*words, name)


def page() -> str:
    head = (
        "# Command reference\n\nThis is what each command prints for `--help`. "
        "[Commands](../docs/commands.md) explains their units, output files and TOML files."
    )
    return "\n\n".join([head, *(section for name in COMMANDS for section in _sections(name))])
