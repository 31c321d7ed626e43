import tempfile
from pathlib import Path

import pytest


def test_the_demo_tells_the_whole_story_and_reuses_its_table(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    run = cli("demo", "--degree", 12, "--json")
    found = run.json
    assert all(f"{step}/5" in run.err for step in range(1, 6))
    assert found["table"]["built"]
    assert 0 < found["verification"]["worst_error"] <= 1e-12
    assert 0 < found["propagation"]["difference"] < 1e-3
    assert found["fit"]["converged"]
    assert found["fit"]["rms"] == pytest.approx(found["fit"]["range_noise"], rel=0.2)
    assert found["fit"]["orbit_error"] < 0.1
    assert found["fit"]["force_file_hits"] > 0
    assert Path(found["report"]).parent == Path(found["table"]["path"]).parent == tmp_path / "cache"
    assert "PASSED" in Path(found["report"]).read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]

    run = cli("demo", "--degree", 12, "-o", "mine.html")
    assert run.status == 0
    assert "opened from the cache" in run.out
    assert run.out.rstrip().endswith("mine.html")
    assert (tmp_path / "mine.html").is_file()


def test_the_demo_runs_without_a_cache_to_write_in(cli, tmp_path, monkeypatch):
    (tmp_path / "file").write_text("kept")
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run = cli("demo", "--degree", 12, "--json")
    assert "not cached" in run.err
    assert run.json["table"]["path"] is None
    assert Path(run.json["report"]).is_file()
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("--degree", 1), "at least 2"), (("--degree", 9999), "9999"), (("-o", "none/page.html"), "no folder")],
)
def test_bad_input_is_refused_before_any_work(cli, arguments, words):
    run = cli("demo", *arguments)
    assert (run.status, run.out) == (1, "")
    assert words in run.err
    assert "1/5" not in run.err
