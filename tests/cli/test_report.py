import json

import pytest

import chebgrav as cg
from chebgrav.tables.evaluation.records import ResidentRecords

QUICK = "--points", 5000, "--hours", 2


@pytest.fixture(scope="module")
def table():
    return cg.Table.build(cg.load_model("EGM2008", degree=20), (300e3, 1000e3), 1e-10)


@pytest.fixture(scope="module")
def stored(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "leo.zarr"
    table.save(path)
    return path


def test_page_figures_and_json_hold_the_numbers_that_python_gives(cli, table, stored, tmp_path):
    page, folder = tmp_path / "report.html", tmp_path / "new" / "figures"
    found = cli("report", stored, *QUICK, "-o", page, "--figures", folder, "--format", "SVG", "--json").json
    report = cg.TableReport(table, points=5000, duration=7200)
    timed = {"table_seconds", "harmonics_seconds", "speedup"}
    assert all(found[key] == value for key, value in report.numbers.items() if key not in timed)
    assert report.verdict in page.read_text(encoding="utf-8")
    assert found["page"] == str(page)
    assert sorted(found["figures"]) == sorted(map(str, folder.glob("*.svg")))
    assert len(found["figures"]) == len(report.figures)


def test_without_an_output_only_the_verdict_is_printed(cli, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli("report", stored, *QUICK)
    assert (run.status, run.out[:6]) == (0, "PASSED")
    assert "-o report.html" in run.err
    assert not list(tmp_path.iterdir())


def test_a_failing_table_exits_non_zero_and_still_gets_its_page(cli, table, tmp_path):
    records = ResidentRecords(table.records.read(0, table.plan.layout.cells).copy())
    records.array[77] = records.array[78]
    cg.Table(table.request, table.plan, records, table.check).save(tmp_path / "bad.zarr")
    run = cli("report", tmp_path / "bad.zarr", *QUICK, "-o", tmp_path / "bad.html", "--json")
    found = json.loads(run.out)
    assert (run.status, found["passed"], found["worst_at"]["cell"]) == (1, False, 77)
    assert "FAILED" in run.err
    assert "FAILED" in (tmp_path / "bad.html").read_text(encoding="utf-8")


def test_a_study_needs_no_table(cli):
    found = cli("report", "--study", "EGM96", "--altitude", 400, 800, "--tolerance", 1e-8, "--json").json
    assert (found["model"], found["degree"], found["altitude"]) == ("EGM96", 36, [400e3, 800e3])
    assert {table["tolerance"] for table in found["tables"]} == {1e-8}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "name a stored table"),
        (("missing.zarr",), "missing.zarr"),
        (("EGM2008",), "--study EGM2008"),
        (("TABLE", "--degree", 8), "--degree has no meaning without --study"),
        (("--study", "--hours", 8), "--hours has no meaning with --study"),
        (("TABLE", "--hours", "nan"), "--hours must be"),
        (("TABLE", "--points", 0), "points must be"),
        (("TABLE", "--format", "jpg"), "'png', 'svg'"),
        (("TABLE", "-o", "none/page.html"), "no folder"),
        (("TABLE", "-o", "page.png"), "--figures"),
        (("TABLE", "-o", "TABLE/zarr.json"), "which is an input"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, stored, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    run = cli("report", *(str(argument).replace("TABLE", str(stored)) for argument in arguments))
    assert (run.status, run.out) == (1, "")
    assert words in run.err
    assert not list(tmp_path.iterdir())
