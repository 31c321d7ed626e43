"""The report on a propagated orbit: its altitude, ground track, elements, burns and events."""

import math
from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.burns import Burn
from chebgrav.orbits.columns import elements_frame
from chebgrav.orbits.element_frames import plane_of
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.reports import formatting
from chebgrav.reports.formatting import rounded, shortened
from chebgrav.reports.report import Plot, Report, Section

_SAMPLES = 1000, 200_000  # fewest and most
_ANGLE = 0.03  # radians of the orbit between samples, where it is fastest
_TRACK_ANGLE = 100.0  # radians of the orbit, about sixteen revolutions, that the ground track shows
_MOST_LISTED = 100


def event_rows(orbit: Trajectory) -> list[dict[str, Any]]:
    """An orbit's events in plain types."""
    stamps = orbit.start.epoch.stamps([event.seconds for event in orbit.events]) if orbit.events else []
    return [
        {
            "name": event.name,
            "seconds": event.seconds,
            "epoch": f"{stamp} {orbit.start.epoch.scale}",
            "rising": event.rising,
            "position": event.state.position.tolist(),
            "velocity": event.state.velocity.tolist(),
        }
        for event, stamp in zip(orbit.events, stamps, strict=True)
    ]


def burn_rows(orbit: Trajectory) -> list[dict[str, Any]]:
    """An orbit's burns in plain types."""
    return [
        {
            "number": number,
            "seconds": first,
            "epoch": str(orbit.start.epoch + first),
            "duration": last - first,
            "frame": burn.frame,
        }
        | ({"delta_v": list(burn.delta_v)} if isinstance(burn, Burn) else {"thrust": list(burn.thrust)})
        for burn, number, first, last in orbit.burns
    ]


def burn_text(row: dict[str, Any]) -> str:
    """One of `burn_rows` in words, without its time."""
    vector, unit = (
        (row["delta_v"], "m/s") if "delta_v" in row else (row["thrust"], f"N for {row['duration']:.9g} s")
    )
    return f"({', '.join(f'{part:g}' for part in vector)}) {unit}, in {row['frame']}"


def ending(orbit: Trajectory) -> str:
    """Why a run ended early, as the end of a sentence; or ""."""
    if orbit.impact:
        return f", on impact with {orbit.impact}"
    return f", stopped by {orbit.stopped_by}" if orbit.stopped_by else ""


class OrbitReport(Report):
    """The page for a propagated or a fitted orbit.

    orbit: from `propagate`, or the `orbit` of a fit.
    name: the spacecraft's, for the title.
    """

    def __init__(self, orbit: Trajectory, name: str = "SATELLITE") -> None:
        if not isinstance(orbit, Trajectory):
            raise ChebgravError(f"an orbit's report needs one Trajectory; got {checks.shown(orbit)}")
        self._orbit, self._name, (first, last) = orbit, shortened(str(name)), orbit.span
        gm, radius = orbit.forces.field.gm, orbit.forces.environment.radius
        self._rate = max(
            Conic.through(state, gm).raised(radius).rate(gm) for state in (orbit.start, orbit.final)
        )
        count = int(np.clip((last - first) * self._rate / _ANGLE, *_SAMPLES))
        # Events and burns are among the samples, so that a curve passes through their marks.
        marked = [event.seconds for event in orbit.events[: _SAMPLES[0]]]
        edges = [time for arc in orbit.arcs for time in (math.nextafter(*arc), arc[1])]
        self._seconds = np.union1d(np.linspace(first, last, count), marked + edges)
        self._track = orbit.ground_track(self._seconds)
        self.title = f"Orbit: {self._name}"
        self.verdict = (
            f"PROPAGATED for {formatting.duration(last - first)} around {orbit.forces.body}{ending(orbit)}."
        )
        self.numbers = {
            "lowest_altitude": float(self._track.altitude.min()),
            "highest_altitude": float(self._track.altitude.max()),
            "mass": orbit.final_mass,
            "burns": burn_rows(orbit),
            "events": event_rows(orbit),
        }

    def _facts(self) -> list[tuple[str, str]]:
        orbit, numbers, scale = self._orbit, self.numbers, self._orbit.start.epoch.scale
        first, last = orbit.start.epoch.stamps(orbit.span, digits=3)
        heights = (formatting.length(max(numbers[f"{end}_altitude"], 0.0)) for end in ("lowest", "highest"))
        facts = [
            ("from", f"{first} {scale}"),
            ("to", f"{last} {scale}"),
            ("altitude", " to ".join(heights)),
            ("field", formatting.field_name(orbit.forces.field)),
            ("other forces", shortened(", ".join(force.name for force in orbit.forces.acting)) or "none"),
            ("integrator", f"{orbit.integrator.method}, {orbit.evaluations:,} evaluations"),
            ("burns and events", f"{len(orbit.burns):,} and {len(orbit.events):,}"),
        ]
        return facts + (
            [("mass", f"{orbit.mass(0):.6g} to {numbers['mass']:.6g} kg")] if numbers["mass"] else []
        )

    def _sections(self) -> list[Section]:
        from chebgrav.reports import orbit_figures

        orbit, subject, seconds = self._orbit, shortened(self._name, 50), self._seconds
        shown = min(_TRACK_ANGLE / self._rate, seconds[-1] - seconds[0])
        is_part = shown < seconds[-1] - seconds[0]
        part = f" It shows the first {formatting.duration(shown)} of the run." if is_part else ""
        how = f"Both are geodetic, on the spheroid of {orbit.forces.body}"
        if orbit.forces.environment.shape:
            how = "The altitude is the distance from the surface, and the angles are seen from the origin"
        sections = [
            Section(
                "Altitude and ground track",
                f"{how}. Where revolutions are too many "
                "to draw, a band runs from the least to the greatest value.",
                [
                    Plot(
                        "altitude",
                        "The altitude.",
                        partial(orbit_figures.altitude, subject, orbit, seconds, self._track),
                    ),
                    Plot(
                        "ground-track",
                        f"The ground track.{part}",
                        partial(orbit_figures.ground_track, subject, orbit, shown),
                    ),
                ],
            )
        ]
        with suppress(ChebgravError):  # a fall straight down has no elements
            elements = orbit.elements(seconds, frame=(frame := elements_frame(orbit.forces.body)))
            plots = [
                Plot(
                    key,
                    f"The {title.lower()}.",
                    partial(orbit_figures.element, subject, orbit, seconds, elements, key),
                )
                for key, (title, _) in orbit_figures.ELEMENTS.items()
            ]
            plane = plane_of(frame, orbit.forces.body)
            sections.append(
                Section("Elements", f"They are osculating, and angles count from {plane}.", plots)
            )
        return sections + self._burns() + self._events()

    def _burns(self) -> list[Section]:
        rows = [
            (str(row["number"]), self._time(row["seconds"]), burn_text(row))
            for row in self.numbers["burns"][:_MOST_LISTED]
        ]
        text = "Dashed lines mark them in the figures." + _first_of(len(self.numbers["burns"]))
        return (
            [Section("Burns", text, headings=("Burn", self._time_heading, "Size"), rows=rows)] if rows else []
        )

    @property
    def _time_heading(self) -> str:
        return f"Time ({self._orbit.start.epoch.scale})"

    def _time(self, seconds: float) -> str:
        return (self._orbit.start.epoch + seconds).iso(digits=3).replace("T", " ")

    def _events(self) -> list[Section]:
        if not (events := self._orbit.events):
            return []
        counts = "; ".join(
            f"{shortened(name, 60)}: {count:,}"
            for name, count in Counter(each.name for each in events).items()
        )
        listed = events[:_MOST_LISTED]
        places = zip(*self._orbit.ground_track([event.seconds for event in listed]), strict=True)
        rows = [
            (
                shortened(event.name, 60),
                self._time(event.seconds),
                rounded(altitude / 1e3),
                formatting.place(latitude, longitude),
            )
            for event, (latitude, longitude, altitude) in zip(listed, places, strict=True)
        ]
        headings = "Event", self._time_heading, "Altitude (km)", "Over"
        return [
            Section(
                "Events", f"The counts are {counts}.{_first_of(len(events))}", headings=headings, rows=rows
            )
        ]


def _first_of(count: int) -> str:
    return f" The table has the first {_MOST_LISTED} of {count:,}." * (count > _MOST_LISTED)
