"""Forces that are defined here, outside the package, and use each part of what a force can declare."""

import json
import pickle
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chebgrav as cg
from chebgrav.orbits.forces.force import Force
from chebgrav.orbits.forces.kernel import Kernel
from chebgrav.orbits.forces.series import Series
from chebgrav.vectors import inline, load, plus, scaled

GM, MONTH = cg.EARTH.gm, 30 * 86400.0


@dataclass(frozen=True)
class Direction(Series):
    def sample(self, times):
        angle = 2 * np.pi * times.seconds / MONTH
        return np.stack([np.cos(angle), np.sin(angle), 0 * angle], -1)


class Inputs(NamedTuple):
    thrust: float
    friction: float
    share: float
    direction: Series


@inline
def acceleration(engine, point):
    by_thrust, by_friction = scaled(engine.share, load(engine.direction, 0)), scaled(-1.0, point.v)
    return plus(scaled(engine.thrust, by_thrust), engine.friction, by_friction), (by_thrust, by_friction)


@inline
def variation(engine, kept, dr, dv):
    return scaled(-engine.friction, dv)


@inline
def sensitivity(engine, kept, index):
    return kept[index]


@dataclass(frozen=True)
class Engine(Force):
    """A thrust between two times, in a direction that rotates once a month; and a steady friction."""

    thrust: float = 0.5
    friction: float = 1e-7
    on: float = 1000.0
    off: float = 1002.5

    name = "engine"
    parameters: ClassVar = {"thrust": "m/s²", "friction": "1/s"}
    kernel = Kernel(acceleration, variation, sensitivity)

    def inputs(self, environment, span):
        return Inputs(self.thrust, self.friction, float(self.on <= span.middle < self.off), Direction())

    def break_times(self, span):
        return self.on, self.off


def forces_with(*others, **more):
    return cg.Forces(cg.Harmonics(cg.Model(GM, 6378e3, [[1.0]], [[0.0]])), others=others, **more)


def by_scipy(vector, engine, duration):
    """The same orbit, restarted at each break."""
    edges = sorted({0.0, duration, *(t for t in (engine.on, engine.off) if 0 < t / duration < 1)}, key=abs)
    for span in pairwise(edges):
        thrust = engine.thrust * (engine.on < np.mean(span) < engine.off)

        def rates(t, y, thrust=thrust):
            direction = np.array([np.cos(2 * np.pi * t / MONTH), np.sin(2 * np.pi * t / MONTH), 0])
            gravity = -GM * y[:3] / np.linalg.norm(y[:3]) ** 3
            return np.concatenate([y[3:], gravity + thrust * direction - engine.friction * y[3:]])

        vector = solve_ivp(rates, span, vector, "DOP853", rtol=3e-14, atol=1e-10).y[:, -1]
    return vector


@pytest.mark.parametrize(
    ("on", "off", "duration"),
    [(1000, 1002.5, 6000), (-1002.5, -1000, -6000), (0, 2.5, 6000), (5990, 6000, 6000), (-5, 5, -6000)],
)
@pytest.mark.parametrize("method", ["dop853", "gauss-jackson"])
def test_a_burn_shorter_than_a_step_is_integrated_exactly(circling, on, off, duration, method):
    start, engine = circling(600e3), Engine(on=on, off=off)
    orbit = cg.propagate(start, duration, forces_with(engine), integrator=method)
    assert np.abs(orbit.final.vector - by_scipy(start.vector, engine, duration)).max() < 1e-4
    assert cg.propagate(start, duration, forces_with(engine), integrator=orbit.replay()).final == orbit.final
    # A restart costs about a hundred evaluations.
    steady = cg.propagate(start, duration, forces_with(replace(engine, on=1e6, off=2e6)), integrator=method)
    assert orbit.evaluations <= steady.evaluations + 2 * 110


def test_its_derivatives_and_parameters_against_differences(circling):
    start, forces, names = circling(600e3), forces_with(Engine()), ["friction", "along", "thrust"]
    partials = cg.propagate(start, 6000, forces, parameters=names).partials()
    for column, size in enumerate([1, 1, 1, 1e-3, 1e-3, 1e-3, 1e-9, 1e-6, 1e-3]):
        ends = []
        for change in (size, -size):
            vector = start.vector + change * np.eye(9)[column, :6]
            values = {name: forces.parameter(name) + change for name in names[column - 6 :][: column > 5]}
            state = cg.State(start.epoch, vector[:3], vector[3:])
            ends.append(cg.propagate(state, 6000, forces.with_parameters(values)).final.vector)
        expected = (ends[0] - ends[1]) / (2 * size)
        assert np.abs(partials[:, column] - expected).max() < 1e-5 * np.abs(expected).max()


def test_it_is_reported_by_name_and_travels_with_the_orbit(circling):
    start = circling(600e3)
    orbit = pickle.loads(pickle.dumps(cg.propagate(start, 3000, forces_with(Engine(friction=0)))))
    parts = orbit.accelerations([999.0, 1001.0])
    assert list(parts) == ["gravity", "engine"]
    assert np.linalg.norm(parts["engine"], axis=1) == pytest.approx([0, 0.5])


@dataclass(frozen=True)
class Twin(Engine):
    name = "twin"


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ([Engine(), Engine()], "name 'engine' appears twice"),
        ([Engine(), Twin()], "parameter '(thrust|friction)' appears twice"),
        ([0.01], "others must hold forces"),
        ([cg.ThirdBody("moon")], "others must hold forces"),
    ],
)
def test_forces_that_cannot_be_told_apart_are_refused(others, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        forces_with(*others)


def test_a_misspelt_input_is_an_error_and_not_a_force_that_is_off(circling):
    class Misspelt(Engine):
        def inputs(self, environment, span):
            return Inputs(trust=1.0, friction=0.0, share=1.0, direction=Direction())

    with pytest.raises(TypeError, match="trust"):
        cg.propagate(circling(600e3), 60, forces_with(Misspelt()))


def test_registering_the_manuals_example_gives_it_flags_keys_and_help(tmp_path):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    kernel, declaration, _ = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    registration = "from chebgrav.orbits.forces import registry\nregistry.FORCES += (Thrust,)\n"
    entry = "from chebgrav.cli.main import main\nraise SystemExit(main())\n"
    (tmp_path / "command.py").write_text(kernel + declaration + registration + entry, encoding="utf-8")
    (tmp_path / "run.toml").write_text(
        'epoch = "2024-01-01"\nelements = [7000, 0, 0, 0, 0, 0]\n'
        'degree = 0\nfield = "harmonics"\nthrust = 1e-4\n'
    )

    def command(*arguments):
        line = [sys.executable, "command.py", "propagate", *arguments]
        return subprocess.check_output(line, cwd=tmp_path, text=True)

    assert "How long the thrust lasts" in command("--help")
    result = json.loads(command("run.toml", "--thrust-hours", "0.5", "--json"))
    rise = 2 * 1e-4 * 1800 * np.sqrt(7000e3**3 / GM)  # Gauss's equation for a circular orbit
    assert result["elements"]["a"] - 7000e3 == pytest.approx(rise, rel=1e-3)
