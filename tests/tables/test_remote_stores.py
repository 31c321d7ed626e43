"""Stores behind URLs: S3 on a moto server, and a plain web server, both on loopback."""

import os
import pickle
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import chebgrav as cg
from chebgrav.tables.building import pipeline

s3fs = pytest.importorskip("s3fs")
moto = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A file system with the bucket "tables". Every client in this module goes to the same mock."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        nowhere = str(tmp_path_factory.mktemp("aws") / "none")
        settings = {
            "AWS_ACCESS_KEY_ID": "dummy-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": nowhere,
            "AWS_SHARED_CREDENTIALS_FILE": nowhere,
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setitem(pytest.importorskip("fsspec.config").conf, "s3", {"endpoint_url": endpoint})
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(endpoint_url=endpoint, skip_instance_cache=True, use_listings_cache=False)
        system.mkdir("tables", region_name="eu-west-1")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


def test_a_table_on_s3_opens_whole_lazily_and_shared(s3, small, other, empty_cache):
    url = "s3://tables/earth/leo.zarr"
    other.table.save(url)
    with pytest.raises(cg.ChebgravError, match="already holds a table"):
        small.table.save(url)
    small.table.save(url + "/", force=True)
    assert len(s3.find("tables/earth")) == 10
    for way in ({}, {"memory_limit": 100_000}, {"shared": True}):
        data = pickle.dumps(cg.Table.open(url, **way))
        assert small.is_same(pickle.loads(data))
        assert b"dummy" not in data


def test_a_compressed_table_on_s3_opens_whole_lazily_and_shared(
    s3, small, small_shards, tmp_path, empty_cache
):
    for place in "s3://tables/compressed.zarr", tmp_path / "local.zarr":
        small.table.save(place, compress=True)
    expected = cg.Table.open(tmp_path / "local.zarr").acceleration(small.points)
    for way in ({}, {"memory_limit": 100_000}, {"shared": True}):
        table = cg.Table.open("s3://tables/compressed.zarr", **way)
        assert (table.acceleration(small.points) == expected).all()


def test_a_build_streams_to_s3_and_resumes(s3, small, small_shards, tmp_path, files, work_done, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "verify", lambda *arguments, **keywords: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cg.Table.build(*small.arguments, path="s3://tables/built")
    with pytest.raises(cg.ChebgravError, match="is unfinished"):
        cg.Table.open("s3://tables/built")
    s3.rm("tables/built/a/cells/c.1.0")
    work_done.clear()
    assert small.is_same(cg.Table.build(*small.arguments, path="s3://tables/built", memory_limit=200_000))
    assert 0 < len(work_done) == work_done.count("fill") < 6
    small.table.save(tmp_path / "local")
    stored = {key.removeprefix("tables/built/"): s3.cat(key) for key in s3.find("tables/built")}
    assert stored == files(tmp_path / "local")


def test_faults_on_s3_are_clear_errors(s3, small):
    small.table.save("s3://tables/faulty")
    data = s3.cat(key := "tables/faulty/a/cells/c.0.0")
    for wrong, cause in [(data[:-5], "bytes, not"), (bytes([data[0] ^ 1]) + data[1:], "fails its checksum")]:
        s3.pipe(key, wrong)
        with pytest.raises(cg.ChebgravError, match=cause):
            cg.Table.open("s3://tables/faulty")
    s3.rm(key)
    with pytest.raises(cg.ChebgravError, match="is missing"):
        cg.Table.open("s3://tables/faulty", memory_limit=100_000)
    for url in ("s3://tables/absent", "s3://no-such-bucket/leo.zarr"):
        with pytest.raises(cg.ChebgravError, match=f"there is no table at {url}"):
            cg.Table.open(url)
    with pytest.raises(cg.ChebgravError, match="cannot write s3://no-such-bucket"):
        small.table.save("s3://no-such-bucket/leo.zarr")
    s3.pipe("tables/mine/thesis.tex", b"mine")
    for url in ("s3://tables/mine", "s3://tables/mine/thesis.tex", "s3://tables"):
        with pytest.raises(cg.ChebgravError, match="never overwritten"):
            small.table.save(url, force=True)
    assert s3.find("tables/mine") == ["tables/mine/thesis.tex"]


@pytest.mark.parametrize("name", ["leo[120].zarr", "le?*"])
def test_a_name_like_a_pattern_touches_no_neighbour_and_no_file_of_a_user(s3, small, other, name):
    small.table.save("s3://tables/near/leo1.zarr", force=True)
    neighbour = s3.find("tables/near/leo1.zarr")
    other.table.save(url := f"s3://tables/near/{name}")
    s3.pipe_file(mine := f"tables/near/{name}/a/cells/why.txt", b"mine")
    other.table.save(url, force=True)
    assert s3.find("tables/near/leo1.zarr") == neighbour
    assert (s3.cat_file(mine), len(s3.find(f"tables/near/{name}"))) == (b"mine", 11)
    assert other.is_same(cg.Table.open(url))


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_lazy_table_on_s3_works_in_a_forked_worker_and_then_in_its_parent(s3, small):
    small.table.save("s3://tables/forked")
    lazy = cg.Table.open("s3://tables/forked", memory_limit=100_000)
    assert small.is_same_in_a_fork(lazy)
    assert small.is_same(lazy)


def test_a_zip_file_on_s3_is_read_in_place(s3, small, tmp_path):
    small.table.save(tmp_path / "leo.zip")
    s3.put_file(str(tmp_path / "leo.zip"), "tables/leo.zip")
    assert small.is_same(cg.Table.open("s3://tables/leo.zip", memory_limit=100_000))
    assert small.is_same(cg.Table.open("zip://::s3://tables/leo.zip"))
    for url in ("s3://tables/le[o].zip", "zip://::s3://tables/le*.zip"):
        with pytest.raises(cg.ChebgravError, match="no such file"):
            cg.Table.open(url)


def test_a_plain_web_server_serves_a_table(small, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("leo.zarr", "leo.zip"):
        small.table.save(tmp_path / name)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            host = f"127.0.0.1:{server.server_port}"
            assert small.is_same(cg.Table.open(f"http://{host}/leo.zarr"))
            with pytest.raises(cg.ChebgravError, match=r"leo\.zip: .*range requests"):
                cg.Table.open(f"http://{host}/leo.zip?token=secret")
            with pytest.raises(cg.ChebgravError, match=f"^there is no table at http://{host}/absent$"):
                cg.Table.open(f"http://me:secret@{host}/absent")
            with pytest.raises(cg.ChebgravError, match="cannot write"):
                small.table.save(f"http://{host}/new.zarr")
        finally:
            server.shutdown()
