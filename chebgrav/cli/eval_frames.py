"""The frame of the positions in the table that `chebgrav eval` is given."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from chebgrav.checks import shown
from chebgrav.cli.eval_positions import CSV
from chebgrav.errors import ChebgravError, warn
from chebgrav.settings import KM, File, Number, Text, Values

if TYPE_CHECKING:
    from chebgrav.csv_files import Block, Row
    from chebgrav.field import Floats
    from chebgrav.orbits.bodies import Body

FIXED = "FIXED"

FRAME = Text(
    "frame",
    "The frame of the file's x, y and z and of the results: FIXED for the body's own, or another such as "
    "GCRF, EME2000 or TEME, which needs a column of times.",
    default=FIXED,
    metavar="NAME",
    needs=CSV,
)
PCK = File("pck", "A binary PCK file that gives the Moon's principal axes.", needs=FRAME)
SPIN_PERIOD = Number(
    "spin_period",
    "For a body other than a planet or the Moon, the period of its rotation about z.",
    unit="hours",
    needs=FRAME,
    excludes=(PCK,),
)
SPIN_EPOCH = Text(
    "spin_epoch",
    "The time at which that body's frame equals the inertial one.",
    default_text="that of the first row",
    metavar="TIME",
    needs=SPIN_PERIOD,
)
FRAME_SETTINGS = (FRAME, PCK, SPIN_PERIOD, SPIN_EPOCH)

Rotated = Iterator[tuple["Block", "Floats | None"]]


def is_fixed(frame: str) -> bool:
    """Whether a frame of this name rotates with the body."""
    from chebgrav.orbits.frames import frame_name

    name = frame.strip().upper()
    return name == FIXED or name.startswith("IAU_") or frame_name(name, quiet=True) == "ITRF"


def _warn_if_inertial(first: "Row") -> None:
    """A table with times is likely to be an orbit, and orbits are written in inertial frames."""
    if frame := first.cells.get("frame"):
        if is_fixed(frame):
            return
        sign = f"names the frame {shown(frame)}"
    else:
        from chebgrav.fitting.measurements.csv_times import time_headings

        if not time_headings(first):
            return
        sign = "has times, as an orbit does"
    warn(
        f"{first.path} {sign}, but its positions are taken as body-fixed. If they are inertial, as those of "
        f"`chebgrav propagate` are, give their frame, such as --frame GCRF; if not, give --frame {FIXED}"
    )


def _body(values: Values, field: Any, magnetic: bool) -> "Body":
    from chebgrav.orbits.bodies import BODIES, Body, body_with_gm

    if SPIN_PERIOD in values:
        period = values[SPIN_PERIOD]
        return Body.spinning(math.tau / period if period else 0.0, epoch=values.get(SPIN_EPOCH))
    of_that_size = (b for b in BODIES.values() if math.isclose(field.radius, b.radius or 0, rel_tol=0.01))
    if (body := next(of_that_size, None) if magnetic else body_with_gm(field.gm)) is None:
        what = f"radius, {field.radius / KM:g} km" if magnetic else f"GM, {field.gm / KM**3:.6g} km³/s²"
        raise ChebgravError(f"no planet has the model's {what}; give {SPIN_PERIOD.flag}")
    return body.with_pck(values[PCK]) if PCK in values else body


def _rotations(first: "Row", blocks: Iterator["Block"], frame: str, body: "Body") -> Rotated:
    import numpy as np

    from chebgrav.fitting.measurements.csv_times import TimeColumns
    from chebgrav.fitting.measurements.row_times import Times
    from chebgrav.orbits.frames import frame_name, to_gcrf

    frame = frame_name(frame) or frame  # so that an ambiguous one warns once
    columns, start = TimeColumns(first), None
    for block in columns.readable(blocks):
        columns.add(block, times := Times(block.path))
        epoch, seconds = times.resolve()
        start = start or epoch + float(seconds[0])
        seconds += epoch - start
        axes = to_gcrf(frame, start, seconds, np.eye(3)[:, None])[0]  # (axis, row, component)
        yield block, body.rotation(start, seconds) @ axes.transpose(1, 2, 0)


def with_rotations(
    values: Values, field: Any, magnetic: bool, first: "Row", blocks: Iterator["Block"], angular: bool
) -> Rotated:
    """Each block with its matrices (n, 3, 3) from FRAME to the body-fixed frame, or None if that is it."""
    frame = values[FRAME].strip().upper()
    if frame == FIXED or is_fixed(frame):
        values.refuse("for body-fixed positions", PCK, SPIN_PERIOD)
        if FRAME not in values and not angular:
            _warn_if_inertial(first)
        return ((block, None) for block in blocks)
    if angular:
        raise ChebgravError(f"--frame {frame} needs x, y and z; a latitude and a longitude are body-fixed")
    return _rotations(first, blocks, frame, _body(values, field, magnetic))
