"""What every report is: numbers, a verdict and figures, and the one page that holds them."""

import base64
import datetime
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from chebgrav import __version__, checks
from chebgrav.errors import ChebgravError
from chebgrav.output_files import Kind, check_output, output_stream, write_lines
from chebgrav.text import PathLike, as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = Kind("an HTML page", rb"(?i)\s*<(!doctype html|html)")
_PICTURES = {
    "png": Kind("a PNG picture", rb"\x89PNG\r\n"),
    "svg": Kind("an SVG picture", rb"\s*(<[?!][^>]*>\s*)*<svg\b"),
}
FORMATS = tuple(_PICTURES)


class Plot(NamedTuple):
    """A figure that is drawn when it is wanted."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]


class Section(NamedTuple):
    """A heading and a paragraph, then figures and a table if it has them. All text is plain."""

    title: str
    text: str
    plots: Sequence[Plot] = ()
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


class Report(ABC):
    """Measurements, as `numbers` (plain values in SI units and radians), as figures and as a page."""

    title: str
    verdict: str  # one sentence
    passed: bool | None = None  # None if there is nothing to pass
    warnings: Sequence[str] = ()  # reasons to doubt the verdict, which stand directly under it
    numbers: dict[str, Any]

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """The labels and values that stand under the verdict."""

    @abstractmethod
    def _sections(self) -> list[Section]:
        """The body of the page."""

    @cached_property
    def _plots(self) -> dict[str, Plot]:
        return {plot.name: plot for section in self._sections() for plot in section.plots}

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures, in the page's order."""
        return tuple(self._plots)

    def figure(self, name: str) -> "Figure":
        """A new matplotlib figure, to change or show.

        name: one of `figures`.
        """
        from chebgrav.reports import drawing

        with drawing.figure_style():
            return self._plots[checks.choice("the figure's name", name, self._plots)].draw()

    def _images(self, name: str, formats: Sequence[str]) -> dict[str, bytes]:
        from chebgrav.reports import drawing

        return drawing.render(self.figure(name), formats)

    def save_figure(self, name: str, path: PathLike, *, force: bool = False) -> None:
        """Write one figure.

        name: one of `figures`.
        path: the file, whose name ends in .png or .svg.
        force: replace a file at `path` even if it is of another kind.
        """
        suffix = as_path(path).suffix.lower().lstrip(".")
        if suffix not in FORMATS:
            raise ChebgravError(f"cannot write {path}: a figure's name must end in .png or .svg")
        with output_stream(path, _PICTURES[suffix], force) as stream:
            stream.write(self._images(name, [suffix])[suffix])

    def save_figures(self, folder: PathLike, format: str = "png", *, force: bool = False) -> list[Path]:
        """Write every figure, each to a file of its own name, and return the files.

        folder: where they go; it is made if it does not exist.
        format: "png" or "svg".
        force: replace files of those names even if they are of another kind.
        """
        checks.choice("the figure format", format, FORMATS)
        where = make_folder(folder)
        paths = [where / f"{name}.{format}" for name in self.figures]
        for path in paths:
            check_output(path, _PICTURES[format], force)
        for path in paths:
            self.save_figure(path.stem, path, force=force)
        return paths

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the page: one HTML file that holds no script and loads nothing.

        path: the file to write.
        force: replace a file at `path` even if it is of another kind.
        """
        check_output(path, PAGE, force)
        write_lines(path, [self._html(inline=False)], PAGE, force)

    def _repr_html_(self) -> str:
        """What a notebook shows: the page's content, without a style that would change the notebook's own."""
        return self._html(inline=True)

    def _html(self, inline: bool) -> str:
        import jinja2

        formats = FORMATS[:1] if inline else FORMATS
        images = {
            name: {
                kind: base64.b64encode(data).decode() for kind, data in self._images(name, formats).items()
            }
            for name in self.figures
        }
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Template(
            source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        date = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d at %H:%M UTC")
        content = {"facts": self._facts(), "sections": self._sections(), "images": images}
        return template.render(report=self, version=__version__, date=date, inline=inline, **content)

    def __str__(self) -> str:
        facts = self._facts()
        width = max(len(label) for label, _ in facts)
        lines = [self.verdict, *self.warnings, ""]
        return "\n".join([*lines, *(f"{label.ljust(width)}  {value}" for label, value in facts)])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.verdict}>"


def make_folder(folder: PathLike) -> Path:
    """A folder that exists and can be written to."""
    where = as_path(folder)
    try:
        where.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise ChebgravError(f"cannot write into {folder}: it is a file, not a folder") from None
    except OSError as error:
        raise ChebgravError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(where, os.W_OK):
        raise ChebgravError(f"cannot write into {folder}: permission denied")
    return where
