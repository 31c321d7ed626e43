import re
import warnings

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.harmonics.magnetic import is_magnetic

# C20 at 2003.5, from the files' rows.
EIGEN_5C = -0.484165270522e-03 - (0.5 + 274 / 366) * 0.1162755e-10
EIGEN_6S4 = -4.84165227624e-04 - 4.92366971847e-11 / 2 - 3.84911295545e-11 + 7.66906872209e-12

# Malformed files whose flaw leaves the coefficients beyond doubt. All the others must be errors.
HARMLESS = {
    "egm/corrupted-1-egm96_to5": -0.484165371736e-03,
    "grgs/corrupted-1-grim5.dat": -0.48416511550920e-03 + 6.5 * 0.13637590952454e-10,
    "grgs/corrupted-2-grim5.dat": -0.48416511550920e-03 + 6.5 * 0.13637590952454e-10,
    "icgem/corrupted-01-g007_eigen_coef": EIGEN_5C,
    "icgem/corrupted-05-g007_eigen_coef": EIGEN_5C,
    "icgem/corrupted-06-g007_eigen_coef": EIGEN_5C,
    "icgem/corrupted-10-eigen-6s4": EIGEN_6S4,
    "icgem/corrupted-12-eigen-6s4": EIGEN_6S4,
    "icgem/dummy_invalid_error_icgem": 1.0,
    "icgem/dummy_invalid_tide_icgem": 1.0,
    "icgem_julia/no_end_of_head.gfc": -0.484165371736e-03 / 5**0.5,
    "icgem_julia/two_begin_of_head.gfc": -0.484165371736e-03 / 5**0.5,
    "sha/corrupted-1_sha.grgm1200b_sigma_truncated_5x5": -9.0882399518633699e-05,
    "shm/corrupted-1-eigen_coef": -0.484165149773e-03 + 6.5 * 0.11628e-10,
}


def check_model(model, wanted):
    found = {"gm": model.gm, "radius": model.radius, "degree": model.degree, "c20": model.c[2, 0]}
    assert found == pytest.approx({key: wanted[key] for key in found}, rel=1e-15, abs=0), model
    error = cg.Harmonics(model).acceleration(wanted["position"]) - wanted["acceleration"]
    assert np.linalg.norm(error) < 1e-14 * np.linalg.norm(wanted["acceleration"]), model


# Each bundled model's published file, and the fingerprint of the numbers in that file.
PUBLISHED = {
    "egm2008": ("EGM2008_360.gfc", "6d6fc6f5c963875394441decd93a921470369a04fdc9c08b68d81ea52716d111"),
    "Egm96": ("EGM96.gfc", "3bcd8519d44d71b03c1cc826ad8a1eb46e7795fd726147b34578dd0649981006"),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_bundled_models_have_the_fingerprints_and_fields_of_their_files(name, reference):
    model, (file, fingerprint) = cg.load_model(name), PUBLISHED[name]
    assert (model.fingerprint, model.tide_system) == (fingerprint, "tide_free")
    check_model(model, reference("model_files")["files"][f"models/earth/{file}"])


def test_reference_files(shared, reference):
    files = reference("model_files")["files"]
    assert len(files) >= 25
    for name, wanted in files.items():
        check_model(cg.load_model(shared / "data" / name), wanted)


@pytest.mark.filterwarnings("ignore::chebgrav.ChebgravWarning")
def test_every_other_file_loads(shared, reference):
    data, done = shared / "data", reference("model_files")["files"]
    paths = [
        path
        for folder in ("models", "formats")
        for path in (data / folder).rglob("*")
        if path.is_file() and "malformed" not in path.parts and path.suffix != ".LBL"
    ]
    assert len(paths) > 55
    for path in paths:
        if path.relative_to(data).as_posix() not in done:
            assert cg.load_model(path, epoch=2003.5).degree >= 1


def test_no_gravity_file_passes_for_magnetic(shared):
    paths = [path for name in ("formats", "models") for path in (shared / "data" / name).rglob("*")]
    assert len(paths) > 50
    assert [path for path in paths if is_magnetic(path)] == []


def test_malformed_files(shared):
    folder = shared / "data/formats/malformed"
    paths = sorted(folder.glob("*/*"))
    assert len(paths) > 40
    for path in paths:
        place = re.escape(str(path)) + r", line \d+: "
        c20 = HARMLESS.get(path.relative_to(folder).as_posix())
        if c20 is None:
            with pytest.raises(cg.ChebgravError, match=place):
                cg.load_model(path, epoch=2003.5)
        else:
            with pytest.warns(cg.ChebgravWarning, match=place):
                assert cg.load_model(path, epoch=2003.5).c[2, 0] == pytest.approx(c20, rel=1e-14, abs=0), path


@pytest.mark.parametrize("name", PUBLISHED)
def test_bundled_models_are_the_published_numbers(shared, name):
    model, (file, _) = cg.load_model(name), PUBLISHED[name]
    text = (shared / "data/models/earth" / file).read_text().replace("d0", "e0")
    n, m, c, s = np.array([line.split()[1:5] for line in text.splitlines() if line[:4] == "gfc "], float).T
    assert np.array_equal(model.c[n.astype(int), m.astype(int)], c)
    assert np.array_equal(model.s[n.astype(int), m.astype(int)], s)
    assert model == cg.load_model(shared / "data/models/earth" / file)


def test_yearly_pieces_of_eigen_6s4_join(shared):
    path = shared / "data/formats/icgem/EIGEN-6S4-v2-truncated"
    for year in (2000, 2001):  # the second ends a leap year
        before, after = (cg.load_model(path, epoch=epoch).c[2, 0] for epoch in (year - 1e-9, year))
        assert abs(after - before) < 2e-15


def test_a_time_variable_file_against_pyshtools(shared):
    path, epoch = shared / "data/formats/icgem/eigen-6s-truncated", "20120315"
    with warnings.catch_warnings(action="ignore"):
        shio = pytest.importorskip("pyshtools").shio
        (c, s), *_ = shio.read_icgem_gfc(str(path), epoch=epoch, encoding="utf-8")
    model = cg.load_model(path, epoch=epoch)
    assert np.abs([model.c - c, model.s - s]).max() < 1e-18


def test_the_two_forms_of_jgm3_differ_by_the_permanent_tide(shared):
    free = cg.load_model(shared / "data/models/earth/JGM3.cof", tide_system="tide_free")
    zero = cg.load_model(shared / "data/models/earth/JGM3.gfc")
    assert free.to_tide_system("zero_tide", k20=0.3).c[2, 0] == pytest.approx(zero.c[2, 0], abs=1e-12)
