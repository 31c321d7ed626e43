"""The one reader of flags and TOML files, on settings made for the test."""

import math
from dataclasses import replace

import pytest

from chebgrav import ChebgravError
from chebgrav.settings import (
    Choice,
    File,
    NamedNumbers,
    Number,
    Section,
    SettingsFile,
    Several,
    Switch,
    Text,
    Vector,
    read_settings,
)

HEIGHT = Number("height", unit="km", low=0, high=100, default=2, key="height_km")
SLOPE = Number("slope", unit="degrees", needs=HEIGHT)
PLACE = Vector("place", parts=(Number("r", unit="km"), Number("angle", unit="degrees")), excludes=(HEIGHT,))
METHOD = Choice("method", choices=("fast", "exact"), resets=(SLOPE,))
LOUD = Switch("loud", off="--no-loud")
FILES = Several("files", each=File(is_name=str.isupper))
WORDS = Several("words", each=Text(), commas=True)
TERMS = NamedNumbers("terms", names=("a", "b"))
PARTS = Several("part", each=Section("part", keys=(replace(HEIGHT, required=True), FILES)))
KEYS = (HEIGHT, SLOPE, PLACE, METHOD, LOUD, FILES, WORDS, TERMS, PARTS)


@pytest.fixture
def read(tmp_path):
    def values(toml="", **flags):
        (tmp_path / "a.toml").write_text(toml)
        return read_settings((SettingsFile("file", keys=KEYS), *KEYS), {"file": tmp_path / "a.toml", **flags})

    return values


def test_values_and_defaults_come_in_si_units(read):
    values = read("place = [1.5, 90]\nmethod = 'Fast'\nwords = ['a, b', 7]")
    assert (values[PLACE], values[METHOD], values[WORDS]) == ((1500, math.pi / 2), "fast", ("a", "b", "7"))
    assert (HEIGHT in values, values[HEIGHT], values[LOUD], values.get(SLOPE)) == (False, 2000, False, None)


def test_code_cannot_read_what_was_not_declared(read):
    values, stranger = read(), Number("height", default=1)
    for ask in (values.__getitem__, values.get, values.__contains__, values.label):
        with pytest.raises(LookupError, match="not among the declared"):
            ask(stranger)
    with pytest.raises(LookupError, match="no default"):
        values[SLOPE]
    with pytest.raises(KeyError, match="hieght"):
        read(hieght=3)
    with pytest.raises(ValueError, match="share a name"):
        read_settings((HEIGHT, stranger), {})
    with pytest.raises(ValueError, match="furlongs"):
        Number("length", unit="furlongs")


def test_a_command_may_give_a_setting_another_name_and_default():
    own = replace(HEIGHT, name="altitude", default=5)
    assert (read_settings([own], {})[HEIGHT], read_settings([own], {"altitude": 7})[HEIGHT]) == (5000, 7000)


def test_a_flag_displaces_its_own_key_and_those_that_it_excludes_or_resets(read):
    assert read("height_km = 'unread'", height=4)[HEIGHT] == 4000
    assert read("loud = true", loud=False)[LOUD] is False
    assert read("terms = { a = 1 }", terms={"b": 2})[TERMS] == {"b": 2}
    assert HEIGHT not in read("height_km = 3", place=(1, 2))
    assert PLACE not in read("place = [1, 2]", height=3)
    assert SLOPE not in read("height_km = 3\nslope = 1", method="fast")
    assert METHOD in read("height_km = 3\nmethod = 'fast'", slope=1)


def test_only_the_paths_of_a_file_start_from_its_folder(read, tmp_path):
    values = read("files = ['x', 'BUNDLED', 's3://bucket/y']\n[[part]]\nheight_km = 1\nfiles = 'z'")
    assert values[FILES] == (str(tmp_path / "x"), "BUNDLED", "s3://bucket/y")
    assert values[PARTS][0][FILES] == (str(tmp_path / "z"),)
    assert read(files=["x"])[FILES] == ("x",)


@pytest.mark.parametrize(
    ("toml", "flags", "message"),
    [
        ("height_km = 101", {}, "a.toml: height_km must be a finite number from 0 to 100 km; got 101"),
        ("", {"height": -1}, "^--height must be"),
        ("height = 1", {}, "did you mean 'height_km'"),
        ("height_km = 1\nplace = [1, 2]", {}, "a.toml: give either place or height_km, not both"),
        ("", {"slope": 0}, r"--slope has no meaning without height_km \(--height\)"),
        ("place = [1, true]", {}, "angle in place must be a finite number"),
        ("height_km = '3'", {}, "height_km must be a finite number, without quotes"),
        ("loud = 1", {}, "true or false"),
        ("words = [[1]]", {}, "each of words must be a text"),
        ("terms = { a = 'x' }", {}, "a in terms must be"),
        ("[[part]]\nheight_km = 1\n[[part]]", {}, "a.toml: part 2: missing 'height_km'"),
    ],
)
def test_an_error_names_the_setting_as_the_user_wrote_it(read, toml, flags, message):
    with pytest.raises(ChebgravError, match=message):
        read(toml, **flags)
