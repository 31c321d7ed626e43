from pathlib import Path

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import ChebgravError, ChebgravWarning
from chebgrav.scenarios.fit import run_job

EXAMPLES = Path(__file__).parents[2] / "data" / "observations"
QUICK = {"degree": 8, "field": "harmonics", "estimate": "none", "reuse": 0}


@pytest.fixture
def halves(tmp_path):
    """The example orbit in two files, of three hours each."""
    head, *epochs = (EXAMPLES / "orbit.sp3").read_text().removesuffix("EOF\n").split("\n*")
    paths = [tmp_path / "first.sp3", tmp_path / "second.sp3"]
    for path, part in zip(paths, (epochs[:90], epochs[90:]), strict=True):
        path.write_text("\n*".join([head, *part]).rstrip() + "\nEOF\n")
    return paths


def rename(path, name):
    path.write_text(path.read_text().replace("L01", name))


@pytest.mark.parametrize(
    ("flags", "skipped", "hour"), [({"hours": 1}, "second", 0), ({"skip": 5}, "first", 5)]
)
def test_a_file_outside_the_arc_is_skipped(halves, flags, skipped, hour):
    with pytest.warns(ChebgravWarning, match=f"{skipped}.sp3: no observation lies.*skipped"):
        result = run_job(halves, QUICK | flags)
    assert result.state.epoch == cg.Epoch("2024-01-01") + 3600 * hour


def test_a_file_without_the_satellite_or_without_rows_is_skipped(halves, tmp_path):
    rename(halves[0], "L02")
    (tmp_path / "empty").touch()
    with pytest.warns(ChebgravWarning, match="skipped") as caught:
        result = run_job([*halves, tmp_path / "empty"], QUICK | {"satellite": "L01", "hours": 1})
    assert (len(caught), result.state.epoch) == (2, cg.Epoch("2024-01-01T03:00"))


def test_nothing_at_all_or_a_damaged_file_is_an_error(halves):
    with pytest.raises(ChebgravError, match=r"first.sp3 has no satellite.*second.sp3 has no satellite"):
        run_job(halves, QUICK | {"satellite": "L02"})
    with pytest.raises(ChebgravError, match=r"first.sp3: no observation.*second.sp3: no observation"):
        run_job(halves, QUICK | {"skip": 7})
    halves[1].write_text(halves[1].read_text().replace("PL01", "P???", 1))
    with pytest.raises(ChebgravError, match="not an SP3 record"):
        run_job(halves, QUICK)


def test_files_of_different_satellites_warn(halves):
    rename(halves[1], "L02")
    with pytest.warns(ChebgravWarning, match=r"different satellites \(L01, L02\)"):
        run_job(halves, QUICK | {"skip": 2.5, "hours": 1})


def test_the_guess_takes_the_options_that_it_needs(halves, tmp_path):
    flags = QUICK | {"hours": 1, "satellite": "L01", "frame": "ITRF", "scale": "UTC"}
    expected = run_job(halves[:1], flags).state
    oem = (EXAMPLES / "predicted.oem").read_text()
    fixed = cg.read_observations(halves[0])[:1]
    state = np.hstack(cg.EARTH.to_fixed(fixed.epoch, 0, expected.position, expected.velocity)) / 1e3
    unknown = "CCSDS_OEM_VERS = 2.0\nMETA_START\nCENTER_NAME = EARTH\n"
    unknown += "REF_FRAME = MINE\nTIME_SYSTEM = MINE\nMETA_STOP\n"
    for text in (
        oem,  # another name and another frame
        oem.replace("EXAMPLE", "L01") + oem,
        f"{unknown}2024-01-01T00:00:00 {' '.join(map(str, state))}\n",
    ):
        (tmp_path / "guess").write_text(text)
        result = run_job(halves[:1], flags | {"guess": tmp_path / "guess", "max_iterations": 5})
        assert result.state.position == pytest.approx(expected.position, abs=0.1)
