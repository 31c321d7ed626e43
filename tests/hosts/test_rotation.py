import pickle
from datetime import timedelta

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.hosts import rotation as module

TILTED = cg.Body.spinning(-0.01, epoch="2020-01-01", pole=(1.0, 0.3), meridian=2.0)


@pytest.mark.parametrize("body", [cg.EARTH, cg.MOON, cg.MARS, cg.NEPTUNE, TILTED], ids=str)
@pytest.mark.parametrize(
    "epoch", ["2024-01-01T00:00:00 UTC", "2016-12-30T17:03:11.5 TT"]
)  # before a leap second
def test_it_follows_the_rotation_of_the_body(body, epoch):
    seconds = np.concatenate([np.random.default_rng(0).uniform(-3e5, 3e5, 60), np.arange(-3, 4) * 86400.0])
    fast = cg.FastRotation(body, epoch)
    assert abs(np.array([fast(each) for each in seconds]) - body.rotation(epoch, seconds)).max() < 5e-11


def test_it_takes_times_as_the_body_does():
    fast = pickle.loads(pickle.dumps(cg.FastRotation("earth", "2024-01-01")))
    for same in 60, np.float32(60), timedelta(minutes=1), "2024-01-01T00:01:00":
        assert np.array_equal(fast(same), fast(60.0))
    assert np.array_equal(fast([0, 60]), cg.EARTH.rotation("2024-01-01", [0, 60]))
    with pytest.raises(cg.ChebgravError, match="finite"):
        fast(np.nan)


def test_a_date_without_measured_orientation_warns():
    with pytest.warns(cg.ChebgravWarning, match="Earth orientation is known"):
        cg.FastRotation(cg.EARTH, "2100-01-01")(0.0)


def test_a_long_run_keeps_few_days(monkeypatch):
    monkeypatch.setattr(module, "_DAYS_KEPT", 3)
    fast = cg.FastRotation(TILTED, "2024-01-01")
    first, *_ = [fast(day * 86400.0) for day in range(10)]
    assert len(fast._days) <= 3
    assert np.array_equal(fast(0.0), first)
