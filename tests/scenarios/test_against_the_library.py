"""A command does what a short Python program does, and its declared defaults and limits are the library's."""

import inspect
from dataclasses import replace
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.cli import eval as evaluate, report
from chebgrav.harmonics.engine import ALGORITHMS
from chebgrav.reports.report import FORMATS
from chebgrav.reports.table_report import LONGEST_ORBIT
from chebgrav.scenarios import fit, mascons, model
from chebgrav.settings import HOUR, read_settings
from chebgrav.tables.request import LOOSEST, TIGHTEST

DATA = Path(__file__).parents[2] / "data"
SP3 = DATA / "observations" / "orbit.sp3"


def test_a_short_program_makes_the_fit_of_the_command(cli):
    field = cg.Harmonics(cg.load_model("EGM2008", degree=36))
    forces, force_file = cg.Forces.standard(field, precise=True), cg.ForceFile.for_field(field)
    result = cg.fit(cg.read_observations(SP3), forces, estimate="default", force_file=force_file)
    printed = cli("fit", SP3, "--degree", 36, "--field", "harmonics", "--json").json
    assert len(result.parameters) == 12
    assert printed["parameters"] == result.parameters
    assert printed["field_evaluations"] == result.field_evaluations


def test_a_short_program_makes_the_fit_with_a_table(cli):
    printed = cli("fit", SP3, "--degree", 36, "--field", "table", "--json").json
    observations = cg.read_observations(SP3)
    forces = cg.Forces.standard(cg.Harmonics(cg.load_model("EGM2008", degree=36)), precise=True)
    start = cg.State(printed["epoch"], printed["position"], printed["velocity"])
    forces = replace(forces, field=cg.table_covering(start, observations.seconds[-1], forces))
    result = cg.fit(observations, forces, estimate="default", force_file=cg.ForceFile.for_field(forces.field))
    assert printed["parameters"] == result.parameters


def test_a_mascon_scenario_takes_every_force(tmp_path):
    text = (
        (DATA / "four_mass.toml")
        .read_text()
        .replace('"four_mass_radii.csv"', f"'{DATA}/four_mass_radii.csv'")
    )
    others = "body = 'earth'\nthird_bodies = ['moon']\ndrag = 0.02\ncd = 2\n#"
    (tmp_path / "fit.toml").write_text(text.replace("spin_period", others))
    forces = mascons.Scenario.of(read_settings(mascons.SETTINGS, {"scenario": tmp_path / "fit.toml"})).forces
    assert (forces.drag, [third.body for third in forces.third_bodies]) == (cg.Drag(0.02, 2), [cg.MOON])


@pytest.mark.parametrize(
    ("settings", "setting", "function", "argument"),
    [
        ((model.TOLERANCE,), model.TOLERANCE, cg.Table.build, "tolerance"),
        (fit.SETTINGS, fit.MAX_ITERATIONS, cg.fit, "max_iterations"),
        (mascons.KEYS, fit.MAX_ITERATIONS, cg.fit_mascons, "max_iterations"),
        (evaluate.command.settings, evaluate.ALGORITHM, cg.Harmonics, "algorithm"),
        (report.command.settings, report.HOURS, cg.TableReport, "duration"),
        (report.command.settings, report.THREADS, cg.TableReport, "threads"),
        (report.command.settings, report.ALTITUDE, cg.Study, "altitude"),
        (report.command.settings, report.TOLERANCES, cg.Study, "tolerances"),
    ],
)
def test_a_default_is_that_of_the_python_call(settings, setting, function, argument):
    assert read_settings(settings, {})[setting] == inspect.signature(function).parameters[argument].default


def test_the_limits_that_the_help_states_without_loading_the_library():
    assert (model.BUILD_TOLERANCE.low, model.BUILD_TOLERANCE.high) == (TIGHTEST, LOOSEST)
    assert (evaluate.ALGORITHM.choices, report.FORMAT.choices) == (ALGORITHMS, FORMATS)
    assert report.HOURS.high * HOUR == LONGEST_ORBIT
