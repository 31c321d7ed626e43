"""`chebgrav cache`: list and prune the tables that have been cached."""

import math
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chebgrav import checks
from chebgrav.cli.output import Json, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import KM

if TYPE_CHECKING:
    from chebgrav.tables.cache import Entry

_DAY = 86400.0
_DEFAULT_DAYS = 30.0

command = typer.Typer(no_args_is_help=True, help="List and prune the cache of tables (see CHEBGRAV_CACHE).")


def _data(entry: "Entry") -> dict[str, Any]:
    data = {"path": entry.path, "kind": entry.kind, "nbytes": entry.nbytes}
    data["last_used"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(entry.last_used))
    return data | {key: entry.attributes.get(key) for key in ("quantity", "model", "altitude", "tolerance")}


def _lines(entries: list["Entry"], summary: str) -> str:
    from chebgrav.sizes import size_text
    from chebgrav.text import one_line

    lines = [f"{'name':<38} {'size':>9}  {'last used':<10}  content"] if entries else []
    for entry in entries:
        content, table = entry.kind, entry.attributes
        if table:
            model, (low, high) = table["model"], table["altitude"]
            content = f"{one_line(model['name'])}, degree {model['degree']}, {low / KM:g} to {high / KM:g} km"
            content += f", {table['tolerance']:g}"
        day = time.strftime("%Y-%m-%d", time.localtime(entry.last_used))
        lines.append(f"{entry.path.name:<38} {size_text(entry.nbytes):>9}  {day}  {content}")
    count = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
    return "\n".join([*lines, f"{count}, {size_text(sum(entry.nbytes for entry in entries))}, {summary}"])


@command.command("list")
def _list(as_json: Json = False) -> None:
    """Show what is cached, the most recently used first."""
    from chebgrav.tables import cache

    entries, folder = cache.entries(), cache.cache_folder()
    data = {"folder": folder, "nbytes": sum(e.nbytes for e in entries), "entries": [*map(_data, entries)]}
    emit(as_json, data, _lines(entries, f"in {folder}"))


@command.command("prune")
def _prune(
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Delete what has not been used for this many days.")
    ] = None,
    max_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Delete the least recently used, down to 500MB, say.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Delete every entry.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would be deleted.")] = False,
    as_json: Json = False,
) -> None:
    """Delete unusable entries and, with no option, those not used for 30 days. Other files are left alone."""
    from chebgrav.sizes import as_bytes
    from chebgrav.tables import cache

    if everything and (older_than is not None or max_size is not None):
        raise ChebgravError("give --all or a limit, not both")
    days = _DEFAULT_DAYS if max_size is None else math.inf
    if older_than is not None:
        days = checks.number("--older-than", older_than, 0, unit="days")
    most = math.inf if max_size is None else as_bytes("--max-size", max_size)
    used_since = math.inf if everything else time.time() - days * _DAY
    chosen = [e for e in cache.unwanted(cache.entries(), used_since, most) if dry_run or cache.remove(e)]
    folder, freed = cache.cache_folder(), sum(entry.nbytes for entry in chosen)
    data = {"folder": folder, "dry_run": dry_run, "nbytes": freed, "removed": [*map(_data, chosen)]}
    emit(as_json, data, _lines(chosen, f"{'would be deleted' if dry_run else 'deleted'} from {folder}"))
