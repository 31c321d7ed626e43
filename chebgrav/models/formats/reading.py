"""From a gravity file to a Model: detect the format, read the rows, and check that they make a field."""

import math
import re
from contextlib import closing
from copy import copy
from dataclasses import replace

import numpy as np

from chebgrav.errors import warn
from chebgrav.models.bundled import EARTH_MODELS, load_bundled
from chebgrav.models.formats.constants import known_body
from chebgrav.models.formats.registry import read_header
from chebgrav.models.formats.rows import Rows, packed
from chebgrav.models.formats.source import Header, Source
from chebgrav.models.formats.terms import DEGREE_LIMIT
from chebgrav.models.formats.time_variable import add_time_variable, first_year, valid_span
from chebgrav.models.model import Model, kept_size
from chebgrav.models.normalization import normalize
from chebgrav.models.tides import permanent_tide
from chebgrav.packing import unpacked_name
from chebgrav.text import PathLike, as_path, one_line

_LOW_DEGREE = 4  # the terms that show what a file is, read whatever degree is asked for
_SPARSE = 10  # a file with fewer rows is taken to leave terms out on purpose


class GravityFile:
    """A file's rows, read once, which give its model at any date.

    or_lower: whether a file that ends below `degree` will do.
    """

    def __init__(
        self,
        path: PathLike,
        degree: int | None,
        gm: float | None = None,
        radius: float | None = None,
        or_lower: bool = False,
    ) -> None:
        with closing(Source(path, gm, radius)) as source:
            header = read_header(source)
            rows = Rows(source, header, DEGREE_LIMIT if degree is None else max(degree, _LOW_DEGREE))
        _check_degree(source, header, rows)
        degree = min(degree, rows.degree) if degree and or_lower else degree
        self._degree, _ = kept_size(str(path), rows.degree, degree, None)
        rows.reserve(max(self._degree, _LOW_DEGREE))
        self._path, self._source, self._header, self._rows = path, source, header, rows
        self._constants, self._said, self.format = (gm, radius), set[str](), header.format
        self._span = valid_span(rows, self._degree)
        # A date at which every term has a value, if any varies.
        self.first_year = first_year(rows, self._degree)

    def model(self, epoch: float | None) -> Model:
        """The model in a decimal year. Each of the file's flaws is warned of once."""
        rows = self._rows
        if rows.timed:
            rows = copy(rows)
            rows.c, rows.s, rows.line = rows.c.copy(), rows.s.copy(), rows.line.copy()
        add_time_variable(self._source, rows, self._degree, epoch)
        model, self.format = _model(
            self._path, self._source, self._header, rows, self._degree, *self._constants
        )
        notes, self._source.notes = self._source.notes, []
        for note in notes:
            if note not in self._said:
                warn(note)
        self._said.update(notes)
        return model

    def snapped(self, year: float) -> float:
        """`year`, or the nearest within the model's span if that is only a day or two away."""
        nearest = min(max(year, self._span[0]), math.nextafter(self._span[1], 0))
        return nearest if abs(nearest - year) < 2 / 365 else year


def _model(
    path: PathLike,
    source: Source,
    header: Header,
    rows: Rows,
    degree: int,
    gm: float | None,
    radius: float | None,
) -> tuple[Model, str]:
    _check_gravity(source, header, rows)
    if header.anonymous:
        header = _identify_nga_model(header, rows)
    gm, radius = _constants(source, header, rows, gm, radius)

    triangle = np.tri(degree + 1, dtype=bool)
    c, s = coefficients = np.zeros((2, degree + 1, degree + 1))
    present = np.zeros_like(triangle)
    size = packed(degree + 1, 0)
    c[triangle], s[triangle], present[triangle] = rows.c[:size], rows.s[:size], rows.line[:size] > 0
    order = _order(header, coefficients, present)
    _check_complete(source, header, rows, present, order)
    coefficients = coefficients[:, :, : order + 1]
    if header.normalized is False:
        coefficients = normalize(coefficients)
    for _, n, m in np.argwhere(~np.isfinite(coefficients))[:1]:
        raise source.error(rows.line[packed(n, m)], f"the term ({n}, {m}) is too large once normalized")
    coefficients[0, 0, 0] = 1.0

    stem = re.sub(r"(?<=.)\.\w{1,5}$", "", unpacked_name(as_path(path).name))
    name = one_line(header.name) or one_line(stem)
    is_dated = bool(rows.timed) or header.is_monthly
    model = Model(gm, radius, *coefficients, name=name, tide_system=header.tide_system, is_dated=is_dated)
    return model, header.format


def _check_degree(source: Source, header: Header, rows: Rows) -> None:
    claimed, held = header.degree, rows.degree
    if held < 0 or (held == 0 and claimed):
        what = "any coefficient" if held < 0 else f"degree 1, though its header gives degree {claimed}"
        raise source.error(max(rows.last_line, 1), f"the file ends before {what}")
    if claimed is not None and (held > claimed or (held < claimed and not rows.stopped_early)):
        source.note(rows.last_line, f"the header gives degree {claimed}, but the rows reach degree {held}")


def _check_gravity(source: Source, header: Header, rows: Rows) -> None:
    """Topography and magnetic models come in the same layouts, with coefficients that have a unit."""
    not_gravity = "this is no gravity field (topography, perhaps)"
    central = rows.c[0]
    if central != 0 and not abs(central - 1) < 1e-6:
        raise source.error(rows.line[0], f"C(0, 0) is {central:.9g}, not 1: {not_gravity}")
    if central not in (0, 1):
        source.note(rows.line[0], f"C(0, 0) is {central:.15g}; it is taken as 1")
    low = slice(1, packed(_LOW_DEGREE + 1, 0))
    sizes = np.maximum(abs(rows.c[low]), abs(rows.s[low]))
    # With the mass inside the reference sphere, no coefficient exceeds 1.
    if sizes.max() > (1000 if header.declared_gravity else 1):
        line = rows.line[low][sizes.argmax()]
        raise source.error(line, f"a coefficient of low degree is {sizes.max():.6g} in size: {not_gravity}")


def _identify_nga_model(header: Header, rows: Rows) -> Header:
    """NGA publishes its models with no header. Their coefficients tell which one a file holds."""
    c20 = packed(2, 0)
    places = c20 + 1 + np.flatnonzero(rows.line[c20 + 1 : packed(_LOW_DEGREE + 1, 0)])
    low = np.tril_indices(_LOW_DEGREE + 1)
    for model in map(load_bundled, EARTH_MODELS):
        published = [model.c[low][places], model.s[low][places]]
        if len(places) and np.allclose([rows.c[places], rows.s[places]], published, rtol=1e-9, atol=1e-20):
            # NGA's zero-tide files differ from the tide-free ones by the permanent tide with k20 = 0.3.
            shifts = {"tide_free": 0.0, "zero_tide": permanent_tide("zero_tide", k20=0.3)}
            systems = (k for k, shift in shifts.items() if abs(rows.c[c20] - model.c[2, 0] - shift) < 5e-11)
            return replace(
                header,
                format="NGA EGM",
                tide_system=next(systems, "unknown"),
                gm=model.gm,
                radius=model.radius,
                name=model.name,
            )
    return header


def _constants(
    source: Source, header: Header, rows: Rows, gm: float | None, radius: float | None
) -> tuple[float, float]:
    gm, radius = gm or header.gm, radius or header.radius
    line = max(header.end, 1)
    if not (gm and radius):
        missing = [name for name, value in (("gm", gm), ("radius", radius)) if not value]
        options = " and ".join(f"{name}= (--{name})" for name in missing)
        raise source.error(
            line, f"the file gives no {' or '.join(missing).replace('gm', 'GM')}; give {options}"
        )
    if 1e3 < radius < 1e5 and (body := known_body(gm * 1e9, radius * 1e3) or known_body(gm, radius * 1e3)):
        source.note(line, f"the radius {radius:.9g} is taken as metres, but looks like that of {body} in km")
    c20 = packed(2, 0)
    if header.normalized is None and known_body(gm, radius) == "Earth" and -1.09e-3 < rows.c[c20] < -1.08e-3:
        raise source.error(
            rows.line[c20],
            "C(2, 0) is the Earth's unnormalized value; if all are, add a first line '# unnormalized'",
        )
    return gm, radius


def _order(header: Header, coefficients: np.ndarray, present: np.ndarray) -> int:
    """The header's order, unless coefficients go past it; with no such entry, the highest in the rows."""
    if header.order is None:
        return int(np.flatnonzero((present | coefficients.any(axis=0)).any(axis=0)).max(initial=0))
    return int(np.flatnonzero(coefficients.any(axis=(0, 1))).max(initial=min(header.order, len(present) - 1)))


def _check_complete(source: Source, header: Header, rows: Rows, present: np.ndarray, order: int) -> None:
    """A file that is cut at the end of a line, or has lost one, shows it only by the terms that it lacks."""
    missing = np.tril(~present)
    # By convention these are zero, and often left out.
    missing[:2] = missing[2:3, 1:2] = False
    lacks_last_row = header.order is None and order == len(present) - 2
    missing[:, order + 1 + lacks_last_row :] = False
    if missing.any() and present.sum() >= _SPARSE:
        n, m = np.unravel_index(missing.argmax(), missing.shape)
        more = f" and {missing.sum() - 1} more" if missing.sum() > 1 else ""
        source.note(
            rows.last_line, f"the rows end without the term ({n}, {m}){more}; such terms are taken as 0"
        )
