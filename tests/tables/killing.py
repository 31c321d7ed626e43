"""Kills writers with SIGKILL and prints what each left: `python killing.py FOLDER`. See test_faults.py.

Each writer is a fork of this process, so that it starts at once. It dies just before its nth change to the
file system, for n in steps through the whole job, or else at a random moment.
"""

import itertools
import json
import os
import random
import shutil
import signal
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import chebgrav as cg
from chebgrav.store import zarr_array
from chebgrav.tables.building import pipeline, resume

CHANGES = {"os.rename", "os.remove", "os.rmdir"}


def survives(write, changes=None, seconds=None):
    if not (child := os.fork()):
        count = itertools.count()

        def hook(event, arguments):
            if event in CHANGES and next(count) == changes:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
        try:
            write()
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
        os._exit(0)
    if seconds is not None:
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status == 0


def main(folder):
    zarr_array.CHUNK_BYTES, zarr_array.SHARD_BYTES, resume._CHECKPOINT_SECONDS = 8_000, 128_000, 0
    verify = pipeline.verify
    pipeline.verify = lambda table, **more: verify(
        table, 100
    )  # it writes nothing, and would take most of the time
    settings = (300e3, 1000e3), 1e-8
    models = [cg.load_model(name, degree=12) for name in ("EGM96", "EGM2008")]
    old, new = (cg.Table.build(model, *settings) for model in models)

    def found(path):
        try:
            cells = cg.Table.open(path).records.array
        except cg.ChebgravError as error:
            return next(
                (word for word in ("unfinished", "no table", "no such file") if word in str(error)), error
            )
        return next(
            name for name, table in [("old", old), ("new", new)] if np.array_equal(cells, table.records.array)
        )

    writers = {
        "save": new.save,
        "build": lambda path, force: cg.Table.build(models[1], *settings, path=path, force=force),
    }
    outcomes, chance = {}, random.Random(0)
    for (job, writer), name, earlier in itertools.product(
        writers.items(), ("t.zarr", "t.zip"), (False, True)
    ):
        path, seen = folder / "work" / name, Counter()
        write = partial(writer, path, force=earlier)

        def trial(earlier=earlier, path=path, write=write, seen=seen, **when):
            shutil.rmtree(path.parent, ignore_errors=True)
            if earlier:
                old.save(path)
            start = time.monotonic()
            ended, seconds = survives(write, **when), time.monotonic() - start
            seen[left := str(found(path))] += 1
            if left != "new":
                write()
                assert found(path) == "new"
                assert os.listdir(path.parent) == [path.name]
            return seconds if ended else None

        steps = itertools.count(0, 3 if job == "save" else 11)
        whole = next(filter(None, (trial(changes=step + earlier) for step in steps)))
        for _ in range(2):
            trial(seconds=chance.uniform(0, whole))
        outcomes[f"{job} {name}{' over a table' * earlier}"] = seen
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
