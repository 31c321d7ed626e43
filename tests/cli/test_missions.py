"""`chebgrav propagate` with other starts, burns, events, users' functions and small bodies."""

from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg

DATA = Path(__file__).resolve().parents[2] / "data"
ISS = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)
TLE = ("--tle", ISS[0], "--tle", ISS[1])
QUICK = ("--degree", 8, "--hours", 3)
CODE = """
import numpy as np

def push(t, r, v):
    return 1e-8 * v

def high(t, r, v):
    return r[2] - 5e6

def broken(t, r, v):
    return 1 / 0
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)
    Path("iss.tle").write_text("\n".join(["ISS", *ISS]))


@pytest.fixture(scope="module")
def field():
    return cg.Harmonics(cg.load_model("EGM2008", degree=8))


def test_flags_and_toml_mean_what_the_python_call_does(cli, field):
    drag = cg.Drag(0.01, atmosphere=cg.NRLMSISE00(f107=150, ap=20))
    orbit = cg.propagate(
        cg.State.from_tle(*ISS),
        10800,
        cg.Forces(field, cg.EARTH, drag=drag, others=[lambda t, r, v: 1e-8 * v]),
        burns=[
            cg.Burn(1800, [0, 2, 0]),
            cg.FiniteBurn("2019-12-09T17:30:00", 60, [0, 0, 50], "GCRF", isp=300),
        ],
        mass=400,
        events=[
            cg.Eclipse(only="umbra"),
            cg.Event(lambda t, r, v: r[2] - 5e6, "high"),
            cg.Node(only="ascending", stop=True),
        ],
    )
    flags = (
        "--drag 0.01 --nrlmsise --indices 150 20 --user-force mine.py:push --mass 400 --events umbra "
        "--events mine.py:high --stop ascending-node --burn hours=0.5,delta_v=[0,2,0] "
        "--burn epoch=2019-12-09T17:30:00,thrust=[0,0,50],duration=60,isp=300,frame=GCRF"
    )
    Path("folder").mkdir()
    Path("folder/s.toml").write_text("""
        start = "../iss.tle"
        drag = 0.01
        nrlmsise = true
        indices = [150, 20]
        user_force = "../mine.py:push"
        mass = 400
        events = ["umbra", "../mine.py:high"]
        stop = "ascending node"
        [[burn]]
        seconds = 1800
        delta_v = [0, 2, 0]
        [[burn]]
        epoch = 2019-12-09T17:30:00
        thrust = [0, 0, 50]
        duration = 60
        isp = 300
        frame = "GCRF"
    """)
    for arguments in (*TLE, *flags.split()), ("folder/s.toml",):
        result = cli("propagate", *arguments, *QUICK, "--json").json
        assert result["position"] == pytest.approx(orbit.final.position, abs=1e-3)
        assert (result["stopped_by"], result["start_frame"]) == ("ascending node", "TEME")
        assert result["mass"] == pytest.approx(orbit.final_mass)
        assert [burn["seconds"] for burn in result["burns"]] == pytest.approx([1800, 3090.636576])
        assert [each["name"] for each in result["events"]] == [each.name for each in orbit.events]
        assert len(result["events"]) > 3


def test_a_run_goes_on_from_the_file_of_another(cli):
    whole = cli("propagate", "--start", "iss.tle", *QUICK, "-o", "o.oem", "--json").json
    assert "OBJECT_NAME = ISS" in Path("o.oem").read_text()
    for more in (), ("--epoch", "2019-12-09T17:38:29.363424", "--hours", 2):
        again = cli("propagate", "--start", "o.oem", *QUICK, *more, "--json").json
        assert again["position"] == pytest.approx(whole["position"], abs=1e-3)
    assert "input" in cli("propagate", "--start", "o.oem", *QUICK, "-o", "o.oem").err


def test_a_fit_takes_a_tle_as_its_guess_and_the_real_air(cli):
    air = "--degree", 8, "--nrlmsise"
    forces = "--third-bodies", "sun,moon", "--tides", "--relativity", "--radiation", 0.01, "--drag", 0.01
    cli(
        "propagate",
        *TLE,
        *air,
        *forces,
        "--cd",
        2.6,
        "--hours",
        6,
        "-o",
        "o.csv",
        "--columns",
        "fixed,elements",
    )
    static = "--forces", "sun,moon,drag,radiation,tides,relativity"
    result = cli("fit", "o.csv", "--guess", "iss.tle", *air, *static, "--estimate", "cd", "--json").json
    assert result["parameters"]["cd"] == pytest.approx(2.6, abs=1e-3)


def test_the_mean_anomaly_and_a_small_body(cli):
    c = np.zeros((3, 3))
    c[0, 0], c[2, 2] = 1, 0.08
    (model := cg.Model(4.46e5, 16e3, c, 0 * c)).save("rock.gfc")
    flags = (
        "--model rock.gfc --epoch 2024-01-01 --elements 50 0.1 90 0 0 60 --anomaly mean --frame EQUATOR "
        "--spin-period 5.27 --body-name Eros --pole 11.35 17.22 --meridian 30 --third-bodies sun "
        "--radiation 0.02 --body-orbit 1.458 0.223 10.8 304.3 178.9 310 --body-orbit-epoch 2023-09-13 --json"
    )
    result = cli("propagate", *flags.split()).json
    *angles, mean = np.radians([10.8, 304.3, 178.9, 310])
    around_sun = cg.State.from_elements(
        "2023-09-13", cg.SUN.gm, 1.458 * 149597870700, 0.223, *angles, mean_anomaly=mean, frame="ECLIPJ2000"
    )
    rock = cg.Body.spinning(
        2 * np.pi / (5.27 * 3600), pole=np.radians([11.35, 17.22]), meridian=np.pi / 6, orbit=around_sun
    )
    start = cg.State.from_elements(
        "2024-01-01", model.gm, 50e3, 0.1, np.pi / 2, mean_anomaly=np.pi / 3, frame="EQUATOR", body=rock
    )
    forces = cg.Forces(cg.Harmonics(model), rock, third_bodies=["sun"], radiation=cg.Radiation(0.02))
    assert result["position"] == pytest.approx(cg.propagate(start, 86400, forces).final.position, abs=1e-4)
    assert result["body"] == "Eros"


def test_auto_says_what_it_chose(cli):
    assert (
        "harmonics, on earth\n            chosen by auto: the job is too short"
        in cli("propagate", *TLE, *QUICK).out
    )
    assert cli("propagate", *TLE, *QUICK, "--field", "table", "--json").json["field_reason"] is None
    result = cli("propagate", *TLE, *QUICK, "--json").json
    assert (result["field"], result["field_reason"]) == ("table", "the cache had one that covers the orbit")


def test_the_example_runs_and_writes_its_report(cli):
    run = cli("propagate", DATA / "reboost.toml", *QUICK, "--hours", 12, "--report", "r.html")
    assert (run.status, run.err) == (0, "")
    assert "umbra entry" in run.out
    assert "Altitude and ground track" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--burn delta_v=[0,1,0]", "burn 1: it needs a time"),
        ("--burn hours=1,thrust=[0,1,0]", "all of thrust, duration and isp"),
        ("--burn hours=1,deltav=[0,1,0]", "delta_v"),
        ("--burn hours=1,thrust=[0,1,0],duration=5,isp=300", "--mass"),
        ("--events eclipses", "eclipse"),
        ("--stop altitude", "as in altitude=100"),
        ("--user-force mine.py:broken", "mine.py, line 11: ZeroDivisionError"),
        ("--user-force mine.py:absent", "defines no 'absent'"),
        ("--events gone.py:f", "no such file"),
        ("--user-force mine.py:push --report mine.py", "mine.py"),
        ("--columns mass -o o.csv", "needs mass (--mass)"),
        ("--columns altitude -o o.oem", "named .csv"),
        ("--frame GCRF", "for a TLE"),
        ("--nrlmsise", "--drag"),
    ],
)
def test_a_mistake_is_named_in_one_line(cli, flags, cause):
    run = cli("propagate", *TLE, *QUICK, *flags.split())
    assert run.status
    assert cause in run.err
    assert "Traceback" not in run.err
    assert Path("mine.py").read_text() == CODE
