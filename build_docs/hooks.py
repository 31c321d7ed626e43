"""MkDocs hooks. The site mirrors the repository's folders, so a link that works there works here."""

import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from build_docs import api, commands  # noqa: E402

_LINK = re.compile(r"\[([^\]]*)\]\((?!https?:)([\w./-]+)(?:#[\w-]+)?\)")
_FETCHED = re.compile(r"""(?:\bsrc=|<link\b[^>]*\bhref=|url\(|@import )["']?(?:https?:)?//[^\s"')]*""")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages, the files that they link to, and the two references."""
    pages = {*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")}
    linked = {
        (page.parent / path).resolve()
        for page in pages
        for _, path in _LINK.findall(page.read_text(encoding="utf-8"))
    }
    for path in sorted(filter(Path.is_file, pages | linked)):
        file = File(str(path.relative_to(ROOT)), str(ROOT), config.site_dir, config.use_directory_urls)
        file.inclusion = InclusionLevel.INCLUDED if path in pages else InclusionLevel.NOT_IN_NAV
        files.append(file)
    files.append(File.generated(config, "reference/api.md", content=api.page()))
    files.append(File.generated(config, "reference/commands.md", content=commands.page()))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Drop the tests' marks from code blocks, and the links to folders, which a site cannot show."""
    folder = (ROOT / page.file.src_uri).parent
    markdown = re.sub(r"(?m)^(```\w+) notest.*", r"\1", markdown)
    return _LINK.sub(lambda link: f"`{link[1]}`" if (folder / link[2]).is_dir() else link[0], markdown)


def on_post_build(config: MkDocsConfig) -> None:
    """Fail if a page or a style sheet would load anything from the network."""
    site = Path(config.site_dir)
    for path in (*site.rglob("*.html"), *site.rglob("*.css")):
        if found := _FETCHED.search(path.read_text(encoding="utf-8")):
            raise PluginError(f"{path} loads from the network: {found[0]}")
