"""Every error and warning can be pickled, which is how one leaves a worker process."""

import copy
import pickle
import pkgutil
from importlib import import_module

import pytest

import chebgrav as cg
from chebgrav.store.zarr_array import DamageError


def subclasses(parent):
    return {each for child in type.__subclasses__(parent) for each in (child, *subclasses(child))}


def assert_survives(error):
    for again in (pickle.loads(pickle.dumps(error)), copy.copy(error)):
        assert (type(again), str(again), vars(again)) == (type(error), str(error), vars(error))


def test_every_class_is_made_again_from_its_message():
    for module in pkgutil.walk_packages(cg.__path__, "chebgrav."):
        if module.name != "chebgrav.__main__":
            import_module(module.name)
    ours = [each for each in subclasses(BaseException) if each.__module__.startswith("chebgrav.")]
    assert {cg.ChebgravError, cg.ChebgravWarning, DamageError} < set(ours)
    for each in ours:
        assert_survives(each("what went wrong"))


def test_errors_that_compose_their_messages_keep_them():
    assert_survives(DamageError("leo.zarr", "a file is missing"))
    with pytest.raises(cg.ChebgravError, match="choose smaller cells") as caught:
        cg.Table.build(cg.load_model("EGM96", degree=12), (3e5, 1e6), 1e-8, cell_size=0.5, chebyshev_degree=3)
    assert_survives(caught.value)
