"""Force parameters that have a value of their own in each of some intervals of time."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.forces.kernel import Kernel
from chebgrav.orbits.time import Epoch


def base_name(name: str) -> str:
    """Such as "cd", for both "cd" and its value in the third interval, "cd 3"."""
    base, _, number = name.rpartition(" ")
    return base if number.isdigit() else name


@dataclass(frozen=True)
class Piecewise:
    """What `fit(piecewise=...)` adds to the forces. Before and after the intervals, their own values hold.

    edges: the times at which the intervals begin, and the end of the last.
    values: by names such as "cd 3", with the intervals counted from 1.
    """

    edges: tuple[Epoch, ...]
    values: Mapping[str, float]

    @classmethod
    def even(cls, edges: Sequence[Epoch], values: Mapping[str, float]) -> Self:
        """With the same `values`, by names such as "cd", in every interval."""
        numbers = range(1, len(edges))
        return cls(tuple(edges), {f"{name} {n}": value for name, value in values.items() for n in numbers})

    @cached_property
    def groups(self) -> Mapping[str, list[str]]:
        """The names of each parameter's values, in order of time."""
        bases = dict.fromkeys(map(base_name, self.values))
        return {base: [f"{base} {n}" for n in range(1, len(self.edges))] for base in bases}

    def applied(self, force: Force) -> Force:
        """`force`, with these values of any of its parameters."""
        return _InIntervals(force, self) if force.parameters.keys() & self.groups.keys() else force


@dataclass(frozen=True)
class _InIntervals(Force):
    force: Any
    piecewise: Piecewise

    @property
    def name(self) -> str:
        return self.force.name

    @property
    def kernel(self) -> Kernel:
        return self.force.kernel

    def _edges(self, span: Span) -> list[float]:
        # Rounded, so that an edge at an end of the run makes no part of a few picoseconds.
        ends = span.first, span.last
        seconds = (edge - span.start.epoch for edge in self.piecewise.edges)
        return [next((end for end in ends if abs(time - end) < 1e-6), time) for time in seconds]

    def kernel_parameters(self, span: Span) -> list[str]:
        number = bisect_right(self._edges(span), span.middle)
        names: Iterable[tuple[str, str]] = ((name, f"{name} {number}") for name in self.force.parameters)
        return [own if own in self.piecewise.values else name for name, own in names]

    def inputs(self, environment: Environment, span: Span) -> tuple[Any, ...]:
        values = self.piecewise.values
        own = {base_name(name): values[name] for name in self.kernel_parameters(span) if name in values}
        return replace(self.force, **own).inputs(environment, span)

    def break_times(self, span: Span) -> Sequence[float]:
        return [*self._edges(span), *self.force.break_times(span)]
