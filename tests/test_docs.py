"""The manual's links lead somewhere, and its names are the package's."""

import re
from operator import attrgetter
from pathlib import Path

import pytest

import chebgrav as cg

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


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
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES]
    assert [path for path in paths if f"({path})" not in readme] == ["README.md"]


def test_the_changelog_and_the_citation_have_the_version_of_the_package():
    assert (
        re.search(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))[1] == cg.__version__
    )
    assert f"\nversion: {cg.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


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
