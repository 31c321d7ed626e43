"""Model files that have broken other tools."""

import datetime
import math

import mpmath
import numpy as np
import pytest

import chebgrav as cg

GM, RADIUS = 3.986004415e14, 6378136.3
ROWS = "2 0 -4.84e-4 0\n2 1 1e-9 2e-9\n2 2 2.4e-6 -1.4e-6\n"
DRIFT = "gfct 2 0 -4.84D-04 0 0 0 20050101\ntrnd 2 0 1D-11 0 0 0\n"
YEAR_2003 = "gfct 2 0 -4.84e-4 0 0 0 20030101.0000 20040101.0000\n"


def icgem(rows, keys="", degree=2):
    return f"earth_gravity_constant {GM}\nradius {RADIUS}\nmax_degree {degree}\n{keys}\nend_of_head\n{rows}"


@pytest.mark.parametrize("word", ["trnd", "dot"])
@pytest.mark.parametrize(
    "epoch",
    [2015, 2015.0, "2015", "2015-01-01", "20150101", "2015-01-01T00:00:00 UTC", "2015-01-01T02:00+02:00",
     datetime.date(2015, 1, 1), np.datetime64("2015-01-01")],
)  # fmt: skip
def test_a_trend_moves_c20(load, word, epoch):
    model = load(icgem(DRIFT.replace("trnd", word)), epoch=epoch)
    assert model.c[2, 0] + 4.84e-4 == pytest.approx(1e-10, rel=1e-8, abs=0)


@pytest.mark.parametrize("epoch", ["soon", "2015-02-30", "01/02/2015", math.nan, 57000.0, True])
def test_a_bad_epoch_is_an_error(epoch):
    with pytest.raises(cg.ChebgravError, match="epoch"):
        cg.load_model("EGM96", epoch=epoch)


@pytest.mark.parametrize("sigmas", ["", "0 0", "0 0 0 0"])
def test_periodic_terms_with_any_errors_setting(load, sigmas):
    rows = f"gfct 2 1 1e-9 2e-9 {sigmas} 20050101\nacos 2 1 1e-10 0 {sigmas} 1.0\n"
    rows += f"asin 2 1 0 1e-10 {sigmas} 0.5\n"
    model = load(icgem(rows), epoch=2007.125)
    assert (model.c[2, 1], model.s[2, 1]) == pytest.approx((1e-9 + 1e-10 / 2**0.5, 2.1e-9), rel=1e-12, abs=0)


def test_no_epoch_gives_the_reference_values_or_asks_for_one(load):
    with pytest.warns(cg.ChebgravWarning, match="no epoch.*2005-01-01"):
        assert load(icgem(DRIFT)).c[2, 0] == -4.84e-4
    with pytest.raises(cg.ChebgravError, match="give epoch="):
        load(icgem(DRIFT + "gfct 2 1 1e-9 0 0 0 20060101\n"))


def test_an_epoch_outside_the_span_is_an_error(load):
    with pytest.raises(cg.ChebgravError, match="from 2003-01-01 to 2004-01-01; the epoch is 2020"):
        load(icgem(YEAR_2003, "format icgem2.0"), epoch=2020)


def test_spans_meet_at_minute_60(load):
    text = icgem(
        "gfct 2 0 -1e-4 0 0 0 20040101.0000 20041226.0060\n"
        "gfct 2 0 -2e-4 0 0 0 20041226.0060 20060101.0000\n",
        "format icgem2.0",
    )
    assert load(text, epoch="2004-12-26T00:59").c[2, 0] == -1e-4
    assert load(text, epoch="2004-12-26T01:00").c[2, 0] == -2e-4


def test_a_leap_year_counts_as_one_year(load):
    model = load(icgem(DRIFT), epoch="2008-07-02")  # day 183 of 366
    assert model.c[2, 0] + 4.84e-4 == pytest.approx(3.5e-11, rel=1e-8, abs=0)


def test_where_spans_overlap_the_later_line_is_used(load):
    rows = YEAR_2003 + "gfct 2 0 -2e-4 0 0 0 20030701.0000 20050101.0000\n"
    with pytest.warns(cg.ChebgravWarning, match=r"line 7: .*overlaps line 6"):
        assert load(icgem(rows, "format icgem2.0"), epoch=2003.75).c[2, 0] == -2e-4


def test_a_trend_that_outlasts_its_value_warns(load):
    rows = YEAR_2003 + "trnd 2 0 1e-11 0 0 0 20030101.0000 20050101.0000\n"
    with pytest.warns(cg.ChebgravWarning, match=r"line 7: .*no gfct row"):
        load(icgem(rows, "format icgem2.0"), epoch=2003.5)


def test_a_term_cannot_be_both_static_and_time_variable(load):
    with pytest.raises(cg.ChebgravError, match=r"line 7: .*static row on line 6"):
        load(icgem("gfc 2 0 -4.84e-4 0 0 0\n" + DRIFT), epoch=2010)


def test_a_radius_in_km_where_metres_are_meant_warns(load):
    with pytest.warns(cg.ChebgravWarning, match="Earth in km"):
        assert load(icgem("gfc 2 0 -4.84e-4 0\n").replace(str(RADIUS), "6378.1363")).radius == 6378.1363


def test_unusual_header_spellings(load):
    model = load(
        b"F\xf6rste et al.\nradius of the Moon as usual\nnorm of the residuals: small\n"
        b"gravity_constant 4.9028D+12\nradius 1.738d6\ntide_system zero tide\nend_of_head\ngfc 2 0 -9e-5 0\n"
    )
    assert (model.gm, model.radius, model.tide_system) == (4.9028e12, 1.738e6, "zero_tide")


def test_too_high_a_degree_or_order_names_both_numbers(load, samples):
    with pytest.raises(cg.ChebgravError, match=r"degree 5 .* degree 4"):
        load(samples(4)["icgem"], degree=5)
    with pytest.raises(cg.ChebgravError, match="order 4 is above degree 3"):
        load(samples(4)["icgem"], degree=3, order=4)


def test_a_header_that_claims_more_than_the_rows_hold(load, samples):
    with pytest.warns(cg.ChebgravWarning, match="degree 90, but the rows reach degree 4"):
        assert load(samples(4)["icgem"].replace("max_degree 4", "max_degree 90")).degree == 4


@pytest.mark.parametrize("rest", ["-1", "-1.4", "-1.4e", "-1.4e-", "-1.4e-0"])
def test_a_file_that_ends_inside_a_number(load, rest):
    with pytest.raises(cg.ChebgravError, match=r"line 7: .*cut short"):
        load(icgem(f"gfc 2 0 -4.84e-04 0.0\ngfc 2 2 2.4e-06 {rest}"))


@pytest.mark.parametrize("last", ["0", "0.0", "-1.4e-6"])
def test_a_typed_file_may_lack_its_last_newline(load, last):
    assert load(icgem(f"gfc 2 1 1e-09 2.5e-09\ngfc 2 2 2.4e-6 {last}")).s[2, 2] == float(last)


def test_rows_by_order_with_a_zero_c00_and_a_degree_one(load):
    model = load(
        icgem("gfc 0 0 0 0\ngfc 1 0 1e-3 0\ngfc 2 0 -5e-2 0\ngfc 1 1 2e-3 3e-3\ngfc 2 1 4e-3 5e-3\n")
    )
    assert model.c.tolist() == [[1, 0, 0], [1e-3, 2e-3, 0], [-5e-2, 4e-3, 0]]
    assert model.s.tolist() == [[0, 0, 0], [0, 3e-3, 0], [0, 5e-3, 0]]


@pytest.mark.parametrize(
    ("header", "gm", "radius"),
    [
        ("3396.0, 42828.37", 4.282837e13, 3396e3),
        ("3396000.0, 4.282837e13", 4.282837e13, 3396e3),
        ("4.282837e13 3396000", 4.282837e13, 3396e3),
        ("42828.37 3396 2 2", 4.282837e13, 3396e3),
        ("3396 42828370000000 2 2", 4.282837e13, 3396e3),
        ("16, 0.00044, 2, 2", 4.4e5, 16e3),
        ("16000, 440000, 2, 2", 4.4e5, 16e3),
        ("16000, 440000, 0.0, 2, 2, 1, 0, 0", 4.4e5, 16e3),
        ("3396,0;42828,37;2;2", 4.282837e13, 3396e3),
        ("265, 17.288, 2, 2", 1.7288e10, 265e3),
        ("290, 4.892, 2, 2", 4.892, 290),
        ("6378136.3, 4.0e14, 7.29e-5, 2", 4e14, RADIUS),
    ],
)
def test_constants_in_either_order_and_unit(load, header, gm, radius):
    model = load(f"{header}\n{ROWS}")
    assert (model.gm, model.radius) == (gm, radius)


@pytest.mark.parametrize("header", ["1000.0, 1000.0", "350.0 20.0 2 2", "1.0 1.0"])
def test_ambiguous_constants_are_asked_for(load, header):
    with pytest.raises(cg.ChebgravError, match=r"line 1: .*give gm= and radius="):
        load(f"{header}\n{ROWS}")
    model = load(f"{header}\n{ROWS}", gm=20, radius=350)
    assert (model.gm, model.radius, model.c[2, 2]) == (20, 350, 2.4e-6)


def test_a_headerless_file_is_recognised_by_its_coefficients(load):
    rows = "2 0 {} 0\n2 2 0.243938357328313D-05 -0.140027370385934D-05\n"
    for c20, system in (("-0.484165143790815D-03", "tide_free"), ("-0.484169317366974D-03", "zero_tide")):
        model = load(rows.format(c20))
        assert (model.name, model.gm, model.radius, model.tide_system) == ("EGM2008", GM, RADIUS, system)
    with pytest.raises(cg.ChebgravError, match=r"give gm=.* and radius="):
        load(ROWS)
    assert load(ROWS, gm=GM, radius=RADIUS).s[2, 2] == -1.4e-6


@pytest.mark.parametrize(
    "text",
    [
        icgem("gfc 2 0 1e-4 0\n", "product_type topography"),
        icgem("gfc 0 0 -2382.7 0\ngfc 2 0 0.5 0\n"),
        "1738.0, 4902.8, 0, 2, 2, 1, 0, 0\n0, 0, 1737.15, 0\n2, 0, -0.668, 0\n",
        "1738.0, 4902.8, 0, 2, 2, 1, 0, 0\n1, 1, -1027.0, -422.0\n2, 0, -668.0, 0\n",
    ],
)
def test_topography_is_refused(load, text):
    with pytest.raises(cg.ChebgravError, match="topography"):
        load(text)


def test_the_files_own_constants_go_with_its_coefficients(load):
    model = load(icgem("gfc 2 0 -4.84e-4 0\n").replace(str(GM), "3.9860e14").replace(str(RADIUS), "6378145"))
    assert (model.gm, model.radius, model.c[2, 0]) == (3.986e14, 6378145, -4.84e-4)


def test_the_tide_system_never_comes_from_a_name(load):
    text = icgem("gfc 2 0 -4.84e-4 0\n", "modelname EGM2008_TideFree")
    assert load(text).tide_system == "unknown"
    assert load(text, tide_system="zero_tide").tide_system == "zero_tide"


def test_unnormalized_rows_far_past_the_reach_of_factorials(load):
    with mpmath.workdps(30):
        factor = mpmath.sqrt(2 * 281 / mpmath.factorial(280))
        word = mpmath.nstr(factor * mpmath.mpf("1e-9"), 17).replace("e", "")  # as Fortran writes it
    model = load(icgem(f"gfc 140 140 {word} 0\n", "norm unnormalized", 140))
    assert model.c[140, 140] == pytest.approx(1e-9, rel=1e-13, abs=0)
    with pytest.raises(cg.ChebgravError, match=r"\(200, 200\) is too large once normalized"):
        load(icgem("gfc 200 200 1e-9 0\n", "norm unnormalized", 200))


def test_an_unmarked_unnormalized_earth_is_not_taken_for_normalized(load):
    with pytest.raises(cg.ChebgravError, match="unnormalized"):
        load(f"{GM} {RADIUS}\n2 0 -1.08263e-3 0\n")
