import subprocess
import sys
from pathlib import Path

import pytest

import chebgrav as cg


def test_the_checks_that_need_java(needs, tmp_path):
    """They have a process of their own, because Java takes over signals and does not survive a fork."""
    needs("java", "javac", module="orekit_jpype")
    options = "-q", "-p", "no:faulthandler", "-p", "no:cacheprovider", f"--basetemp={tmp_path}"
    command = [sys.executable, "-m", "pytest", *options, Path(__file__).with_name("with_java.py")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


def test_java_must_be_running(needs, table):
    needs(module="orekit_jpype")
    with pytest.raises(cg.ChebgravError, match=r"initVM\(\) first"):
        cg.orekit_model(table, None)
