"""Time-variable terms, checked and evaluated at an epoch t, in years:

    C(t) = value + rate (t − t0) + Σ [cos · cos 2π(t − t0)/period + sin · sin 2π(t − t0)/period]

Each row counts from its own t0, and where it has a t1 it holds for t0 ≤ t < t1. An offset is added until
its own date.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from chebgrav.dates import date_text, joined_spans
from chebgrav.models.formats.rows import Rows, packed
from chebgrav.models.formats.source import Source
from chebgrav.models.formats.terms import Term

Span = tuple[float, float]
Series = dict[tuple[str, float], list[tuple[int, Term]]]  # a coefficient's rows, by kind and period
_VALUE = ("value", 0.0)


def _span(term: Term) -> Span:
    return (-math.inf, math.inf) if term.start is None or term.stop is None else (term.start, term.stop)


def _covered(values: list[tuple[int, Term]]) -> list[Span]:
    """The spans of time that a coefficient's values cover, joined where they meet."""
    return joined_spans(_span(term) for _, term in values)


def _flaws(source: Source, series: Series, static_line: int) -> Iterator[tuple[int, str]]:
    """Refuse rows that contradict each other, and yield those whose spans merely fit badly."""
    values = series.get(_VALUE, [])
    covered = _covered(values)
    for (kind, _), rows in series.items():
        first_line, first = rows[0]
        name = f"the {kind} of ({first.n}, {first.m})"
        if kind == "value" and static_line:
            raise source.error(first_line, f"{name} is also given by the static row on line {static_line}")
        for (line, one), (other_line, other) in pairwise(sorted(rows, key=lambda row: _span(row[1]))):
            if _span(one) == _span(other):
                raise source.error(other_line, f"line {line} gives {name} for the same time")
            if _span(other)[0] < _span(one)[1]:
                earlier, later = sorted((line, other_line))
                yield later, f"{name} overlaps line {earlier} in time; the later line is used there"
        for line, term in rows:
            if (term.start is None and len(values) != 1) or (term.stop and not (values or static_line)):
                raise source.error(line, f"{name} has no single gfct row to give its reference value")
            start, stop = _span(term)
            if term.stop and values and not any(a <= start and stop <= b for a, b in covered):
                yield line, f"{name} reaches a time for which the term has no gfct row"


def _factor(term: Term, elapsed: float) -> float:
    if term.period:
        phase = 2 * math.pi * (elapsed % term.period) / term.period
        return math.cos(phase) if term.kind == "cos" else math.sin(phase)
    return elapsed if term.kind == "rate" else 1.0


def _at(source: Source, series: Series, epoch: float) -> list[tuple[float, Term]]:
    """The rows that hold at `epoch`, each with its factor."""
    active = []
    for key, rows in series.items():
        valid = [term for _, term in rows if _span(term)[0] <= epoch < min(_span(term)[1], term.until)]
        if key == _VALUE and not valid:
            spans = " and ".join(f"from {date_text(a)} to {date_text(b)}" for a, b in _covered(rows))
            raise source.error(rows[0][0], f"the model is valid {spans}; the epoch is {date_text(epoch)}")
        for term in valid[-1:]:
            start = series[_VALUE][0][1].start if term.start is None else term.start
            assert start is not None
            active.append((_factor(term, epoch - start), term))
    return active


def _reference_only(source: Source, timed: list[tuple[int, Term]]) -> None:
    """With no epoch, the rows' own values serve if they are all for one date."""
    first_lines = {term.start: line for line, term in reversed(timed) if term.start is not None}
    if len(first_lines) > 1:
        raise source.error(
            sorted(first_lines.values())[1],
            f"the model varies with time and has reference dates from {date_text(min(first_lines))} to "
            f"{date_text(max(first_lines))}; give epoch= (--epoch)",
        )
    ((start, line),) = first_lines.items()
    source.note(
        line,
        f"with no epoch given, the time-variable terms keep their values of {date_text(start)}",
    )


def _value_spans(rows: Rows, degree: int) -> list[Span]:
    """For each coefficient that has dated values, the first of those dates and the end of the last value."""
    by_place = defaultdict(list)
    for _, term in rows.timed:
        if term.n <= degree and term.start is not None:
            by_place[term.n, term.m].append((term.start, _span(term)[1]))
    return [(min(each)[0], max(stop for _, stop in each)) for each in by_place.values()]


def first_year(rows: Rows, degree: int) -> float | None:
    """The earliest date by which every time-variable term has begun, or None if there are none."""
    return max((start for start, _ in _value_spans(rows, degree)), default=None)


def valid_span(rows: Rows, degree: int) -> Span:
    """The years for which the model holds, any gaps aside."""
    spans = [span for span in _value_spans(rows, degree) if span[1] < math.inf] or [(-math.inf, math.inf)]
    return max(start for start, _ in spans), min(stop for _, stop in spans)


def add_time_variable(source: Source, rows: Rows, degree: int, epoch: float | None) -> None:
    """Add the time-variable terms up to `degree` to the static ones in `rows`."""
    timed = [(line, term) for line, term in rows.timed if term.n <= degree]
    for line, term in [row for row in rows.timed if row[1].n > rows.degree][:1]:
        source.note(line, f"the {term.kind} of ({term.n}, {term.m}) is past the rows' degree and was skipped")
    by_place: dict[int, Series] = defaultdict(dict)
    for line, term in timed:
        by_place[packed(term.n, term.m)].setdefault((term.kind, term.period), []).append((line, term))
    flaws = [flaw for place, series in by_place.items() for flaw in _flaws(source, series, rows.line[place])]
    for flaw in sorted(flaws)[:3]:
        source.note(*flaw)
    if timed and epoch is None:
        _reference_only(source, timed)
    for place, series in by_place.items():
        values = series.get(_VALUE, [])
        active = [(1.0, term) for _, term in values] if epoch is None else _at(source, series, epoch)
        c = float(rows.c[place]) + sum(factor * term.c for factor, term in active)
        s = float(rows.s[place]) + sum(factor * term.s for factor, term in active)
        rows.c[place], rows.s[place] = c, s
        if values:
            rows.line[place] = values[0][0]
