"""Writing the flat file, from Python and from the command line."""

import struct
import sys
from pathlib import Path

import google_crc32c
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.hosts import flat_file, sources

FIXTURE = Path(__file__).parents[1] / "fixtures" / "export-format-1.cheb"


def test_the_file_is_laid_out_as_the_manual_says(table, exported):
    data, layout = exported.read_bytes(), table.plan.layout
    assert struct.unpack_from("<8sIIQ", data) == (
        b"\x89CHEB\r\n\x1a",
        1,
        google_crc32c.value(data[16:]),
        len(data),
    )
    shells, bands = struct.unpack_from("<2I", data, 36)
    assert np.array_equal(np.frombuffer(data, "<f8", shells + 1, 320), layout.shell_edges)
    counts = np.frombuffer(data, "<u4", shells + bands, 328 + 8 * shells)
    assert counts.tolist() == [*layout.shell_bands, *layout.band_cells]
    start = -(-(328 + 12 * shells + 4 * bands) // 64) * 64
    assert data[start:] == table.records.array.tobytes() + bytes(32)


def test_the_command_writes_the_same_file_in_blocks_from_a_store(cli, table, exported, tmp_path, monkeypatch):
    monkeypatch.setattr(flat_file, "_BLOCK_BYTES", 100_000)
    table.save(tmp_path / "leo.zip")
    result = cli("export", tmp_path / "leo.zip", tmp_path / "leo.cheb", "--json").json
    assert (tmp_path / "leo.cheb").read_bytes() == exported.read_bytes()
    assert result["nbytes"] == exported.stat().st_size
    assert Path(result["include"], "chebgrav.h").is_file()
    assert Path(result["java_sources"], "chebgrav", "ChebyshevTable.java").is_file()
    assert cg.get_include() in cli("export", tmp_path / "leo.zip", tmp_path / "leo.cheb").out
    cg.Table.open(tmp_path / "leo.zip", memory_limit="200kB").export(tmp_path / "lazy.cheb")
    assert (tmp_path / "lazy.cheb").read_bytes() == exported.read_bytes()


def test_only_an_exported_table_is_replaced(cli, table, tmp_path):
    table.save(store := tmp_path / "leo.zip")
    (notes := tmp_path / "notes.cheb").write_text("mine")
    assert "exists and is not an exported table" in cli("export", store, notes).err
    assert notes.read_text() == "mine"
    assert "which is an input" in cli("export", store, store, "--force").err
    assert cli("export", store, notes, "--force").status == 0
    assert flat_file.is_exported(notes)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("leo.cheb.gz", "not packed"), ("absent/leo.cheb", "no folder"), ("s3://bucket/leo.cheb", "local file")],
)
def test_places_that_cannot_be_mapped_are_refused(table, name, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cg.ChebgravError, match=cause):
        table.export(name)
    assert list(tmp_path.iterdir()) == []


def test_a_model_must_be_built_first(cli, tmp_path):
    assert "chebgrav build" in cli("export", "EGM2008", tmp_path / "leo.cheb").err


def test_info_describes_an_export_and_finds_damage(cli, table, exported, tmp_path):
    told, own = cli("info", exported, "--json").json, table.describe()
    assert told["model"] == {name: own["model"][name] for name in told["model"]}
    for name in "quantity", "altitude", "tolerance", "chebyshev_degree":
        assert told[name] == own[name]
    assert "EGM2008, degree 4, order 4" in cli("info", FIXTURE).out
    for size in 10, 200, 5000:
        (tmp_path / "cut.cheb").write_bytes(exported.read_bytes()[:size])
        assert "damaged or cut short" in cli("info", tmp_path / "cut.cheb").err


@pytest.mark.parametrize(
    ("call", "module", "extra"),
    [
        (lambda table: cg.orekit_model(table, None), "orekit_jpype", "orekit"),
        (lambda table: cg.add_to_basilisk(None, table), "Basilisk.simulation.gravityEffector", "basilisk"),
        (lambda table: cg.add_to_rebound(None, table, "earth"), "rebound", "rebound"),
    ],
)
def test_a_missing_host_names_its_extra(table, call, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cg.ChebgravError, match=rf"pip install 'chebgrav\[{extra}\]'"):
        call(table)


def test_a_missing_or_failing_compiler_says_what_to_install_and_leaves_nothing(tmp_path, monkeypatch):
    from chebgrav.hosts.orekit import _compiled

    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("JAVA_HOME", raising=False)
    with pytest.raises(cg.ChebgravError, match=r"cannot run javac.*JDK 11"):
        _compiled("orekit.jar")
    assert list((tmp_path / "hosts").iterdir()) == []
    with pytest.raises(cg.ChebgravError, match=r"failed\. Install it\.\nno header"):
        sources.run_tool(sys.executable, "-c", "raise SystemExit('no header')", advice="Install it.")


def test_code_is_compiled_again_only_when_a_source_or_a_version_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEBGRAV_CACHE", str(tmp_path))
    source, builds = tmp_path / "source.c", []

    def build(work):
        builds.append(work)
        (work / "out").mkdir()
        return work / "out"

    for text, version, count in ("a", 1, 1), ("a", 1, 1), ("b", 1, 2), ("b", 2, 3):
        source.write_text(text)
        assert sources.built("test", [source], version, build).is_dir()
        assert len(builds) == count
