"""The start of an orbit from a file: mean elements, or a state of an ephemeris."""

from dataclasses import dataclass

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import read_head
from chebgrav.fitting.formats.element_sets import choose_set, element_sets
from chebgrav.fitting.formats.ephemeris import SAME_TIME
from chebgrav.fitting.formats.read import read_observations
from chebgrav.fitting.measurements.positions import Positions, inertial_states
from chebgrav.fitting.orbit_fit import fit
from chebgrav.orbits.bodies import BODIES, EARTH, Body
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.frames import INERTIAL, frame_name
from chebgrav.orbits.mean_elements import MeanElements
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, EpochLike, as_epoch
from chebgrav.text import PathLike

_FITTED_ROWS = 20


def row_at(data: Positions, epoch: Epoch) -> int:
    """The last row that is not after `epoch`, which is the later side of a jump there; or else the first."""
    return max(0, int(np.searchsorted(data.seconds, epoch - data.epoch + SAME_TIME)) - 1)


def own_state(data: Positions, row: int, body: Body) -> State | None:
    """The state in a row, if that has a velocity."""
    epoch = data.epoch + float(data.seconds[row])
    _, position, velocity = inertial_states(data[row], body, epoch)
    if velocity is None or not np.isfinite(velocity).all():
        return None
    return State(epoch, position[0], velocity[0])


@dataclass(frozen=True)
class StartFile:
    """What a file has for a start. Its epoch is known before the forces, which may depend on it."""

    path: PathLike
    name: str  # of the satellite
    epoch: Epoch
    data: MeanElements | Positions

    @classmethod
    def read(
        cls, path: PathLike, satellite: str | None, epoch: Epoch | None, frame: str | None, scale: str | None
    ) -> "StartFile":
        """The arguments are those of `read_state`."""
        if (sets := element_sets(path, read_head(path))) is not None:
            if frame or scale:
                raise ChebgravError(f"{path} holds mean elements, which are always in TEME and UTC")
            chosen = choose_set(path, sets, satellite, epoch)
            elements = chosen.elements()
            return cls(path, chosen.name or chosen.number, epoch or elements.epoch, elements)
        data = read_observations(path, satellite=satellite, frame=frame, scale=scale)
        if not isinstance(data, Positions):
            raise ChebgravError(f"a start needs a file of positions, and {path} holds tracking")
        first, last = (data.epoch + float(seconds) for seconds in data.seconds[[0, -1]])
        if epoch and not first - SAME_TIME <= epoch <= last + SAME_TIME:
            raise ChebgravError(f"{path} runs from {first} to {last}, so it has no state at {epoch}")
        return cls(path, data.name, epoch or first, data)

    @property
    def frame(self) -> str:
        return self.data.frame if isinstance(self.data, Positions) else "TEME"

    def state(self, forces: Forces | None) -> State:
        """The inertial state. Without forces the body is the one that the file names, or else the Earth."""
        data = self.data
        if isinstance(data, MeanElements):
            return State(*data.at(self.epoch), frame="TEME", body=forces.body if forces else None)
        body = forces.body if forces else BODIES.get((data.center or EARTH.name).lower(), Body.spinning(0.0))
        if not (forces or body.naif or frame_name(data.frame, quiet=True) in INERTIAL):
            raise ChebgravError(
                f"{self.path} is in a frame of {data.center}, so give the forces, which know that body"
            )
        row = row_at(data, self.epoch)
        is_on_row = abs(data.epoch - self.epoch + data.seconds[row]) <= SAME_TIME
        if is_on_row and (state := own_state(data, row, body)):
            return state
        if forces is None:
            raise ChebgravError(
                f"{self.path} has no velocity at {self.epoch}; give the forces, and one is fitted"
            )
        rows = np.flatnonzero(data.segment == data.segment[row])
        nearest = rows[np.argsort(abs(rows - row), kind="stable")[:_FITTED_ROWS]]
        return fit(data[nearest.min() : nearest.max() + 1], forces).orbit.at(self.epoch)


def read_state(
    path: PathLike,
    forces: Forces | None = None,
    *,
    satellite: str | None = None,
    epoch: EpochLike | None = None,
    frame: str | None = None,
    scale: str | None = None,
) -> State:
    """A start from a file: the state of a TLE or an OMM, or the first state of an ephemeris.

    path: TLEs; OMMs as KVN, XML, JSON or CSV; or any file of positions that `read_observations` reads.
    forces: needed where the file has no velocity at the start. An orbit is then fitted to the 20 nearest
        rows.
    satellite: its name or catalogue number, if the file has several.
    epoch: the time of the state, if it is to be another than the file's own.
    frame, scale: those of an ephemeris, in place of the file's.
    """
    if not isinstance(forces, Forces | None):
        raise ChebgravError(f"forces must be Forces(field, body=...); got {checks.shown(forces)}")
    file = StartFile.read(path, satellite, None if epoch is None else as_epoch(epoch), frame, scale)
    return file.state(forces)
