"""The flags and keys of release 0.1.0 stay, and a command loads only what it needs."""

import subprocess
import sys

import pytest
import typer

from chebgrav.cli.main import COMMANDS, _application
from chebgrav.scenarios import build, mascons, propagate

# :N is the number of words that a flag takes, * marks what may be repeated, and ? an optional argument.
RELEASED_FLAGS = {
    "demo": "--degree:1 --output,-o:1 --json",
    "info": "ARGUMENT --altitude:1 --tolerance:1 --degree:1 --order:1 --epoch:1 --gm:1 --radius:1 --json",
    "eval": "ARGUMENT --position:3 --lat-lon-alt:3 --csv:1 --geodetic/--spherical --gradient "
    "--inertia:3 --off-diagonal:3 --attitude:3 --algorithm:1 --unnormalized --no-central "
    "--degree:1 --order:1 --epoch:1 --gm:1 --radius:1 --json",
    "build": "ARGUMENT --altitude:2 --tolerance:1 --output,-o:1 --degree:1 --order:1 --epoch:1 "
    "--gm:1 --radius:1 --cell-size:1 --chebyshev-degree:1 --force --dry-run --threads:1 "
    "--scheduler:1 --json",
    "verify": "ARGUMENT --points:1 --seed:1 --threads:1 --engines --altitude:1 --degree:1 --order:1 "
    "--epoch:1 --gm:1 --radius:1 --json",
    "report": "ARGUMENT? --output,-o:1 --figures:1 --format:1 --points:1 --hours:1 --threads:1 "
    "--study --altitude:2 --tolerance:1* --degree:1 --order:1 --epoch:1 --gm:1 --radius:1 "
    "--json",
    "propagate": "ARGUMENT? --epoch:1 --state:6 --elements:6 --frame:1 --hours:1 --model:1 --degree:1 "
    "--order:1 --model-epoch:1 --gm:1 --radius:1 --tide-system:1 --field:1 --tolerance:1 "
    "--table:1 --body:1 --spin-period:1 --pck:1 --ephemeris:1 --third-bodies:1* --drag:1 "
    "--cd:1 --atmosphere:3 --radiation:1 --cr:1 --tides/--no-tides "
    "--relativity/--no-relativity --empirical:1* --integrator:1 --step:1 "
    "--integrator-tolerance:1 --stm/--no-stm --output,-o:1* --every:1 --name:1 --json",
    "fit": "ARGUMENT* --hours:1 --skip:1 --satellite:1 --stations:1 --frame:1 --scale:1 "
    "--round-trip --guess:1 --state:6 --epoch:1 --model:1 --degree:1 --order:1 --gm:1 "
    "--radius:1 --tide-system:1 --field:1 --tolerance:1 --table:1 --body:1 "
    "--spin-period:1 --pck:1 --ephemeris:1 --forces:1 --area-to-mass:1 --estimate:1 "
    "--sigma:1 --sigma-rate:1 --prior:1* --edit:1 --max-iterations:1 --integrator:1 "
    "--step:1 --reuse:1 --force-file:1 --output,-o:1 --every:1 --report:1 --json",
    "mascons": "ARGUMENT --output,-o:1 --json",
    "cache list": "--json",
    "cache prune": "--older-than:1 --max-size:1 --all --dry-run --json",
}
RELEASED_KEYS = [
    (
        propagate.KEYS,
        "epoch hours state elements frame model degree order model_epoch gm radius tide_system field "
        "tolerance table body spin_period pck ephemeris third_bodies tides relativity empirical drag cd "
        "atmosphere radiation cr integrator step integrator_tolerance stm output every name",
    ),
    (
        build.SOURCE.keys,
        "model altitude_km tolerance degree order epoch gm_km3_s2 radius_km cell_size_deg chebyshev_degree "
        "output",
    ),
    (
        mascons.KEYS,
        "masses arc spin_period surface body third_bodies estimate total_gm center_of_mass prior sigma_m "
        "max_iterations output",
    ),
    (mascons.ARCS.each.keys, "observations radii stations satellite epoch state elements frame"),
]


def spelt(parameter):
    if parameter.param_type_name == "argument":
        return "ARGUMENT" + "?" * (not parameter.required) + "*" * (parameter.nargs == -1)
    flags = "/".join([",".join(sorted(parameter.opts)), *parameter.secondary_opts])
    return flags + ("" if parameter.is_flag else f":{parameter.nargs}") + "*" * parameter.multiple


@pytest.mark.parametrize("name", RELEASED_FLAGS)
def test_every_released_flag_is_still_there(name):
    command = typer.main.get_command(_application(name.split()))
    for word in name.split():
        command = command.commands[word]
    found = set(map(spelt, command.params))
    found |= {text.removesuffix("*") for text in found}  # one that may be repeated may also be given once
    assert set(RELEASED_FLAGS[name].split()) - found == set()
    assert all(parameter.help for parameter in command.params)


@pytest.mark.parametrize(("keys", "released"), RELEASED_KEYS)
def test_every_released_key_is_still_there(keys, released):
    assert set(released.split()) - {key.toml_key for key in keys} == set()


def test_the_help_shows_units_defaults_needs_and_keys(cli):
    def text(*command):
        return " ".join(cli(*command, "--help").out.split())

    assert all(f"{name} {summary}" in text() for name, summary in COMMANDS.items())
    assert "The drag coefficient. [default: 2.2; needs --drag]" in text("propagate")
    assert "[in km; in a file: altitude_km]" in text("build")
    assert "[from 0 to 720 hours; default: 72; not with --study]" in text("report")
    assert "total_gm The GM that the masses must sum to. [in km³/s²]" in text("mascons")


def test_the_help_of_commands_without_forces_loads_no_numerical_library():
    code = """if True:
        import sys
        from chebgrav.cli.main import COMMANDS, main
        light = [[name, "--help"] for name in COMMANDS.keys() - {"propagate", "ensemble", "fit", "mascons"}]
        assert not any(map(main, [["--help"], ["--version"], *light]))
        sys.exit(sorted({"numpy", "numba"} & set(sys.modules)) or 0)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
