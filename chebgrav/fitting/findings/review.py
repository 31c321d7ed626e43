"""The findings of a fit, from its residuals and its parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.findings.coefficients import Estimate, impossible_coefficients
from chebgrav.fitting.findings.events import Events, Search
from chebgrav.fitting.findings.finding import Finding, burn_stamp, figures, stamp
from chebgrav.fitting.findings.impulse import Impulse
from chebgrav.fitting.findings.linear_arc import LINEAR, LinearArc, Observed, followed, piece_of
from chebgrav.fitting.findings.series import is_noise, outlier_limit, series_of, single
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.positions import POSITION, Positions
from chebgrav.fitting.measurements.stack import OrbitMeasurements, Sigma
from chebgrav.fitting.solver.arc import Arc
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.rtn import orbit_axes
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch

_HARMLESS = 1e-7  # of the orbit's size: a manoeuvre of 1 mm/s in a low orbit leaves larger residuals
_NEAR_BURN = 600.0  # s; an impulse may stand for a burn that begins or ends this far from it
_MOST_LISTED = _MOST_CONFIRMED = 100  # times of outliers


class Remedies(NamedTuple):
    """What to tell the user to do."""

    manoeuvre: str
    jump: str
    outliers: str


_EACH_SIDE = "each side of it on its own, with --hours and --skip (in Python, between)"
ORBIT_REMEDIES = Remedies(
    f"Estimate the burn with --estimate default,burns, or fit {_EACH_SIDE}",
    f"Fit {_EACH_SIDE}",
    "Leave out such observations with --edit 4 (in Python, edit=4)",
)


def _manoeuvre(impulse: Impulse, arc: LinearArc, epoch: Epoch) -> Finding:
    vector, when = arc.vectors(np.array([impulse.seconds - 1.0]))[0], epoch + impulse.seconds
    parts = orbit_axes(vector) @ impulse.change
    size, within = math.hypot(*parts), max(impulse.uncertainty, 10.0)
    decimals = max(0, 2 - math.floor(math.log10(size)))
    radial, along, cross = (f"{round(part, decimals) + 0.0:+.{decimals}f}" for part in parts)
    time = f"{figures(within, 1)} s" if within < 120 else f"{figures(within / 60, 2)} min"
    hours = (impulse.seconds - arc.times[0]) / 3600
    rough = f" ± {figures(impulse.sigma, 1)}" if impulse.sigma > 0.02 * size else ""
    return Finding(
        "manoeuvre",
        f"probable manoeuvre at {burn_stamp(when)} (± {time}), {hours:.2f} h into the arc: "
        f"Δv {figures(size)}{rough} m/s (radial {radial}, along-track {along}, cross-track {cross})",
        when,
        {
            "seconds": impulse.seconds,
            "epoch_uncertainty": within,
            "delta_v": size,
            "delta_v_sigma": impulse.sigma,
            **{f"delta_v_{kind}": float(part) for kind, part in zip(POSITION.kinds, parts, strict=True)},
        },
    )


def _jump(low: float, high: float, epoch: Epoch) -> Finding:
    return Finding(
        "jump",
        f"the orbit changes between {stamp(epoch + low)} and {stamp(epoch + high)}, and not by one brief "
        "manoeuvre: there may be several, a long one, or a jump in the data",
        epoch + (low + high) / 2,
        {"seconds": (low + high) / 2, "epoch_uncertainty": (high - low) / 2},
    )


def _changes(events: Events, arc: LinearArc, epoch: Epoch, remedies: Remedies) -> list[Finding]:
    found = [(_manoeuvre(impulse, arc, epoch), remedies.manoeuvre) for impulse in events.impulses]
    found += [(_jump(low, high, epoch), remedies.jump) for low, high in events.jumps]
    found.sort(key=lambda pair: pair[0].numbers["seconds"])
    return [replace(finding, message=f"{finding.message}. {remedy}") for finding, remedy in found]


def changes_in(observed: Observed, start: State | None) -> tuple[list[Finding], LinearArc | None]:
    """The manoeuvres and jumps that observations show before any fit, and the arc that follows them."""
    if (arc := followed(observed, start)) is None:
        return [], None
    events = Search(arc, observed, np.ones(len(arc.index), bool)).events
    return _changes(events, arc, observed.epoch, ORBIT_REMEDIES), arc


def segments(sets: Sequence[Observations], burns: Sequence[tuple[Epoch, Epoch]] = ()) -> list[Finding]:
    """A finding for each set of positions that says itself that its orbit may jump, other than at `burns`."""
    found = []
    for data in (data for data in sets if isinstance(data, Positions)):
        jumps = np.flatnonzero(np.diff(data.segment))
        for first, last in burns:
            early, late = data.seconds[jumps + 1] + _NEAR_BURN, data.seconds[jumps] - _NEAR_BURN
            jumps = jumps[(early < first - data.epoch) | (late > last - data.epoch)]
        if len(jumps):
            when = data.epoch + float(data.seconds[jumps[0] + 1])
            message = (
                f"a new segment or a manoeuvre begins at {when}, and one orbit is fitted across it. "
                "If the orbit jumps there, fit each side on its own"
            )
            found.append(Finding("segment", message, when))
    return found


@contextmanager
def naming_manoeuvres(
    sets: Sequence[Observations],
    forces: Forces,
    epoch: Epoch,
    start: State | None = None,
    sigma: Sigma = None,
) -> Iterator[None]:
    """Add to an error of the block any manoeuvre that the observations show. `start` is a guess, if any."""
    try:
        yield
    except ChebgravError as error:
        if not (found := changes_in(Observed(sets, forces, epoch, sigma), start)[0]):
            raise
        raise ChebgravError(f"{found[0].message}. The fit across it failed: {error}") from None


@dataclass(frozen=True)
class FittedArc:
    """One arc of a fit: what went in, and what came out."""

    sets: Sequence[Observations]
    sigma: Sigma
    measurements: OrbitMeasurements
    forces: Forces  # with the coefficients from before the fit, since a manoeuvre spoils the fitted ones
    start: State  # the first guess
    orbit: Arc
    residuals: Floats
    used: NDArray[np.bool_]
    field_change: Sequence[float] = ()  # from the fitted parameters of the field to those in `forces`


class Review:
    """The manoeuvres, jumps and outliers of one arc, as `findings`."""

    def __init__(self, fitted: FittedArc, remedies: Remedies = ORBIT_REMEDIES) -> None:
        self._fitted, self._epoch, self._remedies = fitted, fitted.start.epoch, remedies
        self._seconds = fitted.measurements.rows.seconds
        radius = max(math.hypot(*fitted.start.position), 1e-3)
        speed = math.sqrt(fitted.forces.field.gm / radius)
        self._series = list(series_of(fitted.measurements, fitted.residuals, radius, speed))
        self._spikes = np.concatenate([series.rows[series.spikes] for series in self._series])
        self._largest = max(series.largest for series in self._series)
        self._is_noise = all(map(is_noise, self._series))
        self.findings: list[Finding] = []
        outliers = self._seconds[self._spikes]
        if self._largest > _HARMLESS and not self._is_noise:
            outliers = self._search()
        if len(outliers):
            self.findings += self._outliers(outliers)

    def _about_the_fit(self, observed: Observed) -> LinearArc:
        """The arc about the fitted orbit, with the coefficients put back to their values before the fit."""
        fitted, orbit = self._fitted, self._fitted.orbit
        measurements = fitted.measurements
        if observed.thinned:
            measurements = observed.measurements(0, len(observed.times), 0.0)
        piece = piece_of(observed, measurements, orbit, 0.0, measurements.span)
        moved = [orbit.forces.parameter(name) - fitted.forces.parameter(name) for name in orbit.parameters]
        moved += [-change for change in fitted.field_change]
        residuals = piece.residuals + piece.jacobian[:, 6 : 6 + len(moved)] @ moved
        return LinearArc.joining([replace(piece, residuals=residuals)], observed.times)

    def _search(self) -> Floats:
        """Add the manoeuvres and jumps to the findings, and return the times of the outliers."""
        fitted = self._fitted
        alone = self._seconds[np.concatenate([series.rows[single(series.spikes)] for series in self._series])]
        observed = Observed(fitted.sets, fitted.forces, self._epoch, fitted.sigma)
        arc = (self._largest > LINEAR and followed(observed, fitted.start)) or self._about_the_fit(observed)
        # An end of the arc may be on another orbit, so it is left for the search to judge.
        search = Search(
            arc, observed, ~np.isin(arc.times, np.setdiff1d(alone.round(3), arc.times[[0, -1]]))[arc.index]
        )
        self.findings += _changes(search.events, arc, self._epoch, self._remedies)
        spikes = np.unique((alone if self.findings else self._seconds[self._spikes]).round(3))
        if len(spikes) <= _MOST_CONFIRMED and not observed.thinned:
            # A residual can also peak by the geometry alone: at periapsis, or right over a station.
            spikes = spikes[[search.stands_alone(place) for place in observed.index(spikes)]]
        local = search.events.outliers
        # Outliers that are lost among the errors of the model do the fit no harm.
        total = sum(series.values @ series.values for series in self._series)
        least = (outlier_limit(len(self._seconds)) * max(series.scatter for series in self._series)) ** 2
        harmful = max(local.values(), default=0) > least or sum(local.values()) > total / 2
        return np.concatenate(
            [spikes, arc.times[list(local) if self.findings or len(spikes) or harmful else []]]
        )

    def _outliers(self, times: Floats) -> list[Finding]:
        fitted, labels = self._fitted, self._fitted.measurements.rows
        rows = np.flatnonzero(np.isin(self._seconds.round(3), times.round(3)))
        # Of all that was measured at such a time, the row that is furthest off is the outlier.
        excess = np.abs(fitted.residuals[rows]) / fitted.measurements.sigma[rows]
        at = self._seconds[rows].round(3)
        order = np.lexsort([-excess, ~np.isin(rows, self._spikes), at])
        order = order[np.unique(at[order], return_index=True)[1]]
        if not len(order := order[fitted.used[rows[order]]]):
            return []
        worst, count = rows[order[excess[order].argmax()]], len(order)
        seconds, value = float(self._seconds[worst]), float(fitted.residuals[worst])
        kind, station = str(labels.kind[worst]), str(labels.station[worst])
        quantity = next(each for each in fitted.measurements.quantities if kind in each.kinds)
        subject = (
            "1 outlier is in the fit," if count == 1 else f"{count:,} outliers are in the fit. The worst is"
        )
        message = (
            f"{subject} at {stamp(self._epoch + seconds)}{f' from {station}' * bool(station)}: "
            f"its {quantity.kinds[kind].lower()} residual is {figures(value)} {quantity.unit}. "
            + self._remedies.outliers
        )
        if self.findings:
            message += ", once the arc is split"
        elif count == 1 and seconds in (self._seconds.min(), self._seconds.max()):
            message += ". It is at an end of the arc, where a manoeuvre would look the same"
        listed = self._seconds[rows[order[:_MOST_LISTED]]].tolist()
        numbers = {"count": count, "seconds": seconds, "residual": value, "times": listed}
        return [Finding("outliers", message, self._epoch + seconds, numbers)]

    def coefficients(self, parameters: Mapping[str, Estimate], weighted_rms: float) -> list[Finding]:
        """The findings on parameters beside the state, given with their formal sigmas."""
        if not parameters:
            return []
        fitted = self._fitted
        scale = max(weighted_rms, 1.0) if fitted.measurements.sigma_known.any() else 1.0
        cause = next((f"the {finding.kind}" for finding in self.findings), "")
        if not cause and not self._is_noise:
            # Errors of the model do not average out: the arc is worth one observation, however many it has.
            scale *= math.sqrt(len(self._seconds))
        estimates = {name: each._replace(sigma=scale * each.sigma) for name, each in parameters.items()}
        return list(impossible_coefficients(estimates, fitted.forces, fitted.orbit.distances[0], cause))
