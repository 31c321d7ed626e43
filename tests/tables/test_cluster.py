"""Builds on a real dask scheduler with worker processes, all on loopback, against local builds."""

import socket

import pytest

import chebgrav as cg
from chebgrav.store import writer
from chebgrav.tables.building import cluster as cluster_module

distributed = pytest.importorskip("distributed")


def at_second_shard(monkeypatch, action):
    write = writer.StoreWriter._write

    def watched(self, key, data):
        if key.endswith("cells/c.1.0"):
            action()
        write(self, key, data)

    monkeypatch.setattr(writer.StoreWriter, "_write", watched)


def test_two_workers_build_the_local_table_though_one_is_killed(
    small, small_shards, cluster, tmp_path, files, monkeypatch, cli
):
    victim, _ = cluster.start_worker(), cluster.start_worker()
    small.table.save(tmp_path / "local")
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        assert small.is_same(cg.Table.build(*small.arguments, client=client))
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        at_second_shard(monkeypatch, victim.kill)
        cg.Table.build(*small.arguments, client=client, path=tmp_path / "two")
        assert victim.wait(10) != 0
        assert files(tmp_path / "two") == files(tmp_path / "local")

        flags = "EGM2008 --degree 12 --altitude 300 1000 --tolerance 1e-8 --json --scheduler".split()  # noqa: SIM905
        assert cli("build", *flags, cluster.address, "--dry-run").json["cores"] == 1
        assert cli("build", *flags, cluster.address, "-o", tmp_path / "one").status == 0
        assert files(tmp_path / "one") == files(tmp_path / "local")

        with monkeypatch.context() as patch:
            patch.setattr(cluster_module, "__version__", "0.0.1")
            with pytest.raises(cg.ChebgravError, match=r"this process has 0\.0\.1"):
                cg.Table.build(*small.arguments, client=client)

    def lose_everything():
        for process in cluster.processes:
            process.kill()

    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    with monkeypatch.context() as patch:
        at_second_shard(patch, lose_everything)
        run = cli("build", *flags, cluster.address, "-o", tmp_path / "lost")
    assert (run.status, "run this again to go on" in run.err) == (1, True), run.err
    assert "cannot reach a dask scheduler" in cli("build", *flags, cluster.address).err
    cg.Table.build(*small.arguments, path=tmp_path / "lost")
    assert files(tmp_path / "lost") == files(tmp_path / "local")


def test_a_scheduler_without_workers_is_not_waited_for_forever(small, cluster, monkeypatch, capsys):
    monkeypatch.setattr(cluster_module, "_POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster_module, "_WORKER_WAIT_SECONDS", 0.3)
    with (
        cluster_module.connected(cluster.address) as client,
        pytest.raises(cg.ChebgravError, match="no workers"),
    ):
        cg.Table.build(*small.arguments, client=client)
    assert "Waiting for a worker" in capsys.readouterr().err


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:port", "http://127.0.0.1:8787"])
def test_a_malformed_address_is_refused_at_once(address):
    with (
        pytest.raises(cg.ChebgravError, match="looks like tcp://host:8786"),
        cluster_module.connected(address),
    ):
        pass


def test_a_port_that_is_not_a_schedulers_does_not_hang(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(cg.ChebgravError, match="cannot reach"), cluster_module.connected(address):
            pass
