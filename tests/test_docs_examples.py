"""The manual's Python and shell examples run, and print what it shows. CONTRIBUTING.md has the rules."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pytest

from benchmarks.host_runs import write_orekit_data
from chebgrav.cli import flags

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = {  # the module and the programs that a page needs
    "basilisk.md": ["bsk_sdk", "cmake", "c++"],
    "first-table.md": [None, "cc"],
    "orekit.md": ["orekit_jpype", "javac", "java"],
    "other-programs.md": [None, "cc", "gfortran"],
    "own-integrator.md": ["brahe"],
    "rebound.md": ["rebound"],
}
SOURCES = {"c": "main.c", "fortran": "main.f90", "java": "Main.java"}
LOCAL_PROGRAMS = {"chebgrav", "cc", "gfortran", "javac", "java", "./a.out", "printf"}
END = "-- end of the block --"
NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?"


class Block(NamedTuple):
    language: str
    runs: bool
    code: str
    output: str | None  # the text block that follows it directly


def blocks(page):
    text = page.read_text(encoding="utf-8")
    found = list(re.finditer(r"(?ms)^```(\w*)([^\n]*)\n(.*?)^```$", text))
    return [
        Block(
            this[1],
            this[1] in ("python", "sh") and "notest" not in this[2],
            this[3],
            after[3]
            if after and after[1] == "text" and not text[this.end() : after.start()].strip()
            else None,
        )
        for this, after in pairwise([*found, None])
    ]


def commands(block):
    """The words of each command in a shell block, up to any redirection."""
    lines = (shlex.split(line, comments=True) for line in block.code.replace("\\\n", " ").splitlines())
    return [words[: words.index(">")] if ">" in words else words for words in lines if words]


def is_local(words):
    """Whether a test may run this command: it installs nothing and reaches no other machine."""
    known = words[0] in LOCAL_PROGRAMS or re.match(r"\w+=", words[0])
    return known and not any("://" in word for word in words)


def same_number(shown, printed):
    """Counts such as 1,000 may differ by 1 %, and decimals by 3 in the last digit that the page shows."""
    ours, theirs = (Decimal(text.replace(",", "")) for text in (shown, printed))
    last = ours.as_tuple().exponent
    return abs(ours - theirs) <= (ours / 100 if "," in shown else 3 * Decimal(10) ** last if last else 0)


def same_line(shown, printed):
    """Whether the words are the same and the numbers near. `…` stands for any text."""
    parts = re.split(f"({NUMBER})", shown.strip())
    words = (
        ".*?".join(r"\s*".join(map(re.escape, each.split())) for each in part.split("…"))
        for part in parts[::2]
    )
    found = re.fullmatch(rf"\s*({NUMBER})\s*".join(words), printed.strip())
    return bool(found) and all(map(same_number, parts[1::2], found.groups()))


def same_lines(shown, printed):
    """A line that is only `…` stands for any number of lines."""
    if not shown:
        return not printed
    if shown[0].strip() == "…":
        return any(same_lines(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and same_line(shown[0], printed[0]) and same_lines(shown[1:], printed[1:])


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("3 fits, 1,000 points\nx -2.50e-3 m in 4 s\nend", True),
        ("3 fits, 1,009 points\nx  -2.53e-3 m in 12 min\nmore\nend", True),
        ("4 fits, 1,000 points\nx -2.50e-3 m in 4 s\nend", False),
        ("3 fits, 1,011 points\nx -2.50e-3 m in 4 s\nend", False),
        ("3 fits, 1,000 points\nx -2.54e-3 m in 4 s\nend", False),
        ("3 fits, 1,000 points\nx 2.50e-3 m in 4 s\nend", False),
        ("3 fits, 1,000 points\nx -2.50e-3 km in 4 s\nend", False),
        ("3 fits, 1,000 points\nx -2.50e-3 m in 4 s\nend\nmore", False),
        ("", False),
    ],
)
def test_output_may_differ_only_in_last_digits_and_in_what_is_left_out(printed, same):
    shown = ["3 fits, 1,000 points", "x -2.50e-3 m in …", "…", "end"]
    assert same_lines(shown, printed.splitlines()) == same


def test_a_number_after_what_is_left_out_is_read_whole():
    assert same_line("mean … -0.0447 m", "mean -5.79e-07 -0.0447 m")
    assert not same_line("mean … 0.0447 m", "mean -5.79e-07 10.0447 m")


def program(examples):
    """One Python program that runs the examples in order, and prints END after each."""
    lines = ["import subprocess"]
    for block in examples:
        if block.language == "sh":
            assert all(map(is_local, commands(block))), f"mark this block ```sh notest (why):\n{block.code}"
            lines.append(f"subprocess.run(['bash', '-e', '-c', {block.code!r}], check=True)")
        else:
            lines.append(block.code)
        lines.append(f"print({END!r})")
    return "\n".join(lines)


def provide_inputs(page, folder, request):
    """What the page tells its reader to save or to fetch."""
    shutil.copytree(ROOT / "data", folder / "data")
    for block in blocks(page):
        if block.language in SOURCES:
            (folder / SOURCES[block.language]).write_text(block.code, encoding="utf-8")
    if page.name == "orekit.md":
        write_orekit_data(folder / "orekit-data")
        (folder / "orekit").symlink_to(Path(find_spec("orekit_jpype").origin).with_name("jars"))
    if page.name == "real-orbit.md":
        orbits = request.getfixturevalue("shared") / "data/orbits/sp3"
        shutil.copy(orbits / "ssas3a20.b18358.e19003.DG_.sp3", folder / "sentinel.sp3")


def pages_with(wanted):
    chosen = [page for page in PAGES if any(map(wanted, blocks(page)))]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages_with(lambda block: block.runs)
def test_the_examples_of_a_page_run_in_order_and_print_what_it_shows(page, tmp_path, needs, request):
    module, *programs = NEEDS.get(page.name, [None])
    needs("bash", *programs, module=module)
    provide_inputs(page, tmp_path, request)
    examples = [block for block in blocks(page) if block.runs]
    (tmp_path / "examples.py").write_text(program(examples), encoding="utf-8")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CHEBGRAV_CACHE": str(tmp_path / "cache"),  # a new reader's is empty
        "PYTHONUTF8": "1",
    }
    command = [sys.executable, "-u", "examples.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    wrong = [
        f"The page shows\n{block.output}but the example prints\n{printed}"
        for block, printed in zip(examples, done.stdout.split(f"{END}\n")[:-1], strict=True)
        if block.output is not None and not same_lines(block.output.splitlines(), printed.splitlines())
    ]
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pytest.fixture
def parse(cli, monkeypatch):
    """parse(*words) is a run of the command line that ends once the flags are parsed."""

    def stop(*_):
        raise SystemExit(0)

    monkeypatch.setattr(flags, "read_settings", stop)
    return cli


@pages_with(lambda block: block.language == "sh" and not block.runs)
def test_the_commands_that_cannot_run_here_parse(page, parse):
    assert parse("info", "EGM96", "--no-such-flag").status == 2
    for block in blocks(page):
        for name, *words in commands(block) if block.language == "sh" and not block.runs else []:
            if name == "chebgrav":
                assert parse(*words).status == 0, words
            elif name == "make":
                assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
