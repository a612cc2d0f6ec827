"""The labels that each public data set gives, against its own annotations as wfdb-python reads them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb

from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.datasets import DATASETS
from ecgjax.datasets.record_names import chosen
from tests.kit import ROOT, write_record


def load(name, folder, **data):
    return load_dataset(
        load_config("demo", {"data": {"name": name, "cut": "segment", "window": 500, **data}}, folder).data
    )


def possible(dataset, target, sample):
    [classes] = [one.classes for one in dataset.targets if one.name == target]
    return {name for bit, name in enumerate(classes) if dataset.position_labels[target][sample] >> bit & 1}


def test_mitdb_gives_beats_and_rhythms_by_position(real):
    dataset = load("mitdb", real("mitdb"), records=["203"], targets=["beats", "rhythm"])
    marks = wfdb.rdann(str(real("mitdb") / "203"), "atr")
    first = dict(reversed(list(zip(marks.symbol, marks.sample, strict=True))))
    assert [possible(dataset, "beats", first[symbol]) for symbol in "VaF"] == [{"V"}, {"S"}, {"N", "S", "V"}]
    assert possible(dataset, "beats", first["V"] + 25) == {"none"}
    starts = {note.strip("\0"): sample for note, sample in zip(marks.aux_note, marks.sample, strict=True)}
    assert [possible(dataset, "rhythm", starts[note] + 1) for note in ("(AFL", "(VT", "(T")] == [
        {"AF"},
        {"VT"},
        {"other"},
    ]


def test_ludb_gives_the_waves_of_the_lead_that_is_read_and_leaves_its_ends_unknown(real):
    dataset = load("ludb", real("ludb"), records=["1"], leads=["V2"])
    marks = wfdb.rdann(str(real("ludb") / "data/1"), "v2")
    for symbol, wave in (("p", "P"), ("N", "QRS"), ("t", "T")):
        at = marks.symbol.index(symbol, 3)
        start, stop = marks.sample[at - 1], marks.sample[at + 1]
        found = [possible(dataset, "waves", sample) for sample in (start - 1, start, stop, stop + 1)]
        assert found == [{"none"}, {wave}, {wave}, {"none"}]
    assert possible(dataset, "waves", 10) == set()


def test_ludb_as_a_further_source_labels_the_lead_that_the_run_takes_from_it(real):
    alone = load("ludb", real("ludb"), records=["1"], leads=["II"], fs=360)
    further = {"ludb": {"path": str(real("ludb")), "records": ["1"], "labels": "waves"}}
    joint = load("simulated", None, labels="beats", simulated_patients=1, sources=further)
    np.testing.assert_array_equal(joint.signal[-3600:], alone.signal)
    np.testing.assert_array_equal(joint.position_labels["waves"][-3600:], alone.position_labels["waves"])


def test_mitdb_says_only_what_its_beats_and_rhythms_imply_of_waves(real):
    for record, symbol, before, after in (
        ("119", "N", {"none", "P", "T"}, {"none", "P", "T"}),
        ("119", "V", {"none", "T"}, {"T"}),
        ("201", "N", {"none", "T"}, {"none", "T"}),  # in AF
    ):
        dataset = load("mitdb", real("mitdb"), records=[record], labels="waves")
        marks = wfdb.rdann(str(real("mitdb") / record), "atr")
        beat = marks.sample[marks.symbol.index(symbol, 2)]
        assert [possible(dataset, "waves", beat + offset) for offset in (-65, 0, 90)] == [before, {"QRS"}, after]


def test_cudb_claims_no_class_for_its_beats(real):
    dataset = load("cudb", real("cudb"), records=["cu01"], targets=["rhythm", "beats"])
    marks = wfdb.rdann(str(real("cudb") / "cu01"), "atr")
    in_vf, beat = marks.sample[marks.symbol.index("[")] + 500, marks.sample[5]
    assert (possible(dataset, "beats", beat), "VF" in possible(dataset, "rhythm", beat)) == ({"N", "S", "V"}, False)
    assert (possible(dataset, "beats", in_vf), possible(dataset, "rhythm", in_vf)) == (set(), {"VF"})


@pytest.mark.parametrize(
    ("name", "record", "target", "classes"),
    [
        ("vfdb", "419", "noise", {"clean", "noise"}),
        ("nstdb", "em", "noise", {"noise"}),
        ("svdb", "801", "beats", {"none", "N", "S", "V"}),
    ],
)
def test_other_sets_give_their_classes(real, name, record, target, classes):
    dataset = load(name, real(name), records=[record], labels=target)
    _, firsts = np.unique(dataset.position_labels[target], return_index=True)
    assert set().union(*(possible(dataset, target, sample) for sample in firsts)) == classes


@pytest.mark.parametrize(
    ("name", "record", "fs", "rhythms"), [("afdb", "04015", 250, {1, 2}), ("nsrdb", "16265", 128, {1})]
)
def test_real_annotations_label_a_made_up_signal(real, name, record, fs, rhythms):
    write_record("set", record, np.sin(np.arange(200_000)), fs, ["ECG1"])
    shutil.copyfile(real(name) / f"{record}.atr", f"set/{record}.atr")
    assert set(load(name, "set", labels="rhythm").position_labels["rhythm"]) - {0} == rhythms


def test_a_challenge_recording_has_its_label_and_constrains_its_positions(real):
    folder = real("challenge-2017")
    dataset = load(
        "challenge-2017",
        folder,
        records=["A00001", "A00005"],
        cut="segment",
        targets=["challenge-2017", "beats", "rhythm"],
    )
    assert ([dataset.classes[label] for label in dataset.labels[[0, -1]]], dataset.names_patients) == (
        ["N", "A"],
        False,
    )
    assert (possible(dataset, "beats", 0), possible(dataset, "rhythm", -1)) == ({"none", "N"}, {"AF"})


@pytest.mark.slow
def test_other_challenge_records_are_scored_whole(cli):
    def write(folder, numbers):
        for number in numbers:
            write_record(f"{folder}/training", f"A{number:05}", np.sin(np.arange(2700) / number), 300, ["ECG"])
        Path(folder, "REFERENCE-v3.csv").write_text("".join(f"A{n:05},{'NAO~'[n % 7 % 4]}\n" for n in range(99)))

    write("own", range(1, 30))
    write("others", range(32, 60, 4))
    small = ["--set", "model.filters=[2]", "--set", "train.epochs=1", "--set", "train.batch_size=4"]
    assert (
        "3 test examples of challenge-2017 data, protocol: recording"
        in cli("train", "resnet-cinc2017", "--data", "own", *small).out
    )
    assert (
        "7 test examples of challenge-2017 data, protocol: external"
        in cli("evaluate", "runs/resnet-cinc2017", "--data", "others").out
    )


def test_a_range_names_records_by_their_numbers():
    assert chosen(["A1:A20:4", "B7"], ["A01", "A02", "A05", "A21", "B5", "B7"], "here") == ["A01", "A05", "B7"]


@pytest.mark.parametrize("name", [name for name, source in DATASETS.items() if source.download])
def test_each_set_that_can_be_downloaded_is_credited_in_the_manual(name):
    assert DATASETS[name].credit in (ROOT / "docs/data-sets.md").read_text("utf-8")


@pytest.mark.parametrize(("name", "target"), [("nsrdb", "beats"), ("nsrdb", "rhythm"), ("wfdb", "beats")])
def test_what_lies_outside_a_records_annotations_is_unknown(name, target):
    write_record("set", "a", np.sin(np.arange(12_000)), 100, ["ECG1"])
    wfdb.wrann("a", "atr", np.arange(3000, 8001, 100), ["N"] * 51, write_dir="set")
    known = np.flatnonzero(load(name, "set", labels=target).position_labels[target])
    assert (known[0], known[-1], len(known)) == (2980, 8019, 5040)


def test_chapman_gives_the_statements_that_its_codes_stand_for(real):
    dataset = load("chapman", real("chapman"), records=["JS00001"], cut="recording")
    (labels,) = dataset.example_labels["statements"]
    assert [name for name, given in zip(dataset.targets[0].classes, labels, strict=True) if given] == ["AFIB", "CRBBB"]
    assert (len(dataset.spec.leads), dataset.columns["age"][0], dataset.columns["sex"][0]) == (12, "85", "male")


def test_ptbxl_gives_every_statement_of_a_record_whatever_its_likelihood(real):
    dataset = load("ptbxl", real("ptbxl"), records=["1"], labels="statements", cut="recording")
    (labels,) = dataset.example_labels["statements"]
    assert {dataset.targets[0].classes[i] for i in np.flatnonzero(labels)} == {"NORM", "LVOLT", "SR"}
