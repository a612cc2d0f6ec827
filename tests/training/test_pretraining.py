import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import draw_split
from ecgjax.io.leads import TWELVE_LEADS
from tests.kit import QUICK_ANALYSIS, only, twelve_leads, write_record

SMALL = {
    "model.filters": [8],
    "model.embedding": 8,
    "train.epochs": 2,
    "train.batch_size": 8,
    "train.optimizer": "adamw",
}


def write_ecgs(folder, count=20, leads=lambda number: TWELVE_LEADS, names=None):
    for number in range(count):
        ecg = only(twelve_leads(number * 7 % 90, 55 + 40 * (number % 2) + number, 6, 100, number), *leads(number))
        write_record(folder, f"r{number}", ecg.signal, ecg.fs, names or ecg.leads)
    return Path(folder)


def table(**columns):
    count = len(next(iter(columns.values())))
    write_ecgs("ecgs", count, lambda number: ["II"])
    pd.DataFrame({"file": [f"r{number}" for number in range(count)], **columns}).to_csv("ecgs/labels.csv", index=False)


def labels(config="pretrain", **changes):
    return load_dataset(
        load_config(config, {f"data.{key}": value for key, value in changes.items()}, "ecgs").data
    ).labels.tolist()


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    folder = write_ecgs(
        tmp_path_factory.mktemp("unlabelled"), 40, lambda number: TWELVE_LEADS[: 12 - 6 * (number % 3 == 0)]
    )
    return ecgjax.train("pretrain", data=folder, out=folder / "runs/pretrain", overrides=SMALL)


def test_a_folder_without_a_table_trains_and_resumes_with_the_run_inside_it(pretrained):
    assert ([target.name for target in pretrained.targets], pretrained.manifest.leads) == (
        ["median-beat"],
        TWELVE_LEADS,
    )
    assert set(pd.read_csv(pretrained.path / "predictions.csv")["quantity"]) == {"log RR", "log RR variation"}
    again = ecgjax.train(
        "pretrain", data=pretrained.config.data.path, out=pretrained.path, overrides=SMALL, resume=True
    )
    assert again.history == pretrained.history


@pytest.mark.slow
def test_a_pretrained_run_is_analysed_embeds_is_adapted_and_fine_tuned(pretrained, caplog):
    table(label=["slow", "fast"] * 12)
    assert ecgjax.embed("ecgs", run=pretrained).filter(like="embedding").notna().all(axis=None)
    adapted = ecgjax.adapt(pretrained, data="ecgs")
    assert ecgjax.predict("ecgs/r1", run=adapted).summary["label"] in adapted.classes == ("fast", "slow")
    with caplog.at_level("INFO", "ecgjax"):
        ecgjax.train({"data.name": "recordings", "train": {"start_from": pretrained.path, "epochs": 1}}, data="ecgs")
    assert "Took the weights of" in caplog.text
    assert ecgjax.analyze(pretrained, overrides=QUICK_ANALYSIS, out="analysis").headlines


@pytest.mark.parametrize(
    ("leads", "names", "expected"),
    [(["II"], ["MLII"], ("II",)), (["II"], ["chest ECG"], ("chest ECG",)), (["I", "V2"], None, ("I", "V2"))],
)
def test_any_leads_will_do(leads, names, expected):
    data = ecgjax.load_data("pretrain", data=write_ecgs("ecgs", 20, lambda number: leads, names), overrides=SMALL)
    x, beats = next(data.batches("train"))
    assert (data.leads, beats.shape[1], np.isfinite(beats).all()) == (expected, 2 + 20 * len(leads), True)
    assert len(leads) > 1 or x.any((1, 2)).all()


def test_arrays_need_no_labels_either():
    x = np.stack([twelve_leads(rate=60 + number, seconds=6, fs=250, seed=number).signal for number in range(20)])
    data = ecgjax.load_data("pretrain", data={"x": x, "fs": 250, "patients": np.arange(20)}, overrides=SMALL)
    assert [array.shape[1:] for array in next(data.batches("train"))] == [(256, 12), (162,)]


@pytest.mark.parametrize(
    ("columns", "meaning", "expected"),
    [
        ({"label": ["a", "b", "", "NA"]}, None, [0, 1, -1, -1]),
        ({"label": ["a", "b", ""]}, "none", [[1, 0], [0, 1], [0, 0]]),
        ({"label": ["a|b", "b", ""]}, "unknown", [[1, 1], [0, 1], [-1, -1]]),
        ({"label": ["a|b", "b", ""]}, "none", [[1, 1], [0, 1], [0, 0]]),
        ({"label": ["a|b", "[]", ""]}, None, [[1, 1], [0, 0], [-1, -1]]),
        ({"a": ["1", "0", "", "1"], "b": ["0", "0", "", ""]}, None, [[1, 0], [0, 0], [-1, -1], [1, -1]]),
        (
            {"a": ["1", "0", "NA"], "b": ["0", "1", "NA"], "c": ["0", "1", "1"]},
            None,
            [[1, 0, 0], [0, 1, 1], [-1, -1, 1]],
        ),
        ({"a": ["1", "1", ""], "b": ["1", "", ""]}, "unknown", [[1, 1], [1, 0], [-1, -1]]),
    ],
)
def test_what_an_empty_cell_means(columns, meaning, expected):
    table(**columns)
    assert labels(**({"empty_labels": meaning} if meaning else {})) == expected


@pytest.mark.parametrize("columns", [{"label": ["a|b", "b", ""]}, {"a": ["1", "1", ""], "b": ["1", "", ""]}])
def test_an_empty_cell_that_could_mean_either_is_asked_about_and_without_pretraining_is_said(columns, caplog):
    table(**columns)
    with pytest.raises(EcgjaxError, match=r"1 rows have an empty label, as in line 4.*empty_labels"):
        labels()
    with caplog.at_level("INFO", "ecgjax"):
        assert labels(targets="given")[2] == [0, 0]
    assert "and so none of the classes" in caplog.text


@pytest.mark.parametrize("given", ["drawn", "column", "config"])
def test_an_unlabelled_recording_of_a_test_patient_stays_out_of_training(given):
    split = {"split": ["test", "", "test", "train"] + [""] * 20} if given == "column" else {}
    table(label=["a", "", "b", ""] * 6, patient=np.arange(24) // 2, **split)
    config = load_config("pretrain", {"data.test_records": ["r0", "r2"]} if given == "config" else {}, "ecgs")
    ecgjax.load_data(config)  # which would refuse a patient on both sides
    dataset = load_dataset(config.data)
    train, test = (dataset.select(getattr(draw_split(dataset, config, None), name)) for name in ("train", "test"))
    assert not set(train.example_patients) & set(test.example_patients)
    assert -1 in train.labels and -1 in test.labels and np.isfinite(train.example_labels["median-beat"]).all()


def test_a_file_without_a_row_is_left_out_and_named(caplog):
    table(label=["a", "b", ""])
    write_record("ecgs", "later", twelve_leads().signal[:, 1], 500, ["II"])
    assert len(labels()) == 3 and "has no row for later.hea" in caplog.text


@pytest.mark.slow
def test_a_partly_labelled_table_scores_its_labelled_rows_and_keeps_its_meaning_afterwards():
    table(label=["a|b", "", "b", "", "a", ""] * 8, patient=np.arange(48) // 2)
    run = ecgjax.train(
        "pretrain", data="ecgs", overrides=SMALL | {"data.empty_labels": "unknown", "data.test_fraction": 0.25}
    )
    assert json.loads((run.path / "metrics.json").read_text())["test"]["examples"] == 6
    later = {"data.name": "recordings", "train.start_from": run.path}
    assert len(labels(later)) == 24 == ecgjax.adapt(run, data="ecgs").manifest.examples
