"""Any field as an additional force of REBOUND, called without Python."""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from chebgrav import checks
from chebgrav.callbacks import Bound, Callback
from chebgrav.compiled import (
    ACCELERATION,
    OK,
    OUTPUTS,
    OUTSIDE,
    call_pair,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.errors import ChebgravError
from chebgrav.field import Field
from chebgrav.hosts.rotation import FastRotation, rotation_in_day
from chebgrav.hosts.sources import host_module
from chebgrav.jit import c_function, inner
from chebgrav.orbits.bodies import Body, as_body
from chebgrav.orbits.forces.force import check_gravity_field
from chebgrav.orbits.rotation.attitude import SteadySpin
from chebgrav.orbits.time import DAY, EpochLike
from chebgrav.python_field import as_compiled
from chebgrav.vectors import add, dot, load, plus, point_mass, scaled, store, times, transposed_times

_GM_AGREEMENT = 0.01

# The 8-byte words of a context. The first are where REBOUND keeps these members, also in such words.
_OF_SIMULATION = "t", "G", "N", "_particles", "N_var", "N_active", "testparticle_type"
_OF_PARTICLE = "x", "ax", "m"
_T, _G, _COUNT, _PARTICLES, _VARIATIONS, _ACTIVE, _TEST_TYPE, _X, _AX, _MASS, _STRIDE = range(11)
_CENTRE, _HANDLE, _PYTHON, _EARLIER, _POLYNOMIALS, _FAILED_PARTICLE = range(11, 17)
_GM, _METRES, _SECONDS, _REACH, _DAY_BEGIN, _FAILED_POSITION = range(17, 23)  # float64; the last has three
_WORDS = 25

# What the kernel asks of Python. A positive number is the status of a field that failed.
_NEW_DAY, _SETTLE, _CHECK = -1, -2, -3


def _gm_and_agreement(g: float, mass: float, value: Any) -> tuple[float, bool]:
    """The body's GM in SI units, from the simulation's G and its mass; and whether that is the field's."""
    gm = g * mass * value[_METRES] ** 3 / value[_SECONDS] ** 2
    return gm, abs(gm / value[_GM] - 1) <= _GM_AGREEMENT


_compiled_gm_and_agreement = inner(_gm_and_agreement)


def _add_accelerations(simulation: int, context: int) -> int:
    """Add the field less the point mass that REBOUND has summed, and the reaction on the body."""
    at, value, out = ints_at(context), floats_at(context), stack_floats(OUTPUTS)
    whole, real = ints_at(simulation), floats_at(simulation)
    if at[_EARLIER]:
        call_pair(at[_EARLIER], simulation, 0)
    count, active, particles = whole[at[_COUNT]], whole[at[_ACTIVE]], floats_at(whole[at[_PARTICLES]])
    active = count if active < 0 else min(active, count)
    centre, metres, seconds = at[_CENTRE] * at[_STRIDE], value[_METRES], value[_SECONDS]
    mass = particles[centre + at[_MASS]] if at[_CENTRE] < active else 0.0
    gm, agrees = _compiled_gm_and_agreement(real[at[_G]], mass, value)
    if whole[at[_VARIATIONS]] or not agrees:
        return call_pair(at[_PYTHON], simulation, _CHECK)
    time = real[at[_T]] * seconds
    if not -1 <= time - value[_DAY_BEGIN] <= DAY + 1 and call_pair(at[_PYTHON], simulation, _NEW_DAY):
        return 1
    rotation = rotation_in_day(floats_at(at[_POLYNOMIALS]), time - value[_DAY_BEGIN])
    pulling = count if whole[at[_TEST_TYPE]] & 1 else active
    for index in range(count):
        first = index * at[_STRIDE]
        r = scaled(metres, plus(load(particles, first + at[_X]), -1.0, load(particles, centre + at[_X])))
        if index == at[_CENTRE] or dot(r, r) > value[_REACH] ** 2:
            continue
        x, y, z = times(rotation, r)
        status = evaluate(at[_HANDLE], x, y, z, ACCELERATION, out)
        if status != OK:
            at[_FAILED_PARTICLE] = index
            store(value, _FAILED_POSITION, (x, y, z))
            return call_pair(at[_PYTHON], simulation, status)
        rest = plus(transposed_times(rotation, load(out, 1)), -1.0, point_mass(gm, r))
        rest = scaled(seconds**2 / metres, rest)
        add(particles, first + at[_AX], rest)
        if index < pulling:
            add(particles, centre + at[_AX], scaled(-particles[first + at[_MASS]] / mass, rest))
    return call_pair(at[_PYTHON], simulation, _SETTLE) if ints_at(at[_HANDLE])[OUTSIDE] else 0


@cache
def _kernel() -> Any:
    return c_function(types.int32(types.int64, types.int64), _add_accelerations)


class _Force:
    """The kernel's context for one field in one simulation, and the part of its work that needs Python."""

    def __init__(
        self, rebound: Any, simulation: Any, field: Field, rotation: FastRotation, centre: int
    ) -> None:
        self.rebound, self.field, self.rotation = rebound, as_compiled(field), rotation
        self.handle, self.words = self.field.handle(), np.zeros(_WORDS, np.int64)
        self.values, self.failed_step = self.words.view(np.float64), -1
        offsets = [getattr(rebound.Simulation, name).offset for name in _OF_SIMULATION]
        offsets += [getattr(rebound.Particle, name).offset for name in _OF_PARTICLE]
        self.words[:_CENTRE] = np.array([*offsets, ctypes.sizeof(rebound.Particle)]) // 8
        self.words[_CENTRE], self.words[_HANDLE] = centre, self.handle.ctypes.data
        self.words[_EARLIER] = ctypes.cast(simulation._additional_forces, ctypes.c_void_p).value or 0
        self.values[_GM], self.values[_DAY_BEGIN], units = field.gm, math.inf, simulation.units
        self.values[_METRES] = rebound.units.lengths_SI.get(units["length"], 1.0)
        self.values[_SECONDS] = rebound.units.times_SI.get(units["time"], 1.0)

    def check(self, simulation: Any) -> None:
        """Refuse a simulation in which the force would be wrong."""
        centre = int(self.words[_CENTRE])
        if simulation.N_var:
            raise ChebgravError("the field does not act on variational particles, so they would be wrong")
        if centre >= min(simulation.N, simulation.N_active):
            raise ChebgravError(
                f"the body, particle {centre}, is not among the simulation's active particles"
            )
        gm, agrees = _gm_and_agreement(simulation.G, simulation.particles[centre].m, self.values)
        if not agrees:
            raise ChebgravError(
                f"G times the mass of particle {centre} is {gm:.6g} m^3/s^2, and the field's GM is "
                f"{self.field.gm:.6g}. Set sim.units or work in metres and seconds, and name the body "
                "with particle="
            )

    def answer(self, address: int, request: int) -> None:
        """Do what the kernel asks. REBOUND raises any error at the end of its step."""
        simulation = self.rebound.Simulation.from_address(address)
        try:
            if request == _NEW_DAY:
                begin, self.polynomials = self.rotation.polynomials(simulation.t * self.values[_SECONDS])
                self.values[_DAY_BEGIN], self.words[_POLYNOMIALS] = begin, self.polynomials.ctypes.data
            elif request == _SETTLE:
                self.field.settle(self.handle)
            elif request == _CHECK:
                self.check(simulation)
            else:
                label = f"particle {self.words[_FAILED_PARTICLE]}"
                raise self.field.failure(request, self.values[_FAILED_POSITION:], label)
        except BaseException as error:
            if self.failed_step != simulation.steps_done:
                self.failed_step = simulation.steps_done
                cause = error if isinstance(error, ChebgravError) else repr(error)
                message = f"chebgrav, at t = {simulation.t:.10g}: {cause}".encode("ascii", "replace")
                self.rebound.clibrebound.reb_simulation_error(ctypes.c_void_p(address), message[:1000])
            raise


def add_to_rebound(
    simulation: Any,
    field: Field,
    body: Body | str,
    epoch: EpochLike | None = None,
    *,
    particle: int | str = 0,
    max_distance: float | None = None,
) -> None:
    """Give one particle of a REBOUND simulation a whole gravity field, which acts on all the others.

    simulation: a rebound.Simulation, in metres and seconds unless its `units` are set. Its axes are those of
        the inertial frame.
    field: any gravity field. Its GM must be that of the particle, within 1 %.
    body: the body or its name, which gives the field's rotation.
    epoch: the time at which `simulation.t` is zero. Only a `Body.spinning` may go without.
    particle: the index or the name of the particle that is the body.
    max_distance: in metres. Particles farther from the body feel only its point mass. None sets no limit.
    """
    rebound, body = host_module("rebound", "rebound"), as_body(body)
    if not rebound.__version__.startswith("5."):
        raise ChebgravError(f"this needs REBOUND 5; found {rebound.__version__}")
    if not isinstance(simulation, rebound.Simulation):
        raise ChebgravError(f"expected a rebound.Simulation; got {checks.shown(simulation)}")
    check_gravity_field(field, body)
    if epoch is None:
        if not isinstance(body.orientation, SteadySpin):
            raise ChebgravError(
                f"the rotation of {body} needs epoch=, the time at which simulation.t is zero"
            )
        epoch = body.orientation.epoch or "2000-01-01"
    if not simulation.N:
        raise ChebgravError("the simulation has no particles; add the body first")
    if isinstance(particle, str):
        names = [each.name for each in simulation.particles]
        if particle not in names:
            raise ChebgravError(f"no particle is named {checks.shown(particle)}")
        particle = names.index(particle)
    centre = checks.integer("particle", particle, 0, simulation.N - 1)
    earlier = getattr(simulation, "_afp", None)  # where REBOUND keeps the additional force alive
    centres = getattr(earlier, "centres", ())
    if centre in centres:
        raise ChebgravError(f"particle {centre} has a field already")

    force = _Force(rebound, simulation, field, FastRotation(body, epoch), centre)
    force.check(simulation)
    reach = math.inf if max_distance is None else checks.positive("max_distance", max_distance, "m")
    python = Callback(force.answer)
    force.values[_REACH], force.words[_PYTHON] = reach, python.address
    function = Bound(_kernel().address, force.words.ctypes.data)
    simulation.additional_forces = function.address
    vars(simulation._afp).update(centres=(*centres, centre), kept=(function, python, earlier))
