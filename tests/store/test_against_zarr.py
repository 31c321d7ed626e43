"""The zarr library as a second reader of the container."""

import numpy as np
import pytest
import zarr

from chebgrav.store.reader import open_store
from chebgrav.store.writer import save_store


@pytest.mark.parametrize("name", ["arrays.zarr", "arrays.zip"])
def test_zarr_reads_what_we_write(tmp_path, name):
    random = np.random.default_rng(0)
    arrays = {
        "long": random.normal(size=(10_001, 3)),
        "wide": random.normal(size=(3, 2000, 5)).astype(">f4"),
        "zeros": np.zeros(5000, np.int64),
        "strided": np.arange(100, dtype=np.int32)[::-3],
        "no_rows": np.zeros((0, 3)),
        "no_columns": np.zeros((4, 0)),
    }
    save_store(tmp_path / name, "test", 1, {"text": "é\n", "number": 0.1}, arrays)
    ours = open_store(tmp_path / name, "test", 1)
    assert (ours.attributes, ours.names) == ({"text": "é\n", "number": 0.1}, sorted(arrays))
    kind = zarr.storage.ZipStore if name.endswith(".zip") else zarr.storage.LocalStore
    with kind(tmp_path / name) as store:
        root = zarr.open_group(store, mode="r")
        for key, array in arrays.items():
            assert np.array_equal(ours.read(key), array)
            assert np.array_equal(root[root.attrs["chebgrav"]["group"]][key][:], array)
