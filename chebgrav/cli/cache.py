"""`chebgrav cache`: list and prune the tables that have been cached."""

import math
import time
from typing import TYPE_CHECKING

import typer

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, emit
from chebgrav.errors import ChebgravError
from chebgrav.settings import KM, Number, Switch, Text, Values

if TYPE_CHECKING:
    from chebgrav.tables.cache import Entry

OLDER_THAN = Number(
    "older_than",
    "Delete what has not been used for this long. The default counts only without --max-size.",
    unit="days",
    low=0,
    default=30,
)
MAX_SIZE = Text("max_size", "Delete the least recently used, down to a size such as 500MB.", metavar="SIZE")
ALL = Switch("all", "Delete every entry.", excludes=(OLDER_THAN, MAX_SIZE))
DRY_RUN = Switch("dry_run", "Only show what would be deleted.")


def _data(entry: "Entry") -> dict[str, object]:
    data = {"path": entry.path, "kind": entry.kind, "nbytes": entry.nbytes}
    data["last_used"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(entry.last_used))
    data |= {key: entry.attributes.get(key) for key in ("quantity", "model", "altitude", "shape")}
    return data | {"tolerance": entry.tolerance}


def _lines(entries: list["Entry"], summary: str) -> str:
    from chebgrav.sizes import size_text
    from chebgrav.text import one_line

    lines = [f"{'name':<38} {'size':>9}  {'last used':<10}  content"] if entries else []
    for entry in entries:
        content, table = entry.kind, entry.attributes
        if shape := table.get("shape"):
            content = f"{one_line(shape['name'])}, {shape['faces']:,} faces, {entry.tolerance:g}"
        elif table:
            model, (low, high) = table["model"], table["altitude"]
            content = f"{one_line(model['name'])}, degree {model['degree']}, {low / KM:g} to {high / KM:g} km"
            content += f", {entry.tolerance:g}"
        day = time.strftime("%Y-%m-%d", time.localtime(entry.last_used))
        lines.append(f"{entry.path.name:<38} {size_text(entry.nbytes):>9}  {day}  {content}")
    count = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
    return "\n".join([*lines, f"{count}, {size_text(sum(entry.nbytes for entry in entries))}, {summary}"])


@takes(JSON)
def _list(values: Values) -> None:
    """The cache is in the user's cache folder, or in the one that CHEBGRAV_CACHE names."""
    from chebgrav.tables import cache

    entries, folder = cache.entries(), cache.cache_folder()
    data = {"folder": folder, "nbytes": sum(e.nbytes for e in entries), "entries": [*map(_data, entries)]}
    emit(values[JSON], data, _lines(entries, f"in {folder}"))


@takes(OLDER_THAN, MAX_SIZE, ALL, DRY_RUN, JSON)
def _prune(values: Values) -> None:
    """Files that chebgrav did not write are left alone, even inside a cached table."""
    from chebgrav.sizes import as_bytes
    from chebgrav.tables import cache

    age = values[OLDER_THAN] if OLDER_THAN in values or MAX_SIZE not in values else math.inf
    most = as_bytes(MAX_SIZE.flag, values[MAX_SIZE]) if MAX_SIZE in values else math.inf
    used_since, dry_run = math.inf if values[ALL] else time.time() - age, values[DRY_RUN]
    chosen, failures = [], []
    for entry in cache.unwanted(cache.entries(), used_since, most):
        try:
            if dry_run or cache.remove(entry):
                chosen.append(entry)
        except ChebgravError as error:  # Windows cannot delete a shared copy that is in use
            failures.append(str(error))
    folder, freed = cache.cache_folder(), sum(entry.nbytes for entry in chosen)
    kept = [entry.path for entry in chosen if not dry_run and entry.path.exists()]
    data = {"folder": folder, "dry_run": dry_run, "nbytes": freed, "removed": [*map(_data, chosen)]}
    lines = [_lines(chosen, f"{'would be deleted' if dry_run else 'deleted'} from {folder}")]
    lines += [f"The folder {path.name} stays, with the files that chebgrav did not write." for path in kept]
    emit(values[JSON], data | {"kept": kept}, "\n".join(lines))
    if failures:
        raise ChebgravError("; ".join(failures))


command = typer.Typer(no_args_is_help=True)
_list.add_to(command, "list", "Show what is cached, the most recently used first.")
_prune.add_to(command, "prune", "Delete unusable entries and those that have not been used lately.")
