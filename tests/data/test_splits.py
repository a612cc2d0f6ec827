import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.augment.variants import with_variants
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.batches import Batches
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import folds, split_dataset, with_less_training
from tests.kit import TINY


def prepared(**changes):
    data = load_config("demo", TINY | {f"data.{key}": value for key, value in changes.items()}).data
    return load_dataset(data), data


@pytest.mark.parametrize("protocol", ["beat", "patient"])
def test_a_split_uses_every_example_once_and_follows_its_seed(protocol):
    dataset, data = prepared(split=protocol)
    split = split_dataset(dataset, data, 0)
    assert sorted(np.concatenate(list(vars(split).values()))) == list(range(len(dataset)))
    assert list(split.test) == list(split_dataset(dataset, data, 0).test) != list(split_dataset(dataset, data, 1).test)


def test_a_split_by_beat_holds_out_its_share_of_each_class():
    dataset, data = prepared(split="beat")
    held = np.bincount(dataset.labels[split_dataset(dataset, data, 0).test])
    np.testing.assert_allclose(held, 0.3 * np.bincount(dataset.labels), atol=0.51)


def test_no_patient_is_on_two_sides_even_with_two_records():
    dataset, data = prepared(patients={f"sim{i:02}": f"p{i // 2}" for i in range(1, 13)})
    for split in [split_dataset(dataset, data, 0), *folds(dataset, data, 3, 0)]:
        sides = [set(dataset.example_patients[rows]) for rows in vars(split).values()]
        assert sum(map(len, sides)) == len(set.union(*sides)) == 7


def test_folds_test_each_example_once_and_never_touch_the_test_records():
    dataset, data = prepared(test_records=["sim01", "sim02"])
    splits, free = (
        folds(dataset, data, 3, 0),
        np.flatnonzero(~np.isin(dataset.example_records, data.test_records)),
    )
    assert sorted(np.concatenate([split.test for split in splits])) == list(free)
    assert all(set(split.train) | set(split.validation) <= set(free) for split in splits)


def test_too_few_patients_are_refused():
    with pytest.raises(EcgjaxError, match="leaves the validation split empty"):
        split_dataset(*prepared(records=["sim01", "sim02"]), 0)


def test_an_epoch_shows_every_example_and_hosts_share_a_batch_exactly():
    dataset = prepared()[0]
    plain = Batches(dataset, 16, AugmentSettings(), 0)
    seen = np.concatenate([plain.batch(step)[0] for step in range(plain.steps_per_epoch)])
    assert len(np.unique(seen, axis=0)) == len(dataset)
    batches = Batches(
        dataset, 16, AugmentSettings(shift=0.1, gain=0.2, noise=0.1, flip=0.5, roll=True, drop_leads=0.2), 0
    )
    share, whole = batches.batch(3, slice(8, 16)), batches.batch(3)
    np.testing.assert_array_equal(share.x * share.gains, (whole.x * whole.gains)[8:])
    np.testing.assert_array_equal(share.roll_offsets, whole.roll_offsets[8:])
    assert set(np.sign(whole.gains).ravel()) == {-1, 0, 1}


def test_windows_are_the_same_whether_or_not_one_of_them_crosses_an_edge():
    dataset, rows = prepared()[0], np.array([5, 9, 20])
    inside = dataset.raw(rows, -3, 7)
    np.testing.assert_array_equal(inside[:2], dataset.raw(rows, np.array([-3, -3, 10**6]), 7)[:2])
    assert not np.shares_memory(inside, dataset.signal)


def test_shifts_stay_within_a_tenth_of_the_window():
    dataset = prepared(window=100)[0].select(np.array([5]))
    x = Batches(dataset, 400, AugmentSettings(shift=0.1), 0).batch(0)[0]
    assert set(x.argmax(1).ravel() - dataset.inputs(np.array([0])).argmax()) == set(range(-5, 6))


def test_variants_come_from_training_patients_alone_and_their_moved_beats_are_early():
    changes = {"name": "simulated", "records": [], "test_records": ["sim01"], "simulated_patients": 4}
    config = load_config("unseen-patients", {f"data.{key}": value for key, value in changes.items()})
    dataset = load_dataset(config.data)
    train = dataset.select(split_dataset(dataset, config.data, 0).train)
    more = with_variants(train, config.data, config.augment, 0)
    assert set(more.example_patients) == {"sim02", "sim03", "sim04"}
    added = more.select(np.arange(len(train), len(more)))
    # The simulator gives this patient no atrial beat, so each of them was moved.
    own = added.select(added.example_records == "sim03")
    early, usual = (np.nanmedian(own.extras["rr"][own.labels == label, 0]) for label in (1, 0))
    assert early < 0.85 * usual


@pytest.mark.parametrize("protocol", ["beat", "patient"])
def test_a_share_of_the_training_data_leaves_the_other_parts_and_the_length_of_an_epoch(protocol):
    dataset, data = prepared(split=protocol, train_fraction=0.25)
    whole = split_dataset(dataset, data, 0)
    part = with_less_training(whole, dataset, data, 0)
    assert (list(part.test), list(part.validation)) == (list(whole.test), list(whole.validation))
    assert set(part.train) < set(whole.train)
    assert len(part.train) == pytest.approx(len(whole.train) / 4, rel=0.3)
    assert Batches(dataset.select(part.train), 1, AugmentSettings(), 0, passes=4).steps_per_epoch == 4 * len(part.train)


def test_a_balanced_epoch_draws_equally_from_each_class():
    dataset = prepared()[0]
    labels = Batches(dataset, len(dataset), AugmentSettings(), 0, balanced=True).batch(0).labels[0]
    assert np.ptp(np.bincount(dataset.labels)) > 100
    np.testing.assert_allclose(np.bincount(labels), len(dataset) / len(dataset.classes), atol=3)
