"""One thing that a fit warns of."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from chebgrav.errors import ChebgravWarning, warn
from chebgrav.orbits.time import Epoch


class FitWarning(ChebgravWarning):
    """A fit doubts its result. The same text is the `message` of an item in the result's `warnings`."""


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a fit.

    kind: such as "manoeuvre", "outliers" or "coefficient".
    message: what was found, and what to do about it.
    epoch: when it happened, if it has a time.
    numbers: its other values by name, in SI units.
    """

    kind: str
    message: str
    epoch: Epoch | None = None
    numbers: Mapping[str, Any] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """The finding in plain types, as `--json` prints it."""
        when = {"epoch": stamp(self.epoch, 3)} if self.epoch else {}
        return {"kind": self.kind, "message": self.message, **when, **self.numbers}


def warn_of(findings: Iterable[Finding]) -> None:
    for finding in findings:
        warn(finding.message, FitWarning)


def counted(findings: Sequence[Finding]) -> str:
    """Such as "; 2 warnings (manoeuvre, outliers)", to follow a fit's message. It is "" if there are none."""
    kinds = ", ".join(dict.fromkeys(finding.kind for finding in findings))
    return f"; {len(findings)} warning{'s' * (len(findings) > 1)} ({kinds})" if findings else ""


def blame(findings: Sequence[Finding]) -> str:
    """A sentence that names the first finding as the cause of a failure, or "" if there is none."""
    for finding in findings:
        if finding.epoch:
            if finding.kind == "outliers":
                return f"The likely cause is an outlier, such as that at {stamp(finding.epoch)}"
            return f"The likely cause is the {finding.kind} near {burn_stamp(finding.epoch)}"
    return ""


def stamp(epoch: Epoch, digits: int = 0) -> str:
    """A date and time with its scale, to the second by default."""
    return f"{epoch.iso(digits=digits)} {epoch.scale}"


def burn_stamp(epoch: Epoch) -> str:
    """A date and time to the nearest ten seconds, since a burn lasts at least about that long."""
    return f"{(epoch + 4.5).iso(digits=0)[:-1]}0 {epoch.scale}"


def figures(value: float, digits: int = 3) -> str:
    """A number to so many significant figures, with no exponent for the thousands."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"
