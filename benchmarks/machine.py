"""The machine, and the releases that are measured."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil
from timing import heading, megabytes, row


def last_level_cache() -> str:
    """The size of the processor's largest cache, where Linux tells it."""
    files = Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size")
    sizes = [1024 * int(file.read_text().strip().removesuffix("K")) for file in files]
    return megabytes(max(sizes)) if sizes else "unknown"


def processor() -> str:
    file = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", file.read_text() if file.exists() else "")
    return name[1] if name else platform.machine()


def versions(*names: str) -> str:
    return ", ".join(f"{name} {version(name)}" for name in names)


def main() -> None:
    heading("part", "as measured")
    row("processor", f"{processor()}, {os.cpu_count()} cores")
    row("last-level cache", last_level_cache())
    row("memory", f"{psutil.virtual_memory().total / 1e9:.0f} GB")
    row("software", f"{platform.system()}, Python {platform.python_version()}, {versions('numpy', 'numba')}")
    row("peers", versions("pyharm", "pyshtools", "heyoka", "brahe", "satkit"))


if __name__ == "__main__":
    main()
