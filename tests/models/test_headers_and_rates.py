"""Free text in headers, constants that only the user knows, and the rates of STK and GRGS files."""

import bz2
import gzip
import lzma
import math
import os
import re
import threading
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.scenarios.model import MODEL_OPTIONS, load_source
from chebgrav.settings import read_settings

CASES = Path(__file__).with_name("cases")
GM, RADIUS = 3.986004415e14, 6378136.3
REMARKS = [
    "http://example.org/model/2008",
    "https://example.org/a,b;c",
    "# version 2",
    "! from the archive, 2019",
    "(as published)",
    "as published by the team, with our thanks",
]


def test_a_tudat_header_with_a_link():
    model = cg.load_model(CASES / "header_with_link.txt")
    assert (model.gm, model.radius, model.c[2, 2]) == (4.9028e12, 1.738e6, 0.346e-4)


@pytest.mark.parametrize("remark", REMARKS)
@pytest.mark.parametrize("layout", ["shadr", "basilisk", "sha", "tudat", "pykep", "charm"])
def test_text_after_a_one_line_header(load, samples, egm96, layout, remark):
    model = load(samples(3)[layout].replace("\n", f"  {remark}\n", 1))
    assert model.fingerprint == egm96.truncated(3).fingerprint


@pytest.mark.parametrize("remark", REMARKS[:5])
@pytest.mark.parametrize(
    ("layout", "lines"),
    [
        ("icgem", "product_type|earth_gravity|radius|max_degree|errors|tide_system"),
        ("grv", "Degree|Order|Gm|RefDistance|Normalized|IncludesPermTide|BEGIN|END"),
        ("cof", "POTFIELD"),
        ("grgs", r"0\.6378|REFERENCE|MAXIMAL"),
        ("shm", "EARTH|SHM"),
        ("gsm", " *value"),
    ],
)
def test_a_remark_after_each_value_of_a_header(load, samples, layout, lines, remark):
    text = samples(3)[layout]
    assert load(re.sub(rf"(?m)^({lines}).*", rf"\g<0>  {remark}", text)) == load(text)


@pytest.mark.parametrize(
    ("layout", "before", "sentence"),
    [
        ("icgem", "end_of_head", "radius of the sphere and GM are those of EGM96"),
        ("icgem", "end_of_head", "format of the rows: key n m C S"),
        ("grv", "BEGIN Coefficients", "Order of the rows is by degree"),
        ("shm", "EARTH", "% see www.example.org"),
        ("cof", "POTFIELD", "See http://example.org for the 2 versions"),
        ("tudat", "3.986", "2008 release of the model, see http://example.org"),
    ],
)
def test_a_sentence_in_a_header(load, samples, layout, before, sentence):
    text = samples(3)[layout]
    assert load(text.replace(before, f"{sentence}\n{before}", 1)) == load(text)


def test_the_comment_lines_of_a_grgs_file_are_free(load):
    text = (CASES / "grgs_free_comment.txt").read_text()
    model = load(text)
    assert (model.gm, model.radius, model.c[2, 0], model.s[2, 2]) == (GM, 6378136.46, -4.84e-4, -1.4e-6)
    for old, new in [
        ("FIELD - XYZ", "2005 2010 mean field"),
        ("a comment of the author's own", ""),
        ("another comment", "10 30 day solutions"),
        ("REFERENCE DATE : ", "DATE DE REF.     "),
        ("MAXIMAL DEGREE : ", "DEGRE MAXIMAL    "),
    ]:
        changed = text.replace(old, new) + "  2  0DOT 1.0E-11 0.0 0.0 0.0  0\n"
        assert load(changed, epoch=2015).c[2, 0] + 4.84e-4 == pytest.approx(1e-10, rel=1e-8, abs=0)


def test_a_damaged_first_grgs_row_is_no_comment(load, samples):
    with pytest.raises(cg.ChebgravError, match="line 7: 'z' starts no row"):
        load(samples(3)["grgs"].replace("  2  0", "  Z  0"))


def test_a_grgs_file_that_lacks_a_constant(load, samples):
    text = samples(3)["grgs"]
    lacking = text.replace("0.39860044150000E+15", " " * 20)
    with pytest.raises(cg.ChebgravError, match=r"line 3: .* give gm= and radius="):
        load(lacking, gm=GM)
    assert load(lacking, gm=GM, radius=RADIUS) == load(text)


def test_a_grgs_file_may_state_its_tide_system(load, samples):
    text = samples(3)["grgs"].replace("1997.00", '1997.00   Tide convention: "TIDE FREE"')
    assert load(text).tide_system == "tide_free"


def test_a_cof_file_whose_constants_are_zero():
    with pytest.raises(cg.ChebgravError, match=r"line 3: .*give gm= \(--gm\) and radius= \(--radius\)"):
        cg.load_model(CASES / "no_constants.cof")
    model = cg.load_model(CASES / "no_constants.cof", gm=4.9e12, radius=1.7e6)
    assert (model.gm, model.radius, model.c[2, 0], model.c[2, 2]) == (4.9e12, 1.7e6, -2e-6, 8.5e-7)


NUMBERS = {
    "gm": r"3\.986\d*E\+\d\d|398600\.4415|0\.3986\d*E\+15",
    "radius": r"6\.378\d*E\+0\d|6378\.?136\.?3|0\.6378\d*E\+07",
}


def without(text, names, filler):
    for name in names:
        text, count = re.subn(NUMBERS[name], lambda found: filler.rjust(len(found[0])), text, flags=re.I)
        assert count == 1
    return text


@pytest.mark.parametrize("names", [["gm"], ["radius"], ["gm", "radius"]])
@pytest.mark.parametrize(
    ("layout", "filler"),
    [(layout, " 0.0E+00") for layout in ["icgem", "shadr", "basilisk", "sha", "tudat", "pykep", "cof", "grv"]]
    + [(layout, " 0.0E+00") for layout in ["grgs", "shm", "gsm"]]
    + [(layout, "") for layout in ["icgem", "shadr", "basilisk", "pykep", "cof", "grv", "gsm"]]
    + [(layout, "unknown") for layout in ["icgem", "cof", "grv", "shm", "gsm"]],
)
def test_the_user_supplies_what_a_file_lacks(load, samples, egm96, layout, filler, names):
    text = without(samples(3)[layout], names, filler)
    with pytest.raises(cg.ChebgravError, match=f"{names[0]}="):
        load(text)
    model = load(text, **{name: {"gm": GM, "radius": RADIUS}[name] for name in names})
    assert model.fingerprint == egm96.truncated(3).fingerprint


def test_one_constant_never_stands_in_for_the_other(load, samples):
    lacking = re.sub(r".*value : 3.*\n", "", samples(3)["gsm"]), without(samples(3)["shm"], ["gm"], "")
    for text in (*lacking, without(samples(3)["cof"], ["gm"], "")):
        with pytest.raises(cg.ChebgravError, match="gives no GM"):
            load(text, radius=RADIUS)


SECULAR = (CASES / "secular.grv").read_text()
RATES = re.search(r"(?s)Begin Secular.*End SecularVariations\n", SECULAR)[0]


def test_stk_rates_count_from_their_julian_date(load):
    moved = load(SECULAR, epoch=2025).c[2, 0] + 4.84e-4
    assert moved == pytest.approx(1e-11 * (25 - 0.5 / 366), rel=1e-8, abs=0)  # from noon on 1 January 2000
    assert load(SECULAR, epoch="2000-01-01T12:00").c[2, 0] == -4.84e-4
    with pytest.warns(cg.ChebgravWarning, match="line 12: with no epoch.* 2000-01-01 12:00"):
        assert load(SECULAR).c[2, 0] == -4.84e-4


def test_stk_rates_of_both_parts_follow_the_files_normalization(load):
    text = SECULAR.replace("Cos 2 0 1.0e-11", "Cos 2 1 1e-11 # C\nLinearRate Sin 2 1 -2D-11")
    text = text.replace("2451545.0", "2451544.5").replace("2 1 0.0 0.0\n", "")
    for answer, factor in ("Yes", 1), ("No", math.sqrt(5 / 3)):
        model = load(text.replace("Normalized Yes", f"Normalized {answer}"), epoch=2010)
        assert (model.c[2, 1] * factor, model.s[2, 1] * factor) == pytest.approx(
            (1e-10, -2e-10), rel=1e-12, abs=0
        )


@pytest.mark.parametrize("degree", [None, 2])
def test_stk_rates_far_below_the_coefficients(load, samples, egm96, degree):
    text = samples(200)["grv"]
    model = load(text + RATES, degree=degree, epoch=2025)
    assert model.c[2, 0] - egm96.c[2, 0] == pytest.approx(2.5e-10, rel=1e-4, abs=0)
    with pytest.raises(cg.ChebgravError, match=f"line {len(text.splitlines()) + 3}: expected"):
        load(text + RATES.replace("Cos", "Tan"), degree=degree)


def test_stk_rates_that_are_commented_out_are_not_used(load):
    assert load(SECULAR.replace(RATES, re.sub("(?m)^(?=.)", "#", RATES)), epoch=2025).c[2, 0] == -4.84e-4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RefEpochTDT 2451545.0", "", "line 12: the rates have no RefEpochTDT"),
        ("2451545.0", "51544.5", "line 11: RefEpochTDT must be a Julian date"),
        ("1.0e-11", "fast", r"line 12: C\(2, 0\) must be a finite number"),
        ("LinearRate", "QuadraticRate", "line 12: expected"),
        ("End Secular", "LinearRate Cos 2 0 0\nEnd Secular", "line 13: .* also on line 12"),
        (SECULAR, SECULAR.replace(RATES, "") + RATES.partition("End")[0], "line 15: .*no End"),
    ],
    ids=range(6),
)
def test_faults_in_stk_rates(load, old, new, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        load(SECULAR.replace(old, new), epoch=2025)


def test_a_rate_past_the_degree_of_the_rows_warns(load):
    with pytest.warns(cg.ChebgravWarning, match=r"line 12: the rate of \(3, 0\)"):
        load(SECULAR.replace("Cos 2 0", "Cos 3 0"), epoch=2025)


@pytest.mark.parametrize("epoch", [2003.3, 2004.97, 2004.99, 2012.85])
def test_grgs_terms_against_the_formula_of_the_format(load, samples, egm96, epoch):
    angle = math.tau * (epoch - 1997)
    factors = {
        "DOT": epoch - 1997,
        "S1A": math.sin(angle),
        "C1A": math.cos(angle),
        "S2A": math.sin(2 * angle),
        "C2A": math.cos(2 * angle),
        "SUM": epoch < 2004 + 358 / 366,  # before 24 December
    }
    rows = "".join(f"  2  1{mark} {k}.0E-11-{k}.0E-10 0.0 0.0 00\n" for k, mark in enumerate(factors, 1))
    model, wanted = (
        load(samples(3)["grgs"] + rows, epoch=epoch),
        sum(k * f for k, f in enumerate(factors.values(), 1)),
    )
    moved = model.c[2, 1] - egm96.c[2, 1], model.s[2, 1] - egm96.s[2, 1]
    assert moved == pytest.approx((wanted * 1e-11, wanted * -1e-10), rel=1e-10, abs=0)


def test_a_trend_far_below_its_static_row_counts_at_a_low_degree(load, samples, egm96):
    text = samples(160)["icgem"].replace("errors formal", "format icgem2.0")
    model = load(text + "trnd 2 0 1e-11 0 0 0 20000101.0000 20300101.0000\n", degree=2, epoch=2010)
    assert model.c[2, 0] - egm96.c[2, 0] == pytest.approx(1e-10, rel=1e-8, abs=0)


@pytest.mark.parametrize("layout", ["shm", "gsm"])
@pytest.mark.parametrize("word", ["G_BIAS", "GDRIFT", "GCOS1A"])
def test_piecewise_rows_above_the_others_are_not_passed_over(load, samples, layout, word):
    row = f"{word} 1 0 1e-11 0 0 0 20030101.0000 20040101.0000 ynnn\n"
    with pytest.raises(cg.ChebgravError, match=f"{word} rows cannot be read"):
        load(samples(3)[layout].replace("GRCOF2", row + "GRCOF2", 1))


def test_columns_of_rates_in_a_plain_table_warn(load, samples):
    with pytest.warns(cg.ChebgravWarning, match="line 2: columns of rates"):
        load(samples(3)["tudat"].replace("\n", "\n# n m C S Cdot Sdot\n", 1))
    assert load(samples(3)["tudat"].replace("\n", "\n# n m C S calibrated sigmas\n", 1)).degree == 3


@pytest.mark.parametrize(("ending", "library"), [(".GZ", gzip), (".bz2", bz2), (".xz", lzma)])
def test_a_packed_model_is_named_as_a_plain_one(samples, egm96, tmp_path, ending, library):
    path = tmp_path / f"mine.txt{ending}"
    path.write_bytes(library.compress(samples(3)["tudat"].encode()))
    model = cg.load_model(path)
    assert (model.name, model.fingerprint) == ("mine", egm96.truncated(3).fingerprint)


@pytest.mark.skipif(os.name != "posix", reason="no named pipes")
def test_a_command_reads_either_kind_of_model_from_a_pipe(samples, egm96, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")

    def piped(text):
        threading.Thread(
            target=path.write_bytes, args=[lzma.compress(text.encode(), preset=0)], daemon=True
        ).start()
        return load_source(str(path), read_settings(MODEL_OPTIONS, {}))

    assert piped(samples(3)["tudat"]).fingerprint == egm96.truncated(3).fingerprint
    assert piped("1 1 1 1 0\n2000.0\n1 0 -30000\n1 1 0\n1 -1 0\n").g[1, 0] == pytest.approx(-3e-5)
    with pytest.raises(cg.ChebgravError, match=f"^{re.escape(str(path))}, line 1: this is no gravity model"):
        piped("a letter\n")
