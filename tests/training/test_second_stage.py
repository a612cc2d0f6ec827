"""A tiny run of both stages, on simulated patients and made-up noise."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.augment.recordings import augmented_recordings
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.datasets.beat_classes import aami_class
from ecgjax.datasets.dense_labels import BEATS, NOISE, RHYTHM
from ecgjax.datasets.simulated import simulate
from ecgjax.evaluation.matching import match
from ecgjax.reading.beats.loading import detector_of
from tests.kit import flags, write_annotated, write_record

pytestmark = pytest.mark.slow

DATA = {"name": "wfdb", "targets": ["beats", "rhythm", "noise"], "cut": "strip", "fs": 128, "window": 512}
DATA |= {"split": "patient", "test_records": ["r0"], "validation_records": ["r1", "r3"]}
DATA |= {"sources": {"nstdb": {"share": 0.05}}}
TWO_STAGES = {
    "data": DATA,
    "model": {"name": "dilated-unet", "fine_filters": 8, "coarse_filters": 8, "dilations": [1]},
    "train": {"epochs": 2, "batch_size": 8, "learning_rate": 0.02},
    "augment": {"altered_hours": 0.5},
    "second_stage": {"altered_hours": 0.2, "filters": 8, "epochs": 4, "batch_size": 4, "learning_rate": 0.02},
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    for kind in ("bw", "em", "ma"):
        write_record(folder / "nstdb", kind, rng.normal(size=(40_000, 2)), 360, ["noise1", "noise2"])
    return write_annotated(folder / "own", range(8), seconds=90)


@pytest.fixture(scope="module")
def run(data):
    return ecgjax.train("demo", data=data, out=data.parent / "run", overrides=TWO_STAGES)


def test_a_run_of_two_stages_finds_and_labels_beats_itself(run):
    recording, marks = simulate(9, 60)
    table = ecgjax.predict(recording, run=run).table
    partners = match(marks.samples, table["sample"].to_numpy(), 54)
    right = (partners >= 0) & (table["label"].to_numpy()[partners] == list(map(aami_class, marks.symbols)))
    assert right.mean() > 0.85


def test_folds_of_a_detector_score_each_record_but_the_test_ones_once_from_raw_signal(run, cli):
    status, out, _ = cli(
        "crossval", run.path / "config.toml", "--folds", 2, "--out", "folds", "--set", "data.sources={}"
    )
    raw = json.loads(Path("folds/crossval.json").read_text())["raw"]["wfdb"]
    assert (status, sorted(raw["records"])) == (0, [f"r{number}" for number in range(1, 8)])
    alone = ecgjax.evaluate("folds/fold-2", raw=True)["records"]
    assert {name: raw["records"][name]["V"] for name in alone} == {name: alone[name]["V"] for name in alone}
    assert f"F1 of V: {raw['f1']['V']:.2f} (95% over patients: {raw['intervals']['V']['f1'][0]:.2f} to" in out


def test_an_unfinished_second_stage_is_refused_and_resumes_to_the_same_model(run):
    shutil.copytree(run.path, "copy", ignore=shutil.ignore_patterns("second-stage"))
    with pytest.raises(EcgjaxError, match="has not finished its second stage"):
        ecgjax.predict(simulate(9, 10)[0], run="copy")
    assert detector_of(ecgjax.train("copy/config.toml", out="copy", resume=True)).digest == detector_of(run).digest


@pytest.mark.parametrize("beats", [None, [], {"weights": [1], "biases": [0] * 4}, {"weights": [1, 1], "biases": "x"}])
def test_a_damaged_calibration_is_named(run, beats):
    path = Path(shutil.copytree(run.path, "copy"), "second-stage/calibration.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"beats": beats}))
    with pytest.raises(EcgjaxError, match=r"calibration\.json is damaged"):
        ecgjax.predict(simulate(9, 10)[0], run="copy")


def test_altered_recordings_come_from_training_records_and_their_marks_lie_on_the_beats(data):
    settings = load_config("demo", TWO_STAGES, data).data
    dataset = load_dataset(settings)
    train = dataset.select(np.flatnonzero(np.isin(dataset.example_records, ["r4", "r6"])))
    excerpts = list(augmented_recordings(train, settings, 5, [0]))
    assert {excerpt.records[0] for excerpt in excerpts} == {"r4", "r6"}
    beats, rhythm, noise = (np.concatenate([e.position_labels[name] for e in excerpts]) for name in DATA["targets"])
    slopes = np.concatenate([np.abs(np.gradient(excerpt.signal[:, 0])) for excerpt in excerpts])
    on_beats, elsewhere = (np.median(slopes[beats == BEATS.bits(name)]) for name in ("N", "none"))
    assert on_beats > 2.5 * elsewhere
    assert ((rhythm == RHYTHM.bits("AF")).any(), (noise == NOISE.bits("noise")).any()) == (True, True)
    assert not ((rhythm == RHYTHM.bits("AF")) & (beats == BEATS.bits("S"))).mean() > 1e-4


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"data.cut": "segment"}, 'needs data.cut = "strip"'),
        ({"data.targets": ["beats"]}, "needs data.targets"),
        ({"data.fs": 50}, "a data.fs of 100 or more"),
        ({"train.target_weights": {"beat": 2}}, "target_weights must be one of beats"),
        ({"data.validation_records": ["r9"]}, "validation_records: the wfdb data has no record r9"),
        ({"data.validation_records": [], "data.validation_fraction": 0}, "calibrated on the validation split"),
    ],
)
def test_a_config_that_cannot_give_two_stages_is_refused_before_anything_is_written(data, change, expected):
    with pytest.raises(EcgjaxError, match=expected):
        ecgjax.train("demo", data=data, out="run", overrides=TWO_STAGES | change)
    assert not Path("run").exists()


def test_a_folder_of_annotated_records_alone_fine_tunes_the_shipped_detector(cli):
    """Its annotators call every early atrial beat normal. No recorded noise is at hand."""
    folder = write_annotated("own", range(5), seconds=120, lead="ECG1")
    for patient in range(5):
        marks = simulate(patient, 120)[1]
        wfdb.wrann(f"r{patient}", "atr", marks.samples, list(np.char.replace(marks.symbols, "A", "N")), write_dir="own")
    Path("tuned.toml").write_text('[data]\nname = "wfdb"\n[train]\nstart_from = "raw-signal"\n')
    few = {"augment.altered_hours": 0.2, "second_stage.altered_hours": 0, "second_stage.epochs": 60}
    status, _, err = cli("train", "tuned.toml", "--data", folder, "--out", "tuned", *flags(few))
    assert (status, "head is new" in err, "warning" in err) == (0, False, False)

    recording, marks = simulate(9, 120)
    recording.signal[: 20 * 360, 0] = np.random.default_rng(0).normal(0, 1, 20 * 360)
    shipped, tuned = (ecgjax.predict(recording, run=run, out=f"by-{run}") for run in (None, "tuned"))
    assert sorted(path.name for path in Path("by-tuned").iterdir()) == sorted(p.name for p in Path("by-None").iterdir())
    assert tuned.table["sample"].tolist() == shipped.table["sample"].tolist()
    assert tuned.summary["unreadable_s"] == pytest.approx(20, abs=1)
    assert tuned.summary["counts"]["V"] == shipped.summary["counts"]["V"] > 0
    assert tuned.table["p_S"].sum() < 0.7 * shipped.table["p_S"].sum()


def test_a_run_on_one_of_the_detectors_targets_keeps_that_part_of_its_head(data):
    settings = {key: DATA[key] for key in ("name", "cut", "fs", "window", "split")} | {"labels": "beats"}
    still = {"start_from": "raw-signal", "epochs": 1, "learning_rate": 1e-12, "batch_size": 8}
    changes = {"data": settings, "model": {"name": "dilated-unet"}, "train": still, "augment": {}}
    heads = [
        run.variables["params"]["head"]["kernel"]
        for run in (ecgjax.train("demo", data=data, out="run", overrides=changes), ecgjax.load_run("raw-signal"))
    ]
    np.testing.assert_allclose(heads[0], heads[1][:, :4], atol=1e-6)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_finished_run_trains_no_further_if_augmentation_now_gives_other_examples(run, monkeypatch, factor):
    def others(train, data, hours, *rest):
        return augmented_recordings(train, data, factor * hours, *rest)

    monkeypatch.setattr("ecgjax.augment.offline.augmented_recordings", others)
    shutil.copytree(run.path, "copy")
    assert detector_of(ecgjax.train("copy/config.toml", out="copy", resume=True)).digest == detector_of(run).digest
