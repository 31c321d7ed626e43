"""The rule for output: a file is replaced only by one of its own kind, unless the user forces it."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.output_files import Kind, write_lines
from chebgrav.text import read_text

DATA = Path(__file__).parents[1] / "data"
NOTES = Kind("a note", b"note")
QUICK = "--degree", 2, "--field", "harmonics"
PROPAGATE = "propagate", "--epoch", "2024-01-01", "--elements", 7000, 0, 50, 0, 0, 0, "--hours", 1, *QUICK
FIT = "fit", "day.sp3", "--hours", 1, "--estimate", "none", *QUICK


@pytest.fixture(scope="module")
def writers():
    """Every public call that writes a file, by the name of a file that suits it."""
    model = cg.load_model("EGM2008", degree=2)
    forces = cg.Forces(cg.Harmonics(model), cg.EARTH)
    orbit = cg.propagate(cg.State.from_elements("2024-01-01", model.gm, 7e6, i=1.0), 1800.0, forces)
    seconds = range(0, 1801, 180)
    result = cg.fit(cg.Positions("2024-01-01", seconds, orbit.at(seconds).position), forces)
    report = cg.FitReport(result)
    return {
        "model.gfc": model.save,
        "masses.csv": cg.Mascons([[1, 2, 3]], [4], radius=9).write_csv,
        "orbit.oem": partial(cg.write_oem, orbit=orbit),
        "orbit.csv.gz": partial(cg.write_csv, orbit=orbit),
        "fit.oem": result.write_oem,
        "fit.html": report.save,
        "figure.png": partial(report.save_figure, report.figures[0]),
        "figure.svg": partial(report.save_figure, report.figures[0]),
    }


def test_each_writer_replaces_its_own_kind_and_no_other(writers, tmp_path):
    contents = {"notes.txt": b"my notes", "stations.csv": (DATA / "observations/stations.csv").read_bytes()}
    for name, write in writers.items():
        write(tmp_path / name)
        write(tmp_path / name)
        contents[name] = (tmp_path / name).read_bytes()
    for name, write in writers.items():
        path = tmp_path / name
        for other, content in contents.items():
            if other != name and not (other.endswith(".oem") and name.endswith(".oem")):
                path.write_bytes(content)
                with pytest.raises(cg.ChebgravError, match=f"{name} exists and is not .* force=True"):
                    write(path)
                assert path.read_bytes() == content
        write(path, force=True)
        assert path.read_bytes()[:3] == contents[name][:3]


def test_no_figure_is_saved_if_one_would_replace_another_kind(writers, tmp_path):
    report = writers["fit.html"].__self__
    (last := tmp_path / f"{report.figures[-1]}.png").write_text("my notes")
    with pytest.raises(cg.ChebgravError, match="is not a PNG picture"):
        report.save_figures(tmp_path)
    assert list(tmp_path.iterdir()) == [last]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copy(DATA / "observations/orbit.sp3", tmp_path / "day.sp3")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ((*PROPAGATE, "-o"), "notes.oem"),
        ((*PROPAGATE, "-o"), "notes.csv"),
        ((*FIT, "-o"), "notes.txt"),
        ((*FIT, "--report"), "other_day.sp3"),
        (("mascons", DATA / "four_mass.toml", "-o"), "notes.csv"),
    ],
)
def test_a_command_keeps_another_kind_of_file_unless_forced(cli, folder, command, name):
    (folder / name).write_text("my notes")
    refused = cli(*command, name)
    assert (refused.status, refused.out, (folder / name).read_text()) == (1, "", "my notes")
    assert "--force" in refused.err
    assert cli(*command, name, "--force").status == 0
    assert (folder / name).read_text(encoding="utf-8") != "my notes"
    assert cli(*command, name).status == 0


@pytest.mark.parametrize("command", [("demo", "-o"), ("report", "--study", "-o")])
def test_the_slow_commands_refuse_before_their_work(cli, folder, command):
    refused = cli(*command, "day.sp3")
    assert refused.status == 1
    assert refused.err.startswith("error: day.sp3 exists and is not an HTML page")


def test_an_input_is_never_written_even_by_force_or_under_another_name(cli, folder, files):
    assert cli(*PROPAGATE, "-o", "in.oem").status == 0
    os.link("in.oem", "link.oem")
    Path("run.toml").write_text('third_bodies = [{ body = "moon", model = "moon.csv" }]')
    Path("moon.csv").write_text("2 0 1e-4 0")
    before = files(folder)
    for arguments, cause in (
        (("fit", "in.oem", "-o", "./in.oem"), "would change in.oem, which is an input"),
        (("fit", "in.oem", "-o", "link.oem"), "would change in.oem, which is an input"),
        (("fit", "in.oem", "-o", "new", "--report", "new"), "named for two outputs"),
        ((*PROPAGATE, "run.toml", "-o", "moon.csv"), "moon.csv, which is an input"),
    ):
        assert cause in cli(*arguments, "--force").err
    assert files(folder) == before


@pytest.mark.parametrize(("suffix", "library"), [(".GZ", gzip), (".bz2", bz2), (".xz", lzma)])
def test_the_name_chooses_the_packing(tmp_path, suffix, library):
    write_lines(path := tmp_path / f"orbit.oem{suffix}", ["é"], NOTES)
    assert library.decompress(path.read_bytes()) == "é\n".encode()


def test_the_gzip_header_holds_the_real_name(tmp_path):
    write_lines(path := tmp_path / "orbit.oem.gz", ["note"], NOTES)
    assert path.read_bytes()[10:].startswith(b"orbit.oem\0")  # RFC 1952: FNAME follows ten bytes


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_an_empty_file_is_replaced_and_keeps_its_permissions(tmp_path):
    (path := tmp_path / "file").touch(0o600)
    write_lines(path, ["new"], NOTES)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new\n", 0o600)


@pytest.mark.skipif(sys.platform == "win32", reason="needs named pipes")
def test_a_pipe_is_written_and_read_in_place(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=write_lines, args=(path, ["one"], NOTES))
    writer.start()
    assert read_text(path) == "one\n"
    writer.join()
    assert path.is_fifo()


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    def lines():
        yield "new"
        raise KeyboardInterrupt

    write_lines(path := tmp_path / "file", ["note", "text"], NOTES)
    with pytest.raises(KeyboardInterrupt):
        write_lines(path, lines(), NOTES)
    assert path.read_text() == "note\ntext\n"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(cg.ChebgravError, match="there is no folder"):
        write_lines(tmp_path / "absent" / "file", [], NOTES)


def test_a_long_write_shows_progress_on_a_terminal(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("chebgrav.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    write_lines(tmp_path / "long.txt", ["note"] * 30_000, NOTES, count=30_000)
    assert "Writing long.txt" in capsys.readouterr().err
