"""Checkpoints in awkward folders, and faults that are not damage."""

import errno
import shutil
from pathlib import Path

import chex
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.runs import checkpoints
from tests.kit import TINY, contents, flags


@pytest.mark.parametrize("name", ["thesis [2026]", "back\\slash", "a*b?{c}", "100% #1", "Prüfung 心电", "a.__lock"])
def test_a_checkpoint_opens_under_any_folder_name(trained, name):
    saved = checkpoints.load_checkpoint(trained.path)
    checkpoints.save_checkpoint(Path(name, "run"), saved)
    assert list(Path().iterdir()) == [Path(name)]
    chex.assert_trees_all_equal(checkpoints.load_checkpoint(Path(name, "run")).latest, saved.latest)
    chex.assert_trees_all_equal(checkpoints.load_checkpoint(Path(name).rename("plain") / "run").best, saved.best)


def test_a_run_under_brackets_trains_and_is_scored_again(trained, cli):
    run = Path("thesis [2026]/run")
    assert cli("train", "demo", *flags(TINY), "--out", run).status == cli("evaluate", run).status == 0
    assert (run / "evaluation/predictions.csv").read_bytes() == (trained.path / "predictions.csv").read_bytes()


def as_format_1_left_it(run):
    """Under brackets or a backslash, Orbax did not list its database. Returns that of the newest checkpoint."""
    for arrays in run.glob("checkpoints/*/arrays"):
        (arrays / "manifest.ocdbt").unlink()
        shutil.rmtree(arrays / "d")
    return max(run.glob("checkpoints/*"), key=lambda path: int(path.name)) / "arrays/ocdbt.process_0"


def test_a_run_that_was_written_under_brackets_opens(trained):
    run = shutil.copytree(trained.path, Path("thesis [2026]/run"))
    as_format_1_left_it(run)
    chex.assert_trees_all_equal(ecgjax.load_run(run).variables, trained.variables)


def test_a_run_that_was_written_under_a_backslash_opens_and_can_then_be_moved(trained):
    run = shutil.copytree(trained.path, Path("a\\b/run"))
    stray = Path("a/b/run/checkpoints/.partial/arrays.orbax-checkpoint-tmp")
    stray.mkdir(parents=True)
    shutil.move(as_format_1_left_it(run), stray)
    chex.assert_trees_all_equal(ecgjax.load_run(run).variables, trained.variables)
    shutil.rmtree("a")
    chex.assert_trees_all_equal(ecgjax.load_run(run.rename("moved")).variables, trained.variables)


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_training_stops_at_a_first_checkpoint_that_cannot_be_read_back(cli, monkeypatch):
    monkeypatch.setattr(checkpoints, "load_arrays", failing(ValueError("no such key")))
    outcome = cli("train", "demo", *flags(TINY), "--out", "run")
    assert (outcome.status, "cannot be read back (no such key)" in outcome.err) == (2, True)
    assert len(list(Path("run/checkpoints").iterdir())) == 1


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.EMFILE, "Too many open files"), "Too many open files"),
        (ImportError("no tensorstore"), "Orbax cannot read any checkpoint here"),
    ],
)
def test_a_sound_checkpoint_is_not_called_damaged(run_copy, monkeypatch, caplog, error, cause):
    before = contents(run_copy)
    monkeypatch.setattr(checkpoints, "load_arrays", failing(error))
    with pytest.raises(EcgjaxError, match=cause) as raised:
        checkpoints.load_checkpoint(run_copy)
    assert ("is damaged" in caplog.text + str(raised.value), contents(run_copy)) == (False, before)
