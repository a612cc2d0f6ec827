"""Questions, corrections and given beats, through `predict`. The recordings are simulated unless a test says not."""

import pickle
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgjax
from benchmarks.built_rhythms import built, patients
from benchmarks.review import reviewed
from ecgjax import EcgjaxError, Recording
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.datasets.simulated import simulate
from ecgjax.io.wfdb import read_annotations
from ecgjax.reading import spreading
from tests.kit import contents, twelve_leads, write_annotated, write_record

RECORDING, MARKS = simulate(1, 200)


@pytest.fixture(scope="module")
def first():
    return ecgjax.predict(RECORDING)


def times_of(prediction, label):
    return prediction.table["time_s"][prediction.table["label"] == label].tolist()


def at(prediction, time, reach=0.15):
    """The label and the source of each beat near a time."""
    table = prediction.table
    return table[(table["time_s"] - time).abs() < reach][["label", "source"]].to_numpy().tolist()


def kinds(prediction):
    return [(one["kind"], round(one["start_s"], 2), round(one["end_s"], 2)) for one in prediction.summary["episodes"]]


def normal_run(prediction, beats):
    """The times of so many normal beats in a row."""
    start = "".join(prediction.table["label"]).index("N" * (beats + 2), 5) + 1
    return prediction.table["time_s"][start : start + beats].tolist()


def test_questions_are_distinct_unanswered_beats_and_asking_changes_nothing(first):
    table, asked = first.table.copy(), first.questions(8)
    assert (list(asked), asked["time_s"].nunique()) == (["time_s", "label", "similar"], 8)
    assert [at(first, time)[0][0] for time in asked["time_s"]] == list(asked["label"])
    later = first.corrected(dict(zip(asked["time_s"], asked["label"], strict=True)))
    assert len(rest := later.questions(10_000)) == len(table) - 8 == rest["time_s"].nunique()
    assert not set(rest["time_s"]) & set(asked["time_s"])
    assert (len(first.questions(0)), first.questions(8).equals(asked), first.table.equals(table)) == (0, True, True)


def test_answers_spread_to_beats_of_their_shape_alone_and_the_results_say_so(first):
    wide = times_of(first, "V")
    now = first.corrected(dict.fromkeys(wide[:4], "F"))
    assert times_of(now, "F") == wide
    assert (times_of(now, "N"), times_of(now, "S")) == (times_of(first, "N"), times_of(first, "S"))
    assert [at(now, time)[0][1] for time in wide] == ["answered"] * 4 + ["similar"] * (len(wide) - 4)
    assert (now.summary["review"]["answered"], now.summary["review"]["similar"]) == (4, len(wide) - 4)
    assert (now.summary["share"]["V"], now.summary["v_families"]) == (0, [])
    assert f"4 beats answered, {len(wide) - 4} similar beats relabelled" in now.finding
    pd.testing.assert_frame_equal(now.table.filter(like="p_"), first.table.filter(like="p_"))


@pytest.mark.parametrize("label", ["S", "V", "F"])
def test_one_slip_on_a_usual_beat_keeps_its_answer_and_moves_no_other(first, label):
    time = normal_run(first, 3)[1]
    now = first.corrected({time + 0.05: label})
    assert (at(now, time), (now.table["label"] != first.table["label"]).sum()) == ([[label, "answered"]], 1)
    again = now.corrected({time: "N"})
    assert (at(again, time), list(again.table["label"])) == ([["N", "answered"]], list(first.table["label"]))


def test_any_answers_are_kept_also_when_there_are_more_than_are_spread(first, monkeypatch):
    monkeypatch.setattr(spreading, "_MOST_ANSWERS", 64)
    labels = np.random.default_rng(0).choice(list("NSVF"), len(first.table))
    now = first.corrected({(20, 90): "AF"}).corrected(dict(zip(first.table["time_s"], labels, strict=True)))
    assert (list(now.table["label"]), set(now.table["source"]), len(now.questions())) == (list(labels), {"answered"}, 0)


def test_deleted_beats_leave_a_pause_and_an_added_beat_ends_it(first):
    before, *false, after = normal_run(first, 6)
    assert after - before > 3
    now = first.corrected(dict.fromkeys(false, "none"))
    assert (len(now.table), now.summary["review"]["deleted"]) == (len(first.table) - 4, 4)
    assert kinds(now) == [("pause", round(before, 2), round(after, 2))]
    added = now.corrected({(time := (false[1] + false[2]) / 2): "V"})
    assert (at(added, time), kinds(added), added.summary["review"]["added"]) == ([["V", "answered"]], [], 1)
    assert added.corrected({time: "none"}).table.equals(now.table)
    assert len(added.corrected({time: "none"}).corrected({time: "V"}).corrected({time: "S"}).table) == len(added.table)


def test_spans_of_noise_and_af_change_the_figures_and_the_later_one_counts(first):
    noisy = first.corrected({(10, 30): "noise"})
    assert noisy.summary["unreadable"] == [{"start_s": 10, "end_s": 30, "reason": "marked"}]
    assert not noisy.table["time_s"].between(10, 30).any()
    assert not noisy.questions(500)["time_s"].between(10, 30).any()
    assert (noisy.summary["longest_pause"]["duration_s"] < 3, kinds(noisy)) == (True, [])
    af = first.corrected({(50, 150): "AF"})
    assert (kinds(af), af.summary["af_burden"]) == ([("AF", 50, 150)], 0.5)
    assert af.summary["hrv"]["nn_intervals"] < 0.6 * first.summary["hrv"]["nn_intervals"]
    assert times_of(af, "S") == [time for time in times_of(first, "S") if not 50 < time < 150] != times_of(first, "S")
    assert kinds(af.corrected({(100, 120): "not AF"})) == [("AF", 50, 100), ("AF", 120, 150)]
    assert kinds(af.corrected({(0, 200): "not af"}).corrected({(1, 2): "af"})) == [("AF", 1, 2)]


def test_real_af_can_be_denied(real):
    recording = ecgjax.read_recording(real("mitdb") / "201.hea")
    found = ecgjax.predict(Recording(recording.signal[: 120 * 360], 360, recording.leads))
    assert kinds(found) == [("AF", 0, 120)]
    assert kinds(found.corrected({(30, 117): "not AF"})) == [("AF", 0, 30)]


def test_the_statements_of_a_resting_ecg_follow_its_answers():
    found = ecgjax.predict(twelve_leads())
    now = found.corrected({found.table["time_s"][4]: "V"})
    assert [{s["code"]: s["called"] for s in one.summary["statements"]}["PVC"] for one in (found, now)] == [False, True]
    assert found.corrected({(0, 10): "noise"}).summary["statements"] == []


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("250,N,", "line 3: 250 s is outside the recording of 200 s"),
        ("-1,N,", "line 3: -1 s is outside"),
        ("10,AF,900", "line 3: 900 s is outside"),
        ("soon,N,", "line 3: time_s is 'soon'"),
        (",N,", "line 3: time_s is ''"),
        ("5,PVC,", "line 3: the label is 'PVC'. Choose from N, S, V, F, none, noise, AF, not AF"),
        ("5,,", "line 3: the label is ''"),
        ("5,noise,", "line 3: noise is the label of a span"),
        ("5,AF,4", "line 3: AF is the label of a span"),
        ("5,V,9", "line 3: V is the label of one beat"),
        ("5,5,V,", "line 3: end_s is 'V'"),
        ("5,V,,x", "line 3 has a cell without a heading"),
        (f"{MARKS.samples[3:5].mean() / 360},none,", "line 3: there is no beat to delete"),
    ],
)
def test_a_row_that_cannot_be_applied_is_refused_by_its_line(first, row, cause):
    Path("c.csv").write_text(f"time_s,label,end_s\n1,AF,9\n{row}\n")
    with pytest.raises(EcgjaxError, match=f"c.csv, {cause}"):
        first.corrected("c.csv")


def test_a_spreadsheets_table_is_read_and_its_notes_are_kept_as_text(first, cli):
    header, time = write_record(".", "a", RECORDING.signal, 360, ["MLII"]), times_of(first, "V")[0]
    Path("c.csv").write_text(
        f"My review\r\n\r\nLabel;Time_s;note\r\nn;{time:.2f};=A1 ä\r\n".replace(".", ","), "cp1252"
    )
    for _ in range(2):
        assert cli("predict", header, "--corrections", "c.csv", "--out", "out").status == 0
        stored = pd.read_csv("out/a.corrections.csv")
        assert stored[["time_s", "label", "note"]].to_numpy().tolist() == [[round(time, 2), "N", "'=A1 ä"]]
    assert not Path("out/earlier").exists()


def test_corrections_outlive_another_predict_lead_and_model_and_reach_every_file(first, trained, caplog):
    header = write_record("in", "a", np.hstack([RECORDING.signal, -RECORDING.signal]), 360, ["MLII", "V1"])
    wide = times_of(first, "V")
    answers = dict.fromkeys(wide[:4], "F") | {(20.123456789, 60): "AF"}
    result, kept = ecgjax.predict(header, out="out", corrections=answers), contents("out")
    assert result.table.equals(ecgjax.predict(header).corrected(answers).table)
    assert result.table.equals(ecgjax.predict(header, corrections=result.corrections).table)
    marks = wfdb.rdann("out/a", "ecgjax")
    assert (marks.symbol.count("F"), "(AFIB" in marks.aux_note) == (len(wide), True)
    assert pd.read_csv("out/a.hourly.csv").loc[0, ["count_F", "count_V"]].tolist() == [len(wide), 0]
    assert "4 beats answered" in result.report.read_text()

    assert (ecgjax.predict(header, out="out").summary, contents("out")) == (result.summary, kept)
    assert ecgjax.predict("in", out="out").table.loc[0, ["count_F", "review_answered"]].tolist() == [len(wide), 4]
    assert ecgjax.predict(header, lead="V1", out="out").summary["review"]["answered"] == 4
    ecgjax.predict(header, run=trained, out="out")
    assert "a.corrections.csv is kept, but not applied" in caplog.text
    assert Path("out/a.corrections.csv").read_bytes() == kept[Path("a.corrections.csv")]
    more = ecgjax.predict(header, out="out", corrections={wide[0]: "V"})
    assert (at(more, wide[0]), len(pd.read_csv("out/a.corrections.csv"))) == ([["V", "answered"]], 6)


def test_a_cohort_labels_again_just_the_file_whose_corrections_have_changed(cli):
    write_annotated("in", range(2))
    cli("predict", "in", "--out", "out")
    Path("out/r1.corrections.csv").write_text("time_s,label,end_s\n5,noise,15\n")
    assert "1 of 2 files had their results already" in cli("predict", "in", "--out", "out").err
    assert list(pd.read_csv("out/summary.csv")["unreadable_s"]) == [0, 10]
    assert "2 of 2 files had their results already" in cli("predict", "in", "--out", "out").err
    assert "--corrections is for one file" in cli("predict", "in", "--corrections", "out/r1.corrections.csv").err


def test_a_namesake_in_a_cohort_finds_its_corrections_when_it_is_predicted_alone(cli):
    for patient in range(2):
        write_record(f"in/{patient}", "a", simulate(patient, 20)[0].signal, 360, ["MLII"])
    stem = ecgjax.predict("in", out="out").table["results"][1]
    Path(f"out/{stem}.corrections.csv").write_text("time_s,label,end_s\n5,noise,15\n")
    assert ecgjax.predict("in/1/a.hea", out="out").summary["unreadable_s"] == 10
    assert "1 span marked" in cli("predict", "in/1/a.hea", "--out", "out").out
    assert ecgjax.predict("in/0/a.hea", out="out").summary["unreadable_s"] == 0


def test_corrections_of_another_signal_are_refused_and_wait_for_their_own(first, caplog):
    other = simulate(2, 200)[0]
    mine = ecgjax.predict(RECORDING, out="out", corrections={(5, 15): "noise"})
    with pytest.raises(EcgjaxError, match=r"recording.corrections.csv, line 2 was made for another signal"):
        ecgjax.predict(other, corrections="out/recording.corrections.csv")
    assert ecgjax.predict(other, out="out").summary["review"]["corrections"] == 0
    assert "was made for another signal, and is not applied" in caplog.text
    ecgjax.predict(other, out="out", corrections={(5, 35): "noise"})
    assert ecgjax.predict(RECORDING, out="out").summary == mine.summary
    assert ecgjax.predict(other, out="out").summary["unreadable_s"] == 30


def test_a_stored_deletion_holds_for_a_model_that_never_finds_that_beat(first):
    stored = first.corrected({(5, 6): "AF"}).corrections.assign(
        time_s=MARKS.samples[3:5].mean() / 360, label="none", end_s=None
    )
    assert first.corrected(stored).table.equals(first.table)


def test_a_refused_correction_changes_no_file():
    ecgjax.predict(RECORDING, out="out", corrections={(5, 15): "noise"})
    before = contents("out")
    with pytest.raises(EcgjaxError, match="row 2: 999 s is outside"):
        ecgjax.predict(RECORDING, out="out", corrections={7: "V", 999: "V"})
    assert contents("out") == before


def test_what_cannot_be_reviewed_says_why(first, trained):
    with pytest.raises(EcgjaxError, match="is a classifier"):
        ecgjax.predict(RECORDING, run=trained).questions()
    copy = pickle.loads(pickle.dumps(first))
    assert copy.table.equals(first.table)
    with pytest.raises(EcgjaxError, match="has no signal"):
        copy.corrected({1: "N"})
    flat = ecgjax.predict(Recording(np.zeros((3600, 1)), 360, ("a",)))
    assert (len(flat.questions()), at(flat.corrected({5: "N"}), 5)) == (0, [["N", "answered"]])


def test_given_beats_decide_all_figures(first):
    times = 1 + np.cumsum([0.8] * 20 + [0.4] * 5 + [4] + [0.8] * 10 + [0.4] * 10 + [0.8] * 20)
    labels = ["L"] * 20 + ["V"] * 5 + ["N"] * 11 + ["A"] * 10 + ["N"] * 19 + ["/"]
    result = ecgjax.predict(RECORDING, annotations=pd.DataFrame({"time_s": times, "label": labels})[::-1], out="out")
    assert result.summary["counts"] == {"N": 50, "S": 10, "V": 5, "F": 0, "Q": 1}
    assert (set(result.table["source"]), list(result.table["time_s"])) == ({"given"}, pytest.approx(times))
    assert kinds(result) == [("VT", 17.4, 19), ("pause", 19, 23), ("SVT", 31.4, 35)]
    assert result.summary["unreadable"] == [
        {"start_s": pytest.approx(51.5, abs=0.01), "end_s": 200, "reason": "not annotated"}
    ]
    assert "66 beats given" in result.report.read_text()
    assert at(result.corrected({18.2: "N"}), 18.2) == [["N", "answered"]]
    assert [kind for kind, *_ in kinds(result.corrected({18.2: "N"}))] == ["pause", "SVT"]


def test_our_own_annotation_file_gives_the_same_results_again(first):
    header = write_record(".", "a", RECORDING.signal, 360, ["MLII"])
    answers = {(20, 60): "AF", (80, 100): "noise", times_of(first, "V")[0]: "F"}
    ours, again = ecgjax.predict(header, out=".", corrections=answers), ecgjax.predict(header, annotations="ecgjax")
    for key in ("counts", "episodes", "unreadable", "hrv", "heart_rate"):
        assert again.summary[key] == ours.summary[key], key


def test_real_annotations_give_their_own_beats_and_rhythms_and_no_false_pause(real, cli):
    header = real("mitdb") / "207.hea"
    assert cli("predict", header, "--annotations", "atr", "--out", "out").status == 0
    marks, table = wfdb.rdann(str(header.with_suffix("")), "atr"), pd.read_csv("out/207.beats.csv")
    assert list(table["sample"]) == [
        s for s, symbol in zip(marks.sample, marks.symbol, strict=True) if symbol in "LRAVE"
    ]
    hour = pd.read_csv("out/207.hourly.csv").iloc[0]
    assert (hour["count_V"], hour["AF_s"], hour["pause_s"]) == (210, 0, 0)
    assert hour["VF_s"] == pytest.approx(143, abs=2)  # the database's directory gives 2:24 of flutter


@pytest.mark.parametrize(
    ("annotations", "cause"),
    [
        ("qrs", "r0.qrs does not exist"),
        ({1.0: "N", 2.0: "Z"}, "row 2: the label is 'Z'"),
        ({1.0: "N", 50: "N"}, "row 2: 50 s is outside"),
        ({1.0: "N", 1.0001: "V"}, "row 2: an earlier row has a beat"),
        (pd.DataFrame({"t": [1]}), "must have one column time_s and one label"),
        (3, "must be a file, a data frame or a dictionary"),
    ],
)
def test_bad_annotations_are_refused(annotations, cause):
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.predict(write_annotated("in", [0]) / "r0.hea", annotations=annotations)


def test_twenty_questions_mend_a_real_record_better_than_twenty_beats_at_random(real):
    """A validation record, in which the detector misses S beats."""
    header = real("svdb") / "823.hea"
    record = LabelledRecord("823", "823", ecgjax.read_recording(header), read_annotations(header, "atr", 128))
    first = ecgjax.predict(record.recording)
    counts = np.array([reviewed(first, record, random, 0, np.random.default_rng(0)) for random in (False, True)])
    asked, drawn = (counts[..., 1] + counts[..., 2] - 2 * counts[..., 0]).sum(-1)
    assert asked[5] < min(0.8 * asked[0], drawn[5])


def test_five_answers_mend_a_sustained_atrial_run_that_the_detector_calls_normal(real):
    """The run is simulated, from the real waves of a LUDB patient."""
    recording, times, classes = built("atrial tachycardia", next(islice(patients(real("ludb")), 8, None)), 4)
    now = ecgjax.predict(recording)
    assert now.summary["counts"]["S"] < (classes == "S").sum() / 2
    for _ in range(5):
        time = now.questions()["time_s"][0]
        now = now.corrected({time: classes[np.abs(times - time).argmin()]})
    assert (list(now.table["label"]), {kind for kind, *_ in kinds(now)}) == (list(classes), {"SVT"})


@pytest.mark.slow
def test_a_folder_of_reviewed_recordings_fine_tunes_the_detector(cli):
    Path("in").mkdir()
    for patient in range(5):
        recording, marks = simulate(patient, 80)
        np.savez(f"in/{patient}.npz", ecg=recording.signal, fs=360, unit="mV")
        answers = {marks.samples[9] / 360: "V", (30, 40): "noise"} if patient else None
        ecgjax.predict(f"in/{patient}.npz", out="results", corrections=answers)
    Path("tuned.toml").write_text('[data]\nname = "reviewed"\n[train]\nstart_from = "raw-signal"\n')
    quick = {
        "train.epochs": 1,
        "augment.altered_hours": 0.1,
        "second_stage.altered_hours": 0.1,
        "second_stage.epochs": 1,
    }
    run = ecgjax.train("tuned.toml", data="results", out="tuned", overrides=quick)
    scores = ecgjax.evaluate(run, raw=True)
    assert set(scores["records"]) < {"1", "2", "3", "4"}
    assert scores["total"]["beats"]["sensitivity"] > 0.95
    again = ecgjax.predict("in/1.npz", run=run, out="results").summary
    assert (again["review"]["answered"], again["unreadable_s"]) == (1, 10)
    with Path("results/2.corrections.csv").open("a") as file:
        file.write("50,AF,60\n")
    with pytest.raises(EcgjaxError, match="is older than its corrections"):
        ecgjax.train("tuned.toml", data="results", out="stale", overrides=quick)


@pytest.mark.parametrize("seed", range(6))
def test_any_corrections_of_a_broken_recording_give_results_that_agree_with_them(seed):
    rng, x = np.random.default_rng(seed), RECORDING.signal[: [70, 8][seed % 2] * 360].copy()
    x[len(x) // 2 : len(x) // 2 + 500] = np.nan
    recording, seconds = Recording(x, 360, ("II",)), len(x) / 360
    now, answered = ecgjax.predict(recording), {}
    for _ in range(25):
        label, (start, stop) = (
            rng.choice([*"NSVF", "none", "noise", "AF", "not AF"]),
            np.sort(rng.uniform(0, seconds, 2)),
        )
        time = rng.choice([*now.table["time_s"], start, 0, seconds])
        try:
            now = now.corrected({(start, stop) if label in ("noise", "AF", "not AF") else time: label})
        except EcgjaxError as error:
            assert "no beat" in str(error)
            continue
        if label in ("N", "S", "V", "F", "none"):
            answered = {t: own for t, own in answered.items() if abs(t - time) > 0.31} | {time: label}
        assert all([own, "answered"] in at(now, t, 0.154) for t, own in answered.items() if own != "none")
        assert (np.diff(now.table["sample"]) > 0).all()
        for kind in ("AF", "pause"):
            assert (np.diff(np.ravel([span for own, *span in kinds(now) if own == kind])) >= 0).all()
        assert set(now.questions(3)["time_s"]) <= set(now.table["time_s"][now.table["source"] != "answered"])
    assert ecgjax.predict(recording, corrections=now.corrections, out="out").table.equals(now.table)
