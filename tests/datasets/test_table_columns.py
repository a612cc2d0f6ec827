"""Which column of a training table is read as what."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config, shipped_configs
from ecgjax.config.sections import DataSettings
from ecgjax.data.loading import load_dataset
from tests.kit import example_table

TABLE = example_table()
X, CODES = TABLE.filter(regex=r"^s\d").to_numpy(), (TABLE["label"] == "V").astype(int)
SAMPLES = [f"s{i}" for i in range(16)]
DIAGNOSED = TABLE.rename(columns={"label": "diagnosis"})


def load(table, path="t.csv", **settings):
    if table is not None:
        Path(path).write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
    return load_dataset(DataSettings(name="table", path=str(path), standardize=False, **settings))


def assert_is_the_table(dataset, patients=True):
    np.testing.assert_allclose(dataset.inputs(np.arange(len(dataset)))[..., 0], X, atol=1e-6)
    assert [dataset.classes[label] for label in dataset.labels] == list(TABLE["label"])
    assert not patients or list(dataset.example_patients) == list(TABLE["patient"])


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"age": range(20, 68), "weight_kg": 70.5}, "age, weight_kg"),
        ({"label_id": CODES}, "label_id"),
        ({"comment": "seen twice"}, "comment"),
        ({"group": ["a", "b"] * 24}, "group"),
        ({"rr1": 0.8, "rr2": 0.9}, "rr1, rr2"),
    ],
)
@pytest.mark.parametrize("in_front", [False, True])
def test_other_columns_are_left_out_and_named(caplog, columns, named, in_front):
    caplog.set_level(logging.INFO, "ecgjax")
    table = TABLE.assign(**columns)
    assert_is_the_table(load(table[[*columns, *TABLE]] if in_front else table))
    assert f"samples: s0 to s15; label: label; patient: patient; left out: {named}" in caplog.text


@pytest.mark.parametrize(
    "table",
    [
        TABLE.to_csv(index=False).replace("\n", "\n" + "mV," * 16 + ",\n", 1),
        DIAGNOSED.rename(columns={name: f"{i / 360:.4f}" for i, name in enumerate(SAMPLES)}),
        DIAGNOSED[["diagnosis", "patient", *SAMPLES]],
        DIAGNOSED.assign(fold=[1, 2, 3] * 16),
        TABLE[sorted(TABLE)],
    ],
    ids=["units row", "times as headings", "label first", "label then fold", "sorted by alphabet"],
)
def test_headings_and_labels_are_found_wherever_they_stand(table):
    assert_is_the_table(load(table))


def test_a_coded_label_is_no_sample_even_without_headings(caplog):
    table = TABLE[SAMPLES].assign(code=CODES, label=TABLE["label"])
    assert_is_the_table(load(table.to_csv(index=False, header=False)), patients=False)
    assert "left out column 17, which repeats the label" in caplog.text


@pytest.mark.parametrize("samples", ["s*", "s0:s15", "1:16", SAMPLES])
def test_an_unclear_label_is_asked_for_and_the_config_names_the_columns(samples):
    table = TABLE.rename(columns={"label": "Befund", "patient": "Fall"})
    with pytest.raises(EcgjaxError, match=r"Fall, Befund.*data\.label_column"):
        load(table)
    assert_is_the_table(load(table, label_column="befund", patient_column=17, sample_columns=samples))


def test_a_column_that_the_table_does_not_have_is_refused():
    with pytest.raises(EcgjaxError, match=r"data\.patient_column: t\.csv has no patinet\. Did you mean patient"):
        load(TABLE, patient_column="patinet")


@pytest.mark.parametrize("row", [0, 3, 40])
def test_a_spreadsheets_error_is_named_by_its_cell(row):
    table = TABLE.astype({"s2": object})
    table.loc[row, "s2"] = "#VALUE!"
    with pytest.raises(EcgjaxError, match=f"holds '#VALUE!'.*cell C{row + 2},"):
        load(table)


def test_two_spellings_of_a_class_are_named_and_not_merged(caplog):
    assert load(TABLE.assign(label=["N", "PVC", "pvc"] * 16)).classes == ("N", "PVC", "pvc")
    assert "different classes: 'PVC' and 'pvc'" in caplog.text


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_labels_get_their_classes_whatever_they_count_from(first):
    np.savez("t.npz", classes=["N", "V"], x=X, labels=CODES + first, patients=TABLE["patient"].to_numpy(str))
    assert_is_the_table(load(None, "t.npz"))


def test_a_workbooks_other_sheets_are_named_and_can_be_chosen():
    with pd.ExcelWriter("t.xlsx") as book:
        TABLE[:12].to_excel(book, sheet_name="pilot", index=False)
        TABLE.to_excel(book, sheet_name="study", index=False)
        TABLE[["label"]].to_excel(book, sheet_name="legend", index=False)
    assert_is_the_table(load(None, "t.xlsx", sheet="study"))
    assert load(None, "t.xlsx").doubts == [
        "t.xlsx has the sheets pilot, study. Name one with data.sheet, or join them into one."
    ]
    assert len(load(None, "t.xlsx", sheet="Pilot")) == 12


NEED_RECORDS = ("unseen-patients", "raw-signal", "twelve-lead", "twelve-lead-sex", "pretrain", "waves")


@pytest.mark.parametrize("name", [name for name in shipped_configs() if name not in NEED_RECORDS])
def test_a_shipped_config_can_be_pointed_at_a_table(name):
    TABLE.to_csv("t.csv", index=False)
    dataset = load_dataset(load_config(name, {"data.name": "table", "data.task": "classification"}, "t.csv").data)
    assert (len(dataset), dataset.spec.window, dataset.classes) == (48, 16, ("N", "V"))


OTHERS = {"age": range(48), "label_id": CODES, "fold": [1, 2] * 24, "note": "x, y", "group": ["a", "b", "c"] * 16}


@given(st.permutations([*OTHERS, "patient", "label", "samples"]), st.sampled_from(["s{}", "{}", "t_{}", "ECG {} (mV)"]))
def test_the_order_of_the_columns_and_the_style_of_the_headings_make_no_difference(tmp_path_factory, order, style):
    columns = [column for name in order for column in (SAMPLES if name == "samples" else [name])]
    table = TABLE.assign(**OTHERS)[columns].rename(columns={name: style.format(name[1:]) for name in SAMPLES})
    assert_is_the_table(load(table, tmp_path_factory.getbasetemp() / "shuffled.csv"))
