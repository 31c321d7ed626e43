"""An edit to anything that a kernel imports gives new machine code."""

import subprocess
import sys
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.source_hash import dependencies

PACKAGE = Path(cg.__file__).parent


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("from chebgrav.models.normalization import anything", "models/normalization.py"),
        (
            "from chebgrav.models import (\n    tides,  # (a remark)\n    normalization,\n)",
            "models/normalization.py",
        ),
        ("import chebgrav.models.normalization as other", "models/normalization.py"),
        ("try:\n    from chebgrav import checks\nexcept ImportError:\n    pass", "checks.py"),
        ("def early():\n    pass\nfrom chebgrav import checks", "checks.py"),
        ('from chebgrav import checks\nTEXT = """\nclass of text\n"""', "checks.py"),
    ],
)
def test_every_form_of_import_is_followed(tmp_path, statement, expected):
    (tmp_path / "module.py").write_text(statement)
    assert PACKAGE / expected in dependencies(tmp_path / "module.py")


def test_imports_that_compiled_code_cannot_see_are_left_out(tmp_path):
    path = tmp_path / "module.py"
    path.write_text(
        "import numpy\nif TYPE_CHECKING:\n    from chebgrav import text\n"
        "def later():\n    from chebgrav import checks\n"
    )
    assert dependencies(path) == [path]


def test_a_constant_behind_a_relative_import_and_a_re_export_is_not_stale(tmp_path):
    (tmp_path / "own/inner").mkdir(parents=True)
    (tmp_path / "own/inner/__init__.py").write_text("from .constants import VALUE\n")
    (tmp_path / "own/kernels.py").write_text(
        "from chebgrav.jit import kernel\nfrom .inner import VALUE\n@kernel\ndef value():\n    return VALUE\n"
    )
    for value in ("1", "22"):
        (tmp_path / "own/inner/constants.py").write_text(f"VALUE = {value}\n")
        command = [sys.executable, "-c", "from own.kernels import value; print(value())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
