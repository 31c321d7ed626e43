import ctypes
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.setdefault("BRAHE_NETWORK_MODE", "offline")
os.environ.setdefault("SATKIT_OFFLINE", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"
REFERENCE = Path(__file__).resolve().parent / "reference"


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of packing, and parallel workers must agree on the names of the tests."""
    return argname if isinstance(val, bytes) else None


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def shared():
    """The folder of large real files beside the checkout."""
    if not (SHARED / "data").is_dir():
        _missing("the real data files in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def needs():
    """needs("javac", module="jpype") skips a test that lacks either, or fails it in CI."""

    def check(*programs, module=None):
        for program in programs:
            if not shutil.which(program):
                _missing(f"the program {program}")
        if module and not importlib.util.find_spec(module):
            _missing(f"the Python module {module}")

    return check


@pytest.fixture(scope="session")
def reference():
    """reference("name") is the content of tests/reference/name.json."""
    return lambda name: json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CHEBGRAV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


# `--field auto` takes any cached table, so a file of tests must not see those of the files that ran before.
_cache_of_the_run = pytest.fixture(scope="session", autouse=True, name="_run_cache")(_private_cache)
_cache_of_a_file = pytest.fixture(scope="module", autouse=True, name="_file_cache")(_private_cache)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """cli("info", path, "--json") runs the command line in this process."""
    from chebgrav.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def kernel_type():
    """The kernel of chebgrav.compiled, as ctypes sees it."""
    word, small = ctypes.c_int64, ctypes.c_int32
    return ctypes.CFUNCTYPE(small, word, *[ctypes.c_double] * 3, small, word)


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_interrupts():
    """A run started in the background inherits an ignored SIGINT, and the Ctrl-C tests would never end."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def files():
    """files(folder) is the content of every file under it."""
    return lambda top: {str(f.relative_to(top)): f.read_bytes() for f in top.rglob("*") if f.is_file()}


LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.processes, self._folder = [], folder

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(subprocess.Popen(command, cwd=self._folder, **quiet))
        return self.processes[-1]

    def start_scheduler(self):
        file, deadline = self._folder / "scheduler.json", time.monotonic() + 120
        self.scheduler = self.start("scheduler", "--port", 0, "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self):
        return self.start(
            "worker", self.address, "--nthreads", 1, "--no-nanny", "--local-directory", self._folder
        )


@pytest.fixture
def cluster(tmp_path_factory):
    """A dask scheduler on loopback, with no workers yet."""
    running = Cluster(tmp_path_factory.mktemp("dask"))
    try:
        running.start_scheduler()
        yield running
    finally:
        for process in running.processes:
            process.kill()
            process.wait()
