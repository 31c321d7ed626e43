"""Slow writes show a bar on a terminal, and only there."""

import io
import sys
import time

import numpy as np
import pytest

from chebgrav import progress
from chebgrav.store import writer
from chebgrav.store.remote import Remote
from chebgrav.store.writer import save_store


def shown(monkeypatch, path, terminal=True):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    with monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stderr", screen)
        save_store(path, "sample", 1, {}, {"values": np.ones(3)}, force=True)
    return screen.getvalue()


def test_writing_and_packing_show_bars_if_they_are_slow(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e9)
    assert "Writing" not in shown(monkeypatch, tmp_path / "s.zip")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    text = shown(monkeypatch, tmp_path / "s[b].zip")
    assert all(words in text for words in ("Writing the sample (values)", "Packing s[b].zip", "100%"))
    assert shown(monkeypatch, tmp_path / "s.zip", terminal=False) == ""


def test_the_bar_appears_during_the_upload_of_a_single_file(tmp_path, monkeypatch):
    pytest.importorskip("fsspec")
    write, seen = Remote.write, []

    def slowly(self, key, data):
        deadline = time.monotonic() + 20
        while key == "a/values/c.0" and not seen and time.monotonic() < deadline:
            time.sleep(0.01)
            if "Writing the sample" in sys.stderr.getvalue():
                seen.append(key)
        write(self, key, data)

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(writer, "_SLOW_SECONDS", 0.01)
    monkeypatch.setattr(Remote, "write", slowly)
    shown(monkeypatch, f"local://{tmp_path}")
    assert seen
