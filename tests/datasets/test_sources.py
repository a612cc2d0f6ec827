from pathlib import Path

import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import split_dataset
from ecgjax.datasets.simulated import simulate
from tests.kit import write_annotated, write_record


def load(config, path, **changes):
    return load_dataset(load_config(config, {f"data.{key}": value for key, value in changes.items()}, path).data)


def counts(dataset):
    return dict(zip(dataset.classes, np.bincount(dataset.labels).tolist(), strict=True))


def test_mitdb_gives_the_known_beats_and_takes_its_lead_by_name(real):
    import wfdb

    dataset = load("ferretti-deep", real("mitdb"))
    known = [74992, 8070, 7252, 7127, 7022, 2545, 982, 802, 472, 229, 150, 106, 83, 33, 16, 2]
    assert counts(dataset) == dict(zip("NLRV/AfF!jaEJQeS", known, strict=True))
    assert len(set(dataset.patients)) == 47
    row = np.flatnonzero(dataset.example_records == "114")[5:6]
    sample = dataset.index["sample"][row][0]
    window = wfdb.rdrecord(str(real("mitdb") / "114"), sample - 250, sample + 250).p_signal[:, 1]
    np.testing.assert_allclose(dataset.inputs(row).ravel(), (window - window.mean()) / window.std(), atol=1e-4)


def test_mitdb_gives_the_known_segments(real):
    assert counts(load("avanzato-m5", real("mitdb"))) == {"normal": 1043, "PVC": 630, "APB": 133}


def test_ptb_records_are_cut_into_padded_beats_between_zero_and_one(real):
    dataset = load("butt-cnn-lstm-ptb", real("ptbdb"), name="ptbdb", records=["patient001/s0010_re"])
    x = dataset.inputs(np.arange(len(dataset)))[..., 0]
    assert (x.shape[1], set(dataset.patients), counts(dataset)["healthy"]) == (187, {"patient001"}, 0)
    assert (x[:, 0] >= 0.9).all()


def test_a_users_records_may_have_any_rate_and_keep_their_own_sample_numbers():
    write_annotated("own", [0], fs=250, lead="ECG")
    write_annotated("own/more", [0], fs=500, lead="ecg")
    dataset = load("demo", "own", name="wfdb", fs=125, window=100)
    slow, fast = (dataset.select(dataset.example_records == name) for name in ("r0", "more/r0"))
    np.testing.assert_allclose(fast.index["sample"], 2 * slow.index["sample"], atol=1)
    assert np.corrcoef(*(part.inputs(np.arange(len(part))).ravel() for part in (slow, fast)))[0, 1] > 0.97


def test_padded_beats_keep_a_little_more_than_one_interval():
    dataset = load("butt-cnn-lstm-mitdb", None, name="simulated", records=["sim01"])
    length = np.median(dataset.extras["length"])
    assert length == pytest.approx(1.2 * 125 * np.nanmedian(dataset.extras["rr"]), rel=0.03)
    x = dataset.inputs(np.array([3]))[0, :, 0]
    assert x[dataset.extras["length"][3] - 1] > 0
    assert not x[dataset.extras["length"][3] :].any()


def test_windows_that_miss_samples_are_left_out():
    write_annotated("own", [0])
    signal = simulate(0, 40)[0].signal.copy()
    signal[3600:7200] = np.nan
    write_record("own", "r0", signal, 360, ["MLII"])
    samples = load("demo", "own", name="wfdb").index["sample"]
    assert len(samples) > 20
    assert not ((samples > 3600 - 180) & (samples < 7200 + 180)).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"records": ["r9"]}, "has no record r9"),
        ({"records": ["../own/r0"]}, "has no record"),
        ({"leads": ["V9"]}, "no lead V9. Its leads are MLII"),
        ({"leads": ["V9"], "fallback_leads": ["MLII"]}, "no lead V9"),
        ({"annotator": "qrs"}, r"has a \.qrs file"),
    ],
)
def test_an_unknown_record_or_lead_is_named(changes, message):
    with pytest.raises(EcgjaxError, match=message):
        load("demo", write_annotated("own"), name="wfdb", **changes)


def test_truncated_annotations_are_refused():
    path = write_annotated("own") / "r1.atr"
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(EcgjaxError, match=r"r1\.atr is truncated"):
        load("demo", "own", name="wfdb")


@pytest.mark.parametrize(
    ("config", "remedy"),
    [
        ("ferretti-deep", "ecgjax download mitdb"),
        ("butt-cnn-lstm-ptb", "Kaggle"),
        ("butt-cnn-lstm-falls", "authors"),
    ],
)
def test_missing_data_says_where_to_get_it(config, remedy):
    with pytest.raises(EcgjaxError, match=remedy):
        load(config, None)


@pytest.fixture
def ptbxl():
    codes = [["NORM"], ["IMI"], ["IMI", "NDT"], ["SR"], ["NDT"], ["NORM", "SR"], ["NORM"]]
    lines = ["ecg_id,patient_id,scp_codes,strat_fold,filename_lr"]
    for number, (found, fold) in enumerate(zip(codes, [1, 2, 3, 4, 9, 10, 1], strict=True), 1):
        lines.append(f'{number},{number}.0,"{dict.fromkeys(found, 100.0)}",{fold},records100/00000/{number:05}_lr')
        if number < 7:
            signal = np.sin(np.arange(1000))[:, None] * [1, 2]
            leads = ["I", "AVR"] if number % 2 else ["AVR", "I"]
            write_record("xl/records100/00000", f"{number:05}_lr", signal[:, :: 1 if number % 2 else -1], 100, leads)
    Path("xl/ptbxl_database.csv").write_text("\n".join(lines))
    Path("xl/scp_statements.csv").write_text(",diagnostic,diagnostic_class\nNORM,1,NORM\nIMI,1,MI\nNDT,1,STTC\nSR,,\n")
    return lambda labels: load("resnet-ptbxl", "xl", labels=labels, leads=["I", "aVR"], window=1000)


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("superclass", {"1": 0, "2": 1, "5": 2, "6": 0}),
        ("mi-norm", {"1": 0, "2": 1, "6": 0}),
        ("mi-rest", {"1": 0, "2": 1, "3": 1, "5": 0, "6": 0}),
    ],
)
def test_ptbxl_tasks(ptbxl, task, expected):
    dataset = ptbxl(task)
    assert dict(zip(dataset.example_records, dataset.labels, strict=True)) == expected


def test_ptbxl_comes_from_the_cache_until_a_record_changes_or_arrives(ptbxl):
    first = ptbxl("superclass")
    assert isinstance(first.signal.base, np.memmap)
    write_record("xl/records100/00000", "00001_lr", np.cos(np.arange(2000)).reshape(-1, 2), 100, ["I", "AVR"])
    assert ptbxl("superclass").fingerprint != first.fingerprint
    write_record("xl/records100/00000", "00007_lr", np.cos(np.arange(2000)).reshape(-1, 2), 100, ["I", "AVR"])
    assert len(ptbxl("superclass")) == len(first) + 1


def test_a_part_of_ptbxl_keeps_its_folds_and_says_what_is_left_out(ptbxl, caplog):
    caplog.set_level("INFO", "ecgjax")
    dataset = ptbxl("superclasses")
    assert "6 of 7 records; 1 are missing" in caplog.text
    assert "1 records with no diagnostic label" in caplog.text
    assert dataset.labels[2].tolist() == [0, 1, 1, 0, 0]
    np.testing.assert_allclose(dataset.inputs(np.arange(5)).max(1), [[1, 2]] * 5, atol=1e-3)
    split = split_dataset(dataset, load_config("resnet-ptbxl").data, 0)
    assert [list(dataset.example_records[rows]) for rows in vars(split).values()] == [
        ["1", "2", "3"],
        ["5"],
        ["6"],
    ]
