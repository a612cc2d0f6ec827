from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax.data.auxiliary import median_beat_label, median_beat_target
from ecgjax.io.electrodes import WIRINGS
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.training.augmentation import Augmentation
from tests.kit import twelve_leads, with_lead, write_record

STUDY = {"data.name": "recordings", "data.path": "study", "data.fs": 100, "data.targets": ["label", "median-beat"]}
STUDY |= {"data.test_fraction": 0.25, "data.validation_fraction": 0.25, "evaluation.by": [], "train.batch_size": 8}
STUDY |= {"train.target_weights": {}, "train.epochs": 1, "model.filters": [8], "model.embedding": 8}
STUDY |= {"data.leads": list(TWELVE_LEADS), "data.cut": "recording", "data.split": "patient"}


@pytest.fixture
def study():
    for number in range(16):
        ecg = twelve_leads((-40, 100)[number % 2], 60 + number, 6, 100, number)
        write_record("study", f"r{number}", ecg.signal, 100, ecg.leads)
    labels = {"file": [f"r{number}.hea" for number in range(16)], "label": ["left", "right"] * 8}
    pd.DataFrame(labels).to_csv("study/labels.csv", index=False)


def label_of(recording):
    label = median_beat_label(recording.signal, recording.fs, TWELVE_LEADS)
    return pd.Series(label, median_beat_target(TWELVE_LEADS).classes)


def test_the_median_beat_has_the_rate_and_the_direction_of_the_complex_and_no_missing_lead():
    left, right = (label_of(with_lead(twelve_leads(axis, rate=75), "V3", lambda x: 0)) for axis in (0, 180))
    assert (np.exp(left["log RR"]), len(left)) == (pytest.approx(0.8, abs=0.02), 8 * 20 + 2)
    assert left["I at -10 ms"] > 1 > -1 > right["I at -10 ms"]
    assert set(left.index[left.isna()].str[:2]) == {"V3"}
    assert label_of(replace(twelve_leads(), signal=np.zeros((5000, 12), np.float32))).isna().all()


def test_the_shipped_head_has_the_quantities_in_the_order_of_new_labels():
    shipped = {target.name: target.classes for target in ecgjax.load_run("twelve-lead").model.targets}
    assert shipped["median-beat"] == median_beat_target(TWELVE_LEADS).classes


@pytest.mark.usefixtures("study")
def test_a_planted_fault_is_its_label_and_masks_the_others():
    plain = {"augment.lead_subsets": 0.0, "augment.drop_leads": 0.0, "augment.gain": 0.0, "augment.layouts": 0.0}
    (true, _), (x, labels) = (
        next(ecgjax.load_data("twelve-lead", overrides=STUDY | plain | {"augment.electrodes": some}).batches("train"))
        for some in (0.0, 0.5)
    )
    wirings, matrices = labels["electrode-faults"], np.stack([one.matrix for one in WIRINGS.values()])
    faulty = wirings > 0
    assert 0 < faulty.sum() < len(x)
    np.testing.assert_allclose(x, np.where(faulty[:, None, None], true @ matrices[wirings], true), atol=1e-5)
    assert (labels["label"] == -1).tolist() == np.isnan(labels["median-beat"]).all(1).tolist() == faulty.tolist()


def test_a_layout_shows_each_lead_in_its_column_or_throughout():
    keys = jax.random.split(jax.random.key(0), 200)
    shown = np.array(jax.vmap(Augmentation(leads=12, layouts=0.5, fs=100).of_window)(keys, np.ones((200, 1000, 12))))
    assert set(shown.mean(1).round(2).ravel().tolist()) == {0.25, 0.5, 1}
    assert shown.all((1, 2)).mean() == pytest.approx(0.5, abs=0.1)
    np.testing.assert_array_equal(shown[..., 3], shown[..., 5])


@pytest.mark.usefixtures("study")
def test_auxiliary_targets_are_learned_but_are_in_no_result():
    run = ecgjax.train("twelve-lead", overrides=STUDY, out="run")
    assert [target.name for target in run.model.targets] == ["label", "median-beat", "electrode-faults"]
    assert [path.name for path in Path("run").glob("predictions*")] == ["predictions.csv"]
    assert "targets" not in ecgjax.predict(twelve_leads(), run="run").summary
    assert ecgjax.evaluate("run")["test"]["examples"] == 4


def test_faults_cannot_be_planted_without_the_twelve_leads():
    with pytest.raises(ecgjax.EcgjaxError, match=r"augment\.electrodes needs data\.leads to be I, II"):
        ecgjax.load_data("twelve-lead", overrides={"data.leads": ["I", "II"]})
