"""Small gravity files of every format, all of one model."""

import numpy as np
import pytest

import chebgrav as cg

GM, RADIUS = 3.986004415e14, 6378136.3


def _rows(model, template):
    return "".join(
        template.format(n=n, m=m, c=model.c[n, m], s=model.s[n, m], e=1.5e-11) + "\n"
        for n in range(2, model.degree + 1)
        for m in range(n + 1)
    )


def _texts(model):
    top = model.degree
    blanks = _rows(model, "{n:4d}{m:4d} {c:19.11E} {s:19.11E} {e:.8E} {e:.8E}")
    commas = _rows(model, "{n:5d},{m:5d},{c:23.16E},{s:23.16E},{e:23.16E},{e:23.16E}")
    grcof = _rows(
        model, "GRCOF2 {n:4d} {m:4d} {c:.11E} {s:.11E} {e:.4E} {e:.4E} 20020405.0000 20020501.0000 yynn"
    )
    return {
        "icgem": "Modèle réduit\nbegin_of_head\nproduct_type gravity_field\nmodelname EGM96\n"
        f"earth_gravity_constant {GM:.10E}\nradius {RADIUS}\nmax_degree {top}\nerrors formal\n"
        "tide_system tide_free\nend_of_head ====\n"
        + _rows(model, "gfc {n:4d}{m:4d} {c:19.11e} {s:19.11e} {e:.4e} {e:.4e}"),
        "shadr": f" 6.3781363E+03, 3.986004415E+05, 8.0E-04, {top}, {top}, 1, 0.0E+00, 0.0E+00\n{commas}",
        "basilisk": f"{RADIUS}, {GM:.10E}, 7.2921150E-5, {top}, {top}, 1, 0.0, 0.0\n{commas}",
        "sha": f"  {GM:.10E}  {RADIUS:.10E}  {top}  {top}\n{blanks}",
        "tudat": f"{GM:.10E}  {RADIUS:.10E}\n{blanks}",
        "pykep": f"6378.1363,398600.4415,{top},{top}\n" + _rows(model, "{n},{m},{c:.11e},{s:.11e}"),
        "charm": f"{top} {GM:.10e} {RADIUS:.10e}\n" + _rows(model, "{n} {m} {c:.18e} {s:.18e}"),
        "nga": blanks.replace("E", "D"),
        "cof": f"COMMENT   1\nCCCCC sample\nPOTFIELD{top:3d}{top:3d}  0 {GM:.14E} {RADIUS:.14E} 1.0E+00\n"
        + _rows(model, "RECOEF  {n:3d}{m:3d}   {c:21.14E}{s:21.14E}")
        + "END\n",
        "grv": f"stk.v.4.0\nModel\tEGM96\nDegree {top}\nOrder {top}\nGm {GM:.10E}\nRefDistance {RADIUS}\n"
        "Normalized Yes\nIncludesPermTide No\nBegin TideFreeValues\n2 0 1e-3 0\nEnd TideFreeValues\n"
        "BEGIN Coefficients\n" + _rows(model, "{n} {m} {c:.11e} {s:.11e}") + "END Coefficients\n2 0 5 5\n",
        "grgs": "FIELD - sample\n   AE   1/F   GM   OMEGA\n"
        "0.63781363000000E+070.29825765000000E+030.39860044150000E+150.72921150000000E-04\n"
        f"REFERENCE DATE : 1997.00\nMAXIMAL DEGREE : {top}\n L  M DOT   CBAR   SBAR\n"
        + _rows(model, "{n:3d}{m:3d}   {c:21.14E}{s:21.14E}{e:13.6E}{e:13.6E} 00"),
        "shm": f"FIRST   sample  SHM  20050315\nCMMNT a comment\nEARTH {GM:.10E} {RADIUS:.10E}\n"
        f"SHM  {top}  {top} 1.00 fully normalized exclusive permanent tide\n{grcof}",
        "gsm": f"header:\n  dimensions:\n    degree : {top}\n    order : {top}\n  non-standard_attributes:\n"
        "    normalization : fully normalized\n    permanent_tide_flag : exclusive\n"
        f"    earth_gravity_param :\n      units : m3/s2\n      value : {GM:.10E}\n"
        f"    mean_equator_radius :\n      value : {RADIUS:.10E}\n# End of YAML header\n{grcof}",
    }


@pytest.fixture(scope="session")
def egm96():
    return cg.load_model("EGM96")


@pytest.fixture(scope="session")
def samples(egm96):
    """samples(degree) maps each format to the text of EGM96 in it."""
    return lambda degree: _texts(egm96.truncated(degree))


@pytest.fixture(params=_texts(cg.Model(1, 1, np.eye(1), np.eye(1))))
def layout(request):
    return request.param


@pytest.fixture
def load(tmp_path):
    """load(text or bytes, **options) reads it from a file whose name says nothing."""

    def read(content, **options):
        path = tmp_path / "sample"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cg.load_model(path, **options)

    return read
