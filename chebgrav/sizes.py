"""Sizes: how users write them, and how much memory there is."""

import re
import sys
from contextlib import suppress
from pathlib import Path

from chebgrav import checks
from chebgrav.errors import ChebgravError

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SIZE = re.compile(r"(\d+\.?\d*(?:e\d\d?)?) *([kmgt]i?|)b?", re.ASCII)
# A container's limit, its use, and the field of memory.stat with the part of that which is not file cache.
_CONTROL_GROUPS = (
    (Path("/sys/fs/cgroup"), "memory.max", "anon"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes", "total_rss"),
)


def size_text(nbytes: float) -> str:
    """A size to three figures, in decimal units."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if nbytes < 999.5:
            return f"{nbytes:.3g} {unit}"
        nbytes /= 1000
    return f"{nbytes:.3g} PB"


def as_bytes(name: str, size: float | str, least: float = 0) -> int:
    """A size given in bytes, or as text such as "500MB"."""
    if isinstance(size, str):
        if not (match := _SIZE.fullmatch(size.strip().lower())):
            raise ChebgravError(f"{name} must be a size such as 500MB or 2GB; got {checks.shown(size)}")
        size = float(match[1]) * _UNITS[match[2]]
    return int(checks.number(name, size, least, unit="bytes"))


def free_memory() -> int:
    """How many more bytes this process can use, by the machine, its container and ulimit."""
    import psutil

    free = [psutil.virtual_memory().available]
    for folder, limit, field in _CONTROL_GROUPS:
        with suppress(OSError, ValueError, KeyError):
            used = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())[field]
            free.append(int((folder / limit).read_text()) - int(used))
    if sys.platform.startswith(("linux", "freebsd")):  # where psutil can read a limit
        process = psutil.Process()
        if (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(addresses - process.memory_info().vms)
    return max(min(free), 0)
