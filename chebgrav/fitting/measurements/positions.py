"""Positions of the satellite, such as those of an ephemeris."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.measurements.labels import Labels
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.observations import EDGE, Observations, as_numbers, row_seconds
from chebgrav.fitting.measurements.orbit_plane import move_as_body_fixed
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.element_frames import FIXED
from chebgrav.orbits.frames import EARTH_FIXED, frame_name, to_gcrf
from chebgrav.orbits.rtn import orbit_axes
from chebgrav.orbits.time import Epoch, EpochLike, Times
from chebgrav.units import in_unit

POSITION = Quantity(
    name="position",
    plural="positions",
    kinds={"radial": "Radial", "along": "Along-track", "cross": "Cross-track"},
    unit="m",
    default_sigma=1.0,
    scale="radius",
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Positions(Observations):
    """Observed positions of a satellite. They are kept in order of time.

    epoch: the time from which `seconds` count.
    seconds: the time of each position, (n,).
    positions: metres from the centre of the body, (n, 3).
    sigma: their standard deviation in metres: one value, one for each axis of the frame, one for each time,
        or (n, 3). None or nan means that it is not known. With three times, write (3, 1) or (1, 3).
    name: the satellite's.
    frame: such as GCRF, EME2000, TOD_FK5, TEME or ITRF, or FIXED for the central body's own frame.
    velocities: m/s, (n, 3), with nan where one is absent. They can give a first guess, and are not fitted.
    segment: a number for each row, which changes where the orbit may jump.
    center: the name of the central body, if it is known. A fit checks it against its forces.
    """

    positions: Floats
    frame: str
    velocities: Floats | None
    segment: NDArray[np.int_]
    center: str | None

    QUANTITIES = (POSITION,)

    def __init__(
        self,
        epoch: EpochLike,
        seconds: Times,
        positions: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        name: str = "SATELLITE",
        frame: str = "GCRF",
        velocities: ArrayLike | None = None,
        segment: ArrayLike = 0,
        center: str | None = None,
    ) -> None:
        seconds = row_seconds(epoch, seconds)
        shape = (len(seconds), 3)
        columns = {
            "positions": as_numbers("positions", positions, shape, "m"),
            "velocities": None
            if velocities is None
            else as_numbers("velocities", velocities, shape, "m/s", gaps=True),
            "segment": as_numbers("segment", segment, shape[:1]).astype(int),
        }
        super().__init__(epoch, seconds, sigma, name, columns, (3,), "m")
        vars(self).update(frame=frame, center=center)
        if (
            len(self) == 3
            and len(np.unique(self.sigma)) > 1
            and np.shape(in_unit("sigma", sigma, "m")) == (3,)
        ):
            warn(
                "three sigmas for three positions are ambiguous, and are taken as one for each axis. "
                "Write [[x, y, z]] for that, or [[first], [second], [third]] for one at each time"
            )

    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        return PositionModel(self, body, epoch)

    def _within(self, start: float, stop: float) -> NDArray[np.bool_]:
        # Segments share the time of a jump. One that only touches the window is not part of it.
        rows, inside = super()._within(start, stop), super()._within(start + 2 * EDGE, stop - 2 * EDGE)
        kept = np.isin(self.segment, self.segment[inside])
        touching, edges = rows & ~kept, rows & ~inside
        rows[touching] = ~np.isin(self.seconds[touching], self.seconds[kept & edges])
        return rows

    def __repr__(self) -> str:
        return f"<{len(self)} positions of {self.name} in {self.frame}, {self._span()}>"


def inertial_states(data: Positions, body: Body, epoch: Epoch) -> tuple[Floats, Floats, Floats | None]:
    """The seconds after `epoch`, and the positions and velocities in the inertial frame."""
    if data.center and body.naif and data.center.lower() != body.name:
        raise ChebgravError(
            f"the positions are centred on {data.center}, but the field is that of {body}; "
            "give the right model"
        )
    seconds = data.seconds + (data.epoch - epoch)
    frame = str(data.frame).upper()
    known = frame_name(frame, quiet=True)
    if (frame.startswith("ITRF") or known in EARTH_FIXED) and body.naif and body.name != "earth":
        raise ChebgravError(f"the frame {frame} rotates with the Earth, but the forces are about {body}")
    is_terrestrial = frame.startswith(("ITRF", "ECEF")) or (known == "ITRF" and body.naif)
    if is_terrestrial or frame in (FIXED, f"IAU_{body.name.upper()}"):
        if data.velocities is None:
            return seconds, np.einsum("nji,nj->ni", body.rotation(epoch, seconds), data.positions), None
        return seconds, *body.to_inertial(epoch, seconds, data.positions, data.velocities)
    return seconds, *to_gcrf(frame, epoch, seconds, data.positions, data.velocities)


class PositionModel(MeasurementModel):
    """Three rows for each position: radial, along-track and cross-track."""

    def __init__(self, data: Positions, body: Body, epoch: Epoch) -> None:
        self._times, self._positions, _ = inertial_states(replace(data, velocities=None), body, epoch)
        self._frame = data.frame
        kind, station = Labels.repeating(POSITION.kinds, len(data)), Labels.repeating([""], 3 * len(data))
        self.rows = Rows(np.repeat(self._times, 3), kind, station, data.sigma.ravel())
        # Sigmas that differ by axis hold in the frame of the data, so the residuals are weighted there.
        self._to_data_frame = None
        if not np.array_equal(data.sigma, data.sigma[:, [1, 2, 0]], equal_nan=True):
            units = [Positions(data.epoch, data.seconds, axis, frame=data.frame) for axis in np.eye(3)]
            self._to_data_frame = np.stack([inertial_states(unit, body, epoch)[1] for unit in units], axis=1)

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        vectors = orbit.vectors(self._times)
        rotation = orbit_axes(vectors) if self._to_data_frame is None else self._to_data_frame
        residuals = rotation @ (self._positions - vectors[:, :3])[..., None]
        return residuals.ravel(), (rotation @ orbit.partials(self._times)[:, :3]).reshape(residuals.size, -1)

    def advice(self, residuals: Floats) -> str:
        if move_as_body_fixed(self._times, self._positions):
            return f"The positions move as body-fixed ones do. Are they in {self._frame}, as assumed?"
        return ""

    def reported(self, orbit: Orbit, residuals: Floats) -> Floats:
        if self._to_data_frame is None:
            return residuals
        rotation = orbit_axes(orbit.vectors(self._times)) @ self._to_data_frame.mT
        return (rotation @ residuals.reshape(-1, 3, 1)).ravel()
