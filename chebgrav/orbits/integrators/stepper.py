"""What an integrator offers to the loop that drives it."""

from typing import Any, NamedTuple, Protocol

from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.time import Floats


class Progress(NamedTuple):
    """What one call of `Stepper.advance` did."""

    records: Floats  # for `sample`
    checkpoint: Any  # to go on from
    end: float  # the time that was reached
    error: BaseException | None = None  # what prevented it from going further


class Stepper(Protocol):
    """An integrator over one span of time. Its state is in the checkpoints, which only it reads."""

    step: float  # signed, or 0 if it varies

    def begin(self, run: Run, y0: Floats) -> Any:
        """The checkpoint at the start."""

    def advance(self, run: Run, start: Any, evaluations: int) -> Progress:
        """Go on for about so many evaluations, or until a point lies inside a body."""

    def next_key(self, checkpoint: Any) -> int:
        """The first key of an integration point that is still unused, for the next span."""

    def step_ends(self, start: Any, records: Floats) -> Floats:
        """The times at which the steps of these records end."""

    def sample(self, start: Any, records: Floats, seconds: Floats, out: Floats) -> None:
        """Fill out[time, position or velocity, entry], for as many entries as it has room for."""
