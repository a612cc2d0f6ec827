"""What training may take from a record whose other segments are held out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

import ecgjax
from ecgjax.augment.splices import with_spliced_segments
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.batches import Batches
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import split_dataset, training_split
from tests.kit import TINY

SEGMENTS = TINY | {
    "data.cut": "segment",
    "data.labels": "segment-3",
    "data.split": "beat",
    "data.window": 720,
    "data.standardize": False,
    "data.simulated_patients": 2,
    "data.simulated_seconds": 400,
}


@pytest.fixture(scope="module")
def parts():
    """The training split of a signal that is NaN in every other segment."""
    data = load_config("demo", SEGMENTS).data
    dataset = load_dataset(data)
    split, signal = split_dataset(dataset, data, 0), dataset.signal.copy()
    for start in dataset.index["anchor"][np.r_[split.validation, split.test]]:
        signal[start : start + data.window] = np.nan
    return replace(dataset, signal=signal), split, data


def test_no_shifted_window_reaches_into_a_held_out_segment(parts):
    dataset, split, _ = parts

    def drawn(train):
        return Batches(train, 500, AugmentSettings(shift=1.0), 0).batch(0).x

    fenced, free = drawn(training_split(dataset, split)), drawn(dataset.select(split.train))
    assert np.isnan(free).any()
    np.testing.assert_array_equal(np.where(np.isnan(free), np.nan, fenced), free)
    assert np.isfinite(fenced).all()


@pytest.mark.parametrize("early_beats", [False, True])
def test_spliced_segments_take_only_training_signal_and_are_labelled_by_what_they_hold(parts, early_beats):
    dataset, split, data = parts
    train = training_split(dataset, split)
    more = with_spliced_segments(train, data, AugmentSettings(splices=5, early_beats=early_beats), 0)
    added = more.select(np.arange(len(train), len(more)))
    x, names = added.inputs(np.arange(len(added)))[..., 0], np.array(added.classes)[added.labels]
    assert len(added) == 5 * len(train)
    assert np.isfinite(x).all()
    assert np.bincount(added.labels).min() > len(added) / 5
    # Only the simulator's V beats stay high for 50 ms.
    wide = np.lib.stride_tricks.sliding_window_view(x - np.median(x, 1, keepdims=True), 6, 1).min(2).max(1) > 0.6
    assert (wide == (names == "PVC")).mean() > 0.95


def test_early_beats_give_a_record_that_has_none_a_class_of_segments_with_a_short_interval(parts):
    dataset, split, data = parts
    train = training_split(dataset, split)
    normal = train.select(train.labels == train.classes.index("normal"))

    def spliced(early_beats):
        more = with_spliced_segments(normal, data, AugmentSettings(splices=10, early_beats=early_beats), 0)
        return more.select(np.arange(len(normal), len(more)))

    def has_short_interval(x):
        intervals = np.diff(find_peaks(x, prominence=0.6 * np.ptp(x))[0])
        return intervals.min() < 0.86 * np.median(intervals)

    assert set(spliced(False).labels) == {train.classes.index("normal")}
    added = spliced(True)
    short = np.array([has_short_interval(x) for x in added.inputs(np.arange(len(added)))[..., 0]])
    apb = added.labels == train.classes.index("APB")
    assert apb.mean() == pytest.approx(0.5, abs=0.15)
    assert (short == apb).mean() > 0.85


@pytest.mark.slow
def test_a_run_with_splices_scores_real_segments_alone():
    changes = {
        "augment.splices": 2,
        "augment.early_beats": True,
        "train.sampling": "balanced",
        "train.averaging": 0.2,
        "train.epochs": 1,
    }
    run = ecgjax.train("demo", out="run", overrides=SEGMENTS | changes)
    assert ecgjax.evaluate(run)["test"]["examples"] == pytest.approx(0.3 * run.manifest.examples, abs=2)
