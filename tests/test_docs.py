"""The manual's examples run, its links lead somewhere, and its names are the package's."""

import re
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import chebgrav as cg
from benchmarks.host_runs import write_orekit_data

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HOSTS = {  # the module and the programs that a page needs
    "basilisk.md": ["bsk_sdk", "cmake", "c++"],
    "orekit.md": ["orekit_jpype", "javac"],
    "own-integrator.md": ["brahe"],
    "rebound.md": ["rebound"],
}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, needs):
    module, *programs = HOSTS.get(page.name, [None])
    needs(*programs, module=module)
    if module == "orekit_jpype":
        write_orekit_data(tmp_path / "orekit-data")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "examples.py").write_text("\n".join(examples(page)), encoding="utf-8")
    done = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def names_in_code(page):
    """Each dotted name that follows `cg.` in the page's examples or between its backticks."""
    spans = re.findall(r"```.*?```|`[^`]+`", page.read_text(encoding="utf-8"), re.DOTALL)
    return {name for span in spans for name in re.findall(r"(?<![\w.])cg\.(\w+(?:\.\w+)*)", span)}


def test_every_public_name_stands_in_the_manual_as_code():
    shown = {name.partition(".")[0] for page in PAGES for name in names_in_code(page)}
    assert sorted(set(cg.__all__) - shown) == []


def exists(name):
    try:
        attrgetter(name)(cg)
    except AttributeError:
        return False
    return True


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_name_in_the_manual_exists(page):
    assert sorted(name for name in names_in_code(page) if not exists(name)) == []
