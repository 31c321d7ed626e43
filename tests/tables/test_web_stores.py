"""Stores on a web server, on loopback, that wants a token and sometimes fails."""

import pickle
import re
import sys
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

import chebgrav as cg
from chebgrav.store import remote
from chebgrav.store.filesystems import ReadError

pytest.importorskip("fsspec")
pytest.importorskip("aiohttp")

QUERY = "token=Zq7x%2F%3a+/::@&expires=1"
STORES = ["leo[1].zarr", "leo[1].zip"]


class Handler(BaseHTTPRequestHandler):
    """`server.fault(path)` gives a status to answer, another kind of failure, or None."""

    def do_GET(self):
        path, _, query = self.path.partition("?")
        file, fault = self.server.folder / unquote(path[1:]), self.server.fault(path)
        status = 403 if query != QUERY else 200 if file.is_file() else 404
        if fault == "hang up":
            return
        if (status := fault if isinstance(fault, int) else status) != 200:
            self.send_response(status)
            self.send_header("Retry-After", self.server.retry_after)
            self.end_headers()
            return
        data = b"<!DOCTYPE html>Log in" if fault == "login" else file.read_bytes()
        if wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            data = data[int(wanted[1]) : int(wanted[2]) + 1]
        self.send_response(206 if wanted else 200)
        if fault != "no length":
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data[:-1] if fault == "cut" else data)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def running(small, tmp_path_factory):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder = tmp_path_factory.mktemp("served")
        server.url = lambda name: f"http://127.0.0.1:{server.server_port}/{name}?{QUERY}"
        for name in STORES:
            small.table.save(server.folder / name)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    running.fault, running.retry_after, running.pauses = lambda path: None, "soon", []
    monkeypatch.setattr(remote.time, "sleep", running.pauses.append)
    return running


def failure(call, *arguments):
    """The message of a ReadError, whose whole traceback must keep the secret."""
    with pytest.raises(ReadError) as caught:
        call(*arguments)
    assert "Zq7x" not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.parametrize("name", STORES)
def test_the_query_goes_unchanged_with_every_request(server, small, name, empty_cache):
    for way in ({}, {"memory_limit": 100_000}, {"shared": True}):
        assert small.is_same(pickle.loads(pickle.dumps(cg.Table.open(server.url(name), **way))))
    assert server.pauses == []


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize("fault", [503, 403, 429, "hang up", "cut"])
def test_a_passing_failure_is_tried_again(server, small, name, fault):
    answered = [0]  # requests, after each pause

    def failing(path):
        if len(server.pauses) == len(answered):
            answered.append(0)
        answered[-1] += 1
        return fault if len(answered) == 1 or answered[-1] > 7 else None

    server.fault = failing
    assert small.is_same(cg.Table.open(server.url(name)))
    assert len(server.pauses) > 1


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize(
    ("fault", "cause", "pauses"),
    [
        (503, "after 5 attempts, the server answered 503 Service Unavailable", 4),
        (403, "403 Forbidden (is the token", 4),
        (401, "401 Unauthorized (is the token", 0),
        ("hang up", "after 5 attempts, Server disconnected", 4),
    ],
)
def test_a_lasting_failure_is_named_and_is_not_damage(server, small, name, fault, cause, pauses):
    lazy = cg.Table.open(server.url(name), memory_limit=100_000)
    server.fault = lambda path: fault
    for call in ((cg.Table.open, server.url(name)), (lazy.acceleration, small.points)):
        server.pauses.clear()
        message = failure(*call)
        assert message.startswith(f"cannot read {server.url(name).partition('?')[0]}: ")
        assert (cause in message, len(server.pauses)) == (True, pauses), message
    server.fault = lambda path: None
    assert small.is_same(lazy)


@pytest.mark.parametrize("part", ["a/zarr.json", "checksums/c.0", "cells/zarr.json", "cells/c.0.0"])
def test_a_failure_of_one_file_is_damage_only_if_the_file_is_absent(server, part):
    server.fault = lambda path: 503 if path.endswith(part) else None
    assert "503" in failure(cg.Table.open, server.url(STORES[0]))
    server.fault = lambda path: 404 if path.endswith(part) else None
    with pytest.raises(cg.ChebgravError, match=rf"\.zarr is damaged: .*{part} is missing"):
        cg.Table.open(server.url(STORES[0]))


def test_a_failure_is_named_through_a_chain_too(server):
    server.fault = lambda path: 503
    assert "503" in failure(cg.Table.open, f"zip://::{server.url(STORES[1]).partition('%')[0]}")


def test_the_pause_that_a_server_asks_for_is_kept_within_reason(server):
    server.fault = lambda path: 429
    for server.retry_after, expected in [("1", [1, 1, 1, 2]), ("86400", [15] * 4)]:
        server.pauses.clear()
        failure(cg.Table.open, server.url(STORES[0]))
        assert server.pauses == expected


def test_a_login_page_is_not_damage_and_sizes_need_not_be_stated(server, small):
    server.fault = lambda path: "login"
    assert "such as a login form" in failure(cg.Table.open, server.url(STORES[0]))
    server.fault = lambda path: "no length"
    assert small.is_same(cg.Table.open(server.url(STORES[0])))


def test_commands_never_print_the_secret(server, cli):
    url, small = server.url(STORES[0]), ["EGM96", "--degree", 4, "--altitude", 300, 400]
    runs = [
        cli("info", url, "--json"),
        cli("info", url, "--degree", 3),
        cli("info", server.url("absent")),
        cli("info", url.replace("127.0.0.1", "me:Zq7x@127.0.0.1") + "wrong"),
        cli("verify", server.url("absent.zip")),
        cli("verify", f"zip://::{server.url('absent.zip').partition('%')[0]}"),
        cli("build", *small, "-o", url, "--force"),
    ]
    assert [run.status for run in runs] == [0, 1, 1, 1, 1, 1, 1]
    assert not any("Zq7x" in run.out + run.err for run in runs)
    assert ("there is no table" in runs[2].err, "can only be read" in runs[-1].err) == (True, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("name", STORES)
def test_a_lazy_table_works_in_a_forked_worker(server, small, name):
    lazy = cg.Table.open(server.url(name), memory_limit=100_000)
    assert small.is_same_in_a_fork(lazy)
    assert small.is_same(lazy)
