import pytest

from chebgrav.store import zarr_array


@pytest.fixture(autouse=True)
def _small_shards(monkeypatch):
    """Cut even a small array into several chunks and shards."""
    monkeypatch.setattr(zarr_array, "CHUNK_BYTES", 8_000)
    monkeypatch.setattr(zarr_array, "SHARD_BYTES", 64_000)
