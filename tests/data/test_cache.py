import os
from pathlib import Path

import filelock
import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from tests.kit import ON_RECORDINGS, write_recordings

ROOT = Path("cache/ecgjax/examples")


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    write_recordings(tmp_path / "files", 4)


def entry_for(window):
    """Load the files with another setting, and return the entry that was used."""
    load_dataset(load_config("demo", ON_RECORDINGS | {"data.window": window}, "files").data)
    return max(ROOT.iterdir(), key=lambda path: path.stat().st_mtime_ns)


def test_past_its_bound_the_cache_drops_what_was_used_longest_ago(monkeypatch):
    first, second = entry_for(100), entry_for(101)
    size = sum(path.stat().st_size for path in first.iterdir())
    monkeypatch.setenv("ECGJAX_CACHE_GB", f"{2.5 * size / 1e9:.9f}")
    os.utime(first, (0, 0))
    os.utime(second, (1, 1))
    assert entry_for(100) == first
    assert {entry_for(102), first} == set(ROOT.iterdir())


def test_the_entry_in_use_is_kept_whatever_the_bound_and_one_that_goes_stays_readable(monkeypatch):
    monkeypatch.setenv("ECGJAX_CACHE_GB", "0")
    dataset = load_dataset(load_config("demo", ON_RECORDINGS, "files").data)
    signal = np.array(dataset.signal)
    assert [entry_for(100)] == list(ROOT.iterdir())
    np.testing.assert_array_equal(dataset.signal, signal)
    monkeypatch.setenv("ECGJAX_CACHE_GB", "much")
    with pytest.raises(EcgjaxError, match="ECGJAX_CACHE_GB must be a number"):
        entry_for(100)


def test_what_a_killed_build_left_is_removed_and_a_running_build_is_not():
    entry = entry_for(100)
    for name in ("killed", "running"):
        (ROOT / f"{name}.partial").mkdir()
        (ROOT / f"{name}.partial/0.bin").touch()
    with filelock.FileLock(ROOT / "running.lock"):
        entry_for(100)
        assert {path.name for path in ROOT.iterdir()} == {entry.name, "running.partial", "running.lock"}
