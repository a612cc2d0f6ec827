from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from ecgjax import EcgjaxError
from ecgjax.config.sections import DataSettings
from ecgjax.data.loading import load_dataset
from ecgjax.datasets.labelled_record import GivenSplit
from tests.mutation import mutations

X = np.random.default_rng(0).normal(size=(12, 10)).round(3)
LABELS, PATIENTS = ["NA", "Blöck", "=1+1"] * 4, ["007", "8", "p3", "p4"] * 3
TABLE = pd.DataFrame(X).assign(label=LABELS, patient=PATIENTS)


def load(path, name="table", **settings):
    return load_dataset(DataSettings(name=name, path=str(path), standardize=False, **settings))


def assert_is_the_table(dataset):
    np.testing.assert_allclose(dataset.inputs(np.arange(len(dataset)))[..., 0], X, atol=1e-6)
    assert [dataset.classes[label] for label in dataset.labels] == LABELS


@pytest.mark.parametrize(
    "options",
    [
        {"index": False},
        {},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"encoding": "utf-16", "sep": "\t"},
        {"encoding": "cp1252", "sep": ";", "decimal": ","},
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE[["patient", "label", *range(10)]].rename(columns=lambda c: f"s{c}" if c in range(10) else c),
    ],
)
def test_a_table_bears_encodings_and_separators(table, options):
    table.to_csv("t.csv", **options)
    dataset = load("t.csv", split="patient")
    assert_is_the_table(dataset)
    assert list(dataset.example_patients) == PATIENTS


def test_without_headings_the_last_column_is_the_label():
    TABLE.drop(columns="patient").to_csv("t.csv", header=False, index=False)
    assert_is_the_table(load("t.csv"))
    with pytest.raises(EcgjaxError, match="names no patients"):
        load("t.csv", split="patient")


def test_workbooks_and_archives_hold_tables_too():
    TABLE.replace("=1+1", "other").to_excel("t.xlsx", index=False)
    assert load("t.xlsx").classes == ("Blöck", "NA", "other")
    np.savez("t.npz", x=X, labels=LABELS, patients=PATIENTS, fs=250)
    assert_is_the_table(load("t.npz"))
    assert load("t.npz").spec.fs == 250
    TABLE.to_csv("t.csv.gz", index=False)
    assert_is_the_table(load("t.csv.gz"))


def test_the_ready_made_beat_tables_keep_their_test_file():
    for name in ("train", "test"):
        np.savetxt(f"mitbih_{name}.csv", np.c_[np.ones((5, 187)) / 2, range(5)], delimiter=",")
    dataset = load(".", "mitdb-beats", cut="padded-beat", window=187)
    assert [dataset.classes[label] for label in dataset.labels] == list("NSVFQ") * 2
    assert list(dataset.index["split"]) == [GivenSplit.ANY] * 5 + [GivenSplit.TEST] * 5


def test_a_bad_cell_is_named_by_line_and_column():
    TABLE.astype({3: object}).mask(X[4, 3] == TABLE, "oops").to_csv("t.csv", index=False)
    with pytest.raises(EcgjaxError, match="line 6, column 4 holds 'oops'"):
        load("t.csv")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": X}, "needs the arrays"),
        ({"x": X, "y": [0, 1]}, "12 examples but 2 labels"),
        ({"x": X * np.nan, "y": LABELS}, "example 1"),
    ],
)
def test_a_bad_archive_is_refused(arrays, cause):
    np.savez("t.npz", **arrays)
    with pytest.raises(EcgjaxError, match=cause):
        load("t.npz")


@given(mutations(TABLE.to_csv(index=False).encode()))
def test_a_mutated_table_loads_or_gives_our_error(tmp_path_factory, content):
    path = Path(tmp_path_factory.getbasetemp(), "mutated-examples.csv")
    path.write_bytes(content)
    try:
        assert np.isfinite(load(path).signal).all()
    except EcgjaxError as error:
        assert path.name in str(error)
