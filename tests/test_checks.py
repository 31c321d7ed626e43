import math

import numpy as np
import pytest

from chebgrav import ChebgravError, checks


def test_values_come_back_as_plain_python_types():
    found = checks.number("x", np.float32(2), 2, 2), checks.positive("x", 3), checks.integer("x", 4.0, 4, 4)
    assert [(value, type(value)) for value in found] == [(2, float), (3, float), (4, int)]


@pytest.mark.parametrize("check", [checks.number, checks.positive, checks.integer])
@pytest.mark.parametrize("value", [True, "1", None, math.nan, math.inf, 1j, pytest.param(10**400, id="huge")])
def test_only_finite_real_numbers_pass(check, value):
    with pytest.raises(ChebgravError, match="x must be a"):
        check("x", value)


@pytest.mark.parametrize(
    ("check", "arguments", "message"),
    [
        (checks.number, (3.5, 1, 3, "m"), "a finite number from 1 to 3 m; got 3.5"),
        (checks.positive, (0,), "a finite number above 0; got 0"),
        (checks.integer, (2.5, 1), "a whole number of at least 1; got 2.5"),
        (checks.choice, ("c", ("a", "b")), "one of 'a', 'b'; got 'c'"),
    ],
)
def test_an_error_gives_the_valid_range_and_the_value(check, arguments, message):
    with pytest.raises(ChebgravError, match=f"^x must be {message}$"):
        check("x", *arguments)
