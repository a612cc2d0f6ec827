import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgjax import EcgjaxError
from ecgjax.io.files import write_csv, write_json, write_text
from tests.kit import contents


def test_a_failed_write_leaves_the_old_file_and_names_the_cause(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(Path("a.txt"), "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(EcgjaxError, match=r"a\.txt: No space left"):
        write_text(Path("a.txt"), "new")
    assert contents(".") == {Path("a.txt"): b"old"}


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    write_csv(Path("a.csv"), pd.DataFrame({"=name": ["=1+1", "@x", "-2+3", " +cmd", "N", "+"], "rho": -0.5}))
    table = pd.read_csv("a.csv")
    assert list(table["'=name"]) == ["'=1+1", "'@x", "'-2+3", "' +cmd", "N", "+"]
    assert (table["rho"] == -0.5).all()


def test_undefined_numbers_are_null():
    write_json(Path("a.json"), {"a": np.array([1.0, np.nan])})
    assert json.loads(Path("a.json").read_text()) == {"a": [1, None]}
