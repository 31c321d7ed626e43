"""Every format gives the same model, however it was saved; a damaged file gives an error or a warning."""

import gzip
import random
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.magnetic import is_magnetic
from chebgrav.models.formats import registry
from chebgrav.models.formats.source import Header
from chebgrav.models.formats.terms import term
from chebgrav.models.load import load_with_format

SAVED = {
    "plain": lambda text: text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp850"),
    "CR": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "lower case": str.lower,
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: "\n" + text.replace("\n", "  \n\n"),
    "no last newline": str.rstrip,
    "typeset": lambda text: text.replace(" -", "\xa0−"),
    "comments": lambda text: "# from a colleague\n" + text + "# end\n",
}


@pytest.mark.parametrize("saved", SAVED)
def test_each_format_however_saved(load, samples, egm96, layout, saved):
    model = load(SAVED[saved](samples(5)[layout]))
    assert model.fingerprint == egm96.truncated(5).fingerprint
    assert model.order == 5
    says_tide = layout in ("icgem", "nga", "grv", "shm", "gsm")
    assert model.tide_system == ("tide_free" if says_tide else "unknown")


FORMAT_NAMES = {
    "ICGEM 1.0": ["icgem"],
    "PDS SHADR": ["shadr", "basilisk"],
    "table with a one-line header": ["sha", "tudat", "pykep", "charm"],
    "NGA EGM": ["nga"],
    "GMAT cof": ["cof"],
    "STK grv": ["grv"],
    "GRGS": ["grgs"],
    "SHM": ["shm"],
    "GRACE GSM": ["gsm"],
}


def test_the_format_and_the_model_are_named(samples, layout, tmp_path):
    path = tmp_path / "my model.txt"
    path.write_text(samples(5)[layout], encoding="utf-8")
    model, name = load_with_format(path, None, None, epoch=None, gm=None, radius=None)
    assert layout in FORMAT_NAMES[name]
    assert model.name == ("EGM96" if layout in ("icgem", "nga", "grv") else "my model")
    assert not is_magnetic(path)


def test_a_new_format_needs_only_its_entry_in_the_registry(load, monkeypatch):
    def read_header(source):
        _, gm, radius = source.lines[0].split()
        constants = {"gm": source.constant(1, "GM", gm), "radius": source.constant(1, "radius", radius)}
        return Header("TOY", 1, lambda words: term(words[1:]) if words[0] == "row" else None, **constants)

    toy = SimpleNamespace(NAME="TOY", recognises=lambda source: source.find("toy "), read_header=read_header)
    monkeypatch.setattr(registry, "FORMATS", (*registry.FORMATS, toy))
    model = load("TOY 4e5 16e3\nrow 2 0 -0.05 0\nrow 2 2 0.08 -0.03\n")
    assert (model.gm, model.radius, model.c[2, 0], model.s[2, 2]) == (4e5, 16e3, -0.05, -0.03)
    with pytest.raises(cg.ChebgravError, match=r"known format \(ICGEM, .*, TOY, "):
        load("something else\n")


@pytest.mark.parametrize(
    ("layout", "old", "new"),
    [
        ("icgem", "tide_free", "zero_tide"),
        ("grv", "IncludesPermTide No", "IncludesPermTide Yes"),
        ("shm", "exclusive", "inclusive"),
        ("gsm", "exclusive", "inclusive"),
    ],
)
def test_zero_tide_files(load, samples, layout, old, new):
    assert load(samples(3)[layout].replace(old, new)).tide_system == "zero_tide"


def test_a_grgs_rate_counts_from_the_reference_date(load, samples, egm96):
    model = load(samples(3)["grgs"] + "  2  0DOT 1.0E-11 0.0 0.0 0.0 00\n", epoch=2007)
    assert model.c[2, 0] - egm96.c[2, 0] == pytest.approx(1e-10, rel=1e-8, abs=0)


@pytest.fixture(scope="module")
def large(samples):
    return samples(130)


def test_three_digit_degrees_whole_and_in_part(load, large, egm96, layout):
    assert load(large[layout]).fingerprint == egm96.truncated(130).fingerprint
    for degree in (0, 7):
        assert load(large[layout], degree=degree).fingerprint == egm96.truncated(degree).fingerprint


def test_line_numbers_hold_deep_in_a_file(load, large):
    lines = large["icgem"].replace("gfc   90   0", "\n\ngfc   90   0").splitlines()
    lines.insert(8000, "gfc 90 1 1e-9 1e-9 0 0")
    first = next(k for k, line in enumerate(lines, 1) if line.startswith("gfc   90   1"))
    with pytest.raises(cg.ChebgravError, match=f"line 8001: .* also on line {first}, with other values"):
        load("\n".join(lines))


def test_a_low_degree_does_not_read_the_whole_file(load, samples, egm96):
    damaged = samples(160)["icgem"] + "gfc 130 oops\n"
    assert load(damaged, degree=10) == egm96.truncated(10)
    with pytest.raises(cg.ChebgravError, match="incomplete"):
        load(damaged)


def test_a_rate_at_the_end_of_a_long_file_counts(load, large, egm96):
    model = load(large["shm"] + "GRDOTA 2 0 1e-11 0 0 0 20000101 nnnn\n", degree=2, epoch=2010)
    assert model.c[2, 0] - egm96.c[2, 0] == pytest.approx(1e-10, rel=1e-8, abs=0)


def test_a_spreadsheet_with_decimal_commas(load, samples, egm96):
    head, rows = samples(5)["pykep"].replace(",", ";").replace(".", ",").split("\n", 1)
    assert load(f"My model;;;\n{head}\nn;m;C;S\n{rows};;;\n").fingerprint == egm96.truncated(5).fingerprint


def test_degrees_written_as_floats_and_decimal_commas_in_quotes(load, samples, egm96):
    wanted = egm96.truncated(5).fingerprint
    assert load(re.sub(r"(?m)^(\d),(\d)", r"\1.0e+00,\2.0", samples(5)["pykep"])).fingerprint == wanted
    assert load(re.sub(r"(-?\d+)\.([^,\n]+)", r'"\1,\2"', samples(5)["pykep"])).fingerprint == wanted


def _outcome(load, content):
    """The model, or None for a ChebgravError; and whether there was a ChebgravWarning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.ChebgravWarning)
        try:
            return load(content), bool(caught)
        except cg.ChebgravError:
            return None, False


def test_a_cut_file_never_gives_a_wrong_number(load, samples, egm96, layout):
    text = samples(5)[layout]
    for length in range(len(text) - 200, len(text)):
        model, warned = _outcome(load, text[:length])
        if model is not None:
            given = model.c != 0
            assert np.array_equal(model.c[given], egm96.c[:6, :6][given]), text[:length]
            assert np.array_equal(model.s[given], egm96.s[:6, :6][given]), text[:length]
            assert warned or model.fingerprint == egm96.truncated(5).fingerprint, text[:length]


def _mutated(text, rng):
    junk = ["", "\n", " ", "-", ",", "0", "9999", "1e999", "1e308", "nan", "1e-320", "é", "\0", "²", "#", "."]
    for _ in range(rng.randint(1, 3)):
        pieces = rng.choice([list, str.splitlines, re.compile(r"\s+|\S+").findall])(text) or [""]
        joint = "\n" if pieces == text.splitlines() else ""
        pieces[rng.randrange(len(pieces))] = rng.choice(junk if rng.random() < 0.7 else pieces)
        text = joint.join(pieces)
    return text[: rng.randrange(len(text) + 1)] if rng.random() < 0.2 else text


TIMED = (
    "gfct 4 0 1e-7 0 0 0 20030101.0000 20040101.0000\ntrnd 4 0 1e-11 0 0 0 20030101.0000 20040101.0000\n"
    "acos 4 0 1e-11 0 0 0 20030101.0000 20040101.0000 0.5\ngfct 4 1 1e-7 0 20030101\nasin 4 1 1e-11 0 1.0\n"
)


def test_a_mutated_file_gives_a_model_or_a_chebgrav_error(load, samples, layout):
    rng = random.Random(layout)
    text = samples(3)[layout] + (TIMED if layout == "icgem" else "")
    models = [
        _outcome(lambda content: load(content, epoch=rng.choice([None, 2003.5])), _mutated(text, rng))[0]
        for _ in range(150)
    ]
    assert None in models
    assert any(models)


def test_a_damaged_gzip_is_an_error(load, samples):
    packed = gzip.compress(samples(5)["icgem"].encode())
    for content in (packed[:-3], packed[:100], packed[:200] + b"\xff" + packed[201:]):
        with pytest.raises(cg.ChebgravError):
            load(content)


@pytest.mark.parametrize(
    ("layout", "old", "new", "cause"),
    [
        ("icgem", "max_degree 3", "max_degree 2000000000", "line 7: .*limit of 6000"),
        ("icgem", "gfc    3   1", "gfc 99999999999 1", "line 15: .*limit of 6000"),
        ("icgem", "gfc    3   1", "gfc 3 4", "line 15: order 4 is above degree 3"),
        ("icgem", "gfc    3   1", "gfx 3 1", "line 15: 'gfx' starts no row"),
        ("icgem", " 2.48513158716e-07", "", "line 15: the row has 5 numbers where others have 6"),
        ("icgem", "2.48513158716e-07", "nan", r"line 15: S\(3, 1\) must be a finite number"),
        ("icgem", "radius 6378136.3", "radius -1", "line 6: radius must be a number above 0"),
        ("pykep", ",3,3\n", ",70000,3\n", "line 1: .*limit of 6000"),
        ("nga", "   2   0", "70000 0", "line 1: .*limit of 6000"),
        ("pykep", "3,0,", "#REF!,0,", "line 5: '#ref!' starts no row"),
        ("nga", "-4.84165371736D-04", "oops", r"line 1: C\(2, 0\) must be a finite number"),
        ("nga", "   2   0", "z 0", "line 1: expected a number"),
        ("shadr", " 1, 0.0E+00", " 2, 0.0E+00", "line 1: the normalization state is '2'"),
        ("shadr", " 1, 0.0E+00", " 1, 90.0", "line 1: .*reference longitude"),
        ("grv", "Normalized Yes", "Normalized Maybe", "line 7: Normalized is 'maybe'"),
        ("grgs", "  3  1   ", "  3  1S9A", "line 11: the order must be a whole number"),
        ("cof", "POTFIELD", "C", "line 4: .*no POTFIELD"),
    ],
)
def test_faults_are_named(load, samples, layout, old, new, cause):
    with pytest.raises(cg.ChebgravError, match=f"sample, {cause}"):
        load(samples(3)[layout].replace(old, new))


@pytest.mark.parametrize(
    ("layout", "old", "new", "remark"),
    [
        ("icgem", "end_of_head", "", "end_of_head is missing"),
        ("icgem", "max_degree 3", "max_degree 2", "header gives degree 2, but the rows reach degree 3"),
        ("icgem", "gfc    3   0", "gfc 2 0 -4.84165371736e-04 0\ngfc 3 0", "also on line 11, with the same"),
        ("icgem", "gfc    2   0", "gfc 0 0 1.0000001 0 0 0\ngfc 2 0", "is 1.0000001; it is taken as 1"),
        ("cof", "END\n", "", "END line is missing"),
        ("tudat", "   3   0", "page two\n3 0", "'page two' is no row"),
    ],
)
def test_harmless_flaws_are_warnings(load, samples, egm96, layout, old, new, remark):
    with pytest.warns(cg.ChebgravWarning, match=remark):
        assert load(samples(3)[layout].replace(old, new)).fingerprint == egm96.truncated(3).fingerprint


@pytest.mark.parametrize("filler", [b"\n", b"0", b"gfc 3 0 1e-9 0\n", b"words\n"])
def test_an_endless_gzip_is_refused_at_a_limit(load, samples, filler):
    member = gzip.compress(filler * (4_000_000 // len(filler)))
    with pytest.raises(cg.ChebgravError, match="limit"):
        load(gzip.compress(samples(2)["icgem"].encode()) + member * 1000)


@pytest.mark.parametrize(
    ("layout", "old", "new"),
    [
        ("icgem", "errors formal", "norm unnormalized"),
        ("shadr", " 1, 0.0E+00", " 0, 0.0E+00"),
        ("cof", " 1.0E+00\n", " 0.0E+00\n"),
        ("grv", "Normalized Yes", "Normalized No"),
        ("shm", "fully normalized", "unnormalized"),
        ("gsm", "fully normalized", "unnormalized"),
        ("pykep", "6378.1363", "# unnormalized\n6378.1363"),
    ],
)
def test_unnormalized_files(load, samples, egm96, layout, old, new):
    model = load(samples(2)[layout].replace(old, new))
    assert model.c[2] == pytest.approx(egm96.c[2, :3] / np.sqrt([5, 5 / 3, 5 / 12]), rel=1e-14, abs=0)
