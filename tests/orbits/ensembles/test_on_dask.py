import distributed
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.ensembles import store


def test_two_workers_give_the_local_bits_though_one_is_killed(
    table, cloud, circling, cluster, tmp_path, monkeypatch, cli
):
    monkeypatch.setattr("chebgrav.orbits.ensembles.grouping._LARGEST_BATCH", 64)
    victim, _ = cluster.start_worker(), cluster.start_worker()
    states = np.vstack([cloud(900), circling(3e5, 0.7).vector, circling(6e7).vector, [0] * 6])
    stop = cg.Event(lambda t, r, v: r[2] - 2e7, "north", stop=True)
    arguments, options = (
        ("2024-01-01", states, 4000, cg.Forces.standard(table)),
        {"times": [2000], "events": stop},
    )
    write, held = store.Writer.write, []

    def watched(self, first, results):
        if first == 256:
            held.extend(
                client.run(
                    lambda dask_worker: sum(
                        type(each).__name__ == "Scenario" for each in dask_worker.data.values()
                    )
                ).values()
            )
            victim.kill()
        write(self, first, results)

    monkeypatch.setattr(store.Writer, "write", watched)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        with (
            pytest.warns(cg.ChebgravWarning, match="Member 902"),
            pytest.warns(cg.ChebgravWarning, match="outside the table"),
        ):
            remote = cg.propagate_ensemble(*arguments, client=client, path=tmp_path / "e.zarr", **options)
    assert victim.wait(10) != 0
    assert held == [1, 1]  # each worker has one copy of the forces, with their table
    with pytest.warns(cg.ChebgravWarning):
        local = cg.propagate_ensemble(*arguments, **options)
    for name in "final", "seconds", "states", "outcome":
        np.testing.assert_array_equal(getattr(remote, name)[:], getattr(local, name))

    flags = "ensemble --epoch 2024-01-01 --elements 7000 0 50 0 0 0 --degree 4 --hours 1"
    flags += " --samples 99 --sigma 9 0 --json"
    assert cli(*flags.split(), "--scheduler", cluster.address).json == cli(*flags.split()).json
