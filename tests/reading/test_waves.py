"""The real records are among the validation splits of the shipped runs."""

import numpy as np
import pytest

import ecgjax
from ecgjax import Recording
from ecgjax.augment.offline import with_augmented_hours
from ecgjax.augment.waves import Lead, augmented
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import draw_split
from ecgjax.datasets.dense_labels import WAVES
from ecgjax.datasets.simulated import simulate
from ecgjax.evaluation.matching import match
from ecgjax.io.wfdb import read_all_annotations, read_annotations
from ecgjax.reading.waves import BOUNDS, bounds_of_beats
from ecgjax.signals.resampling import resample

NAN = np.nan


def delineate(x, fs):
    return ecgjax.delineate(Recording(np.float32(x)[:, None], fs, ("II",)))


def marked(real, lead):
    """The signal of one lead, and the seconds of its marked bounds."""
    header = real("ludb") / "data/7.hea"
    samples, symbols, _ = read_all_annotations(header, lead.lower(), 500)
    bounds = [samples[np.flatnonzero(symbols == symbol) + side] / 500 for symbol in "pNt" for side in (-1, 1)]
    return ecgjax.read_recording(header, lead=lead).signal[:, 0], dict(zip(BOUNDS, bounds, strict=True))


def test_each_beat_gets_its_own_waves_and_none_that_is_cut_or_far():
    waves = {
        "P": np.array([[0, 0.05], [0.6, 0.7], [0.8, 0.9], [1.5, 1.6]]),
        "QRS": np.array([[0.15, 0.25], [1, 1.1], [2, 2.1]]),
        "T": np.array([[1.15, 1.2], [1.25, 1.4], [2.3, 2.5]]),
    }
    expected = [[NAN, 0.05, 0.15, 0.25, NAN, NAN], [0.8, 0.9, 1, 1.1, 1.25, 1.4], [NAN, NAN, 2, 2.1, 2.3, NAN]]
    np.testing.assert_array_equal(bounds_of_beats(waves, np.array([0.2, 1.05, 2.05]), 2.5), expected)


def test_the_bounds_of_a_beat_are_in_order_where_its_waves_overlap():
    waves = {"P": np.array([[0.8, 1.05]]), "QRS": np.array([[1, 1.1]]), "T": np.array([[1.05, 1.4]])}
    assert bounds_of_beats(waves, np.array([1.05]), 2).tolist() == [[0.8, 1, 1, 1.1, 1.1, 1.4]]


@pytest.mark.parametrize(("lead", "fs", "gain"), [("II", 500, 1), ("II", 100, -1000), ("V5", 1000, 1), ("I", 257, 1)])
def test_the_bounds_are_the_cardiologists_in_any_lead_at_any_rate(real, lead, fs, gain):
    x, marks = marked(real, lead)
    table = delineate(gain * resample(x, 500, fs), fs)
    assert list(table) == ["sample", *BOUNDS]
    for name, true in marks.items():
        errors = np.abs(true[:, None] - table[name].dropna().to_numpy() / fs).min(1)
        assert (errors.max() < 0.07, np.median(errors) < 0.03) == (True, True), name


def test_a_window_of_one_beat_gives_its_waves(real):
    x, marks = marked(real, "II")
    start = round((marks["qrs_onset"][3] - 0.65) * 500)
    found = (delineate(x[start : start + 700], 500)[list(BOUNDS)] + start) / 500
    own = found.loc[(found["qrs_onset"] - marks["qrs_onset"][3]).abs().idxmin()]
    assert max(np.abs(marks[name] - own[name]).min(initial=1) for name in BOUNDS) < 0.05


def test_early_v_beats_are_wide_and_have_a_t_wave_and_no_p_wave(real):
    header = real("mitdb") / "116.hea"
    table, marks = (
        delineate(ecgjax.read_recording(header).signal[: 600 * 360, 0], 360),
        read_annotations(header, "atr", 360),
    )
    symbols = marks.symbols[match(table["sample"].to_numpy(), marks.samples, 54)]
    widths, there = (table["qrs_offset"] - table["qrs_onset"]) / 360, table.notna().groupby(symbols).mean()
    assert widths[symbols == "N"].median() < 0.11 < 0.13 < widths[symbols == "V"].median()
    assert there.loc["V", "p_onset"] < 0.1 < 0.9 < min(there.loc["N", "p_onset"], there.loc["V", "t_offset"])


def test_af_has_no_p_wave_and_no_pr_interval(real):
    recording = Recording(ecgjax.read_recording(real("mitdb") / "201").signal[: 60 * 360, :1], 360, ("MLII",))
    intervals = ecgjax.predict(recording).summary["intervals_ms"]
    assert (ecgjax.delineate(recording)["p_onset"].count(), intervals["pr"]) == (0, None)
    assert 70 < intervals["qrs"] < 130


def test_predict_gives_the_marked_intervals_on_its_page(real):
    x, marks = marked(real, "II")
    result = ecgjax.predict(Recording(x[:, None], 500, ("II",)), out="out")
    onsets, found = marks["qrs_onset"], result.summary["intervals_ms"]
    pr, qt = onsets[1:] - marks["p_onset"], marks["t_offset"] - onsets[:-1]
    seconds = {"pr": pr, "qrs": marks["qrs_offset"] - onsets, "qt": qt, "qtc": qt / np.sqrt(np.diff(onsets))}
    assert found == {name: pytest.approx(1000 * np.median(each), abs=20) for name, each in seconds.items()}
    assert f"{found['qtc']} ms" in result.report.read_text()


def test_no_bound_lies_in_a_gap_and_a_flat_line_has_no_row_and_no_interval():
    x = simulate(1, 30)[0].signal[:, 0].copy()
    x[3700:5000] = NAN
    table = delineate(x, 360)
    assert len(table) > 25
    assert not ((table > 3700) & (table < 5000)).any(axis=None)
    flat = Recording(np.zeros((3600, 1), np.float32), 360, ("II",))
    assert (len(ecgjax.delineate(flat)), set(ecgjax.predict(flat).summary["intervals_ms"].values())) == (0, {None})


@pytest.mark.parametrize("seed", range(20))
def test_labels_move_with_the_waves_that_are_altered(seed):
    """Only the complexes of this signal are tall and sharp."""
    kinds, sizes = ("none", "P", "none", "QRS", "none", "T"), (80, 24, 16, 24, 24, 40)
    heights = {"none": 0, "P": 0.02, "QRS": 1, "T": 0.02}
    beat = np.concatenate([heights[kind] * np.hanning(size) for kind, size in zip(kinds, sizes, strict=True)])
    lead = Lead(np.tile(beat, 10), np.tile(np.repeat([WAVES.bits(kind) for kind in kinds], sizes), 10).astype(np.uint8))
    silence = dict.fromkeys(("bw", "em", "ma"), np.zeros((1, 100), np.float32))
    x, labels = augmented(lead, 250, silence, np.random.default_rng(seed))
    assert len(x) == len(labels)
    assert labels[np.abs(x - np.median(x)).argmax()] == WAVES.bits("QRS")


def test_a_run_on_waves_is_given_altered_excerpts_of_its_training_records_alone(real):
    small = {"data.records": ["1", "2", "3", "7"], "data.test_records": ["1"], "data.validation_records": ["7"]}
    config = load_config("waves", small | {"data.sources": {}, "data.share": None}, real("ludb").parent)
    dataset = load_dataset(config.data)
    train = dataset.select(draw_split(dataset, config, None).train)
    more = with_augmented_hours(train, config.data, AugmentSettings(altered_hours=0.1), 0)
    assert len(more.signal) - len(train.signal) == pytest.approx(360 * 250, abs=20 * 250)
    assert set(more.records[more.index["record"]]) == {"2", "3"}


@pytest.mark.parametrize("pattern", ["NV", "NNV"], ids=["bigeminy", "trigeminy"])
def test_qtc_does_not_follow_the_pause_after_an_early_beat(pattern, monkeypatch):
    """The sinus interval is 0.8 s, and each V beat has a full compensatory pause."""
    symbols = np.array(list(pattern * 60)[:60])
    times = 0.5 + 0.8 * np.arange(60) - 0.3 * (symbols == "V")
    monkeypatch.setattr("ecgjax.datasets.simulated._rhythm", lambda *_: (times, symbols))
    intervals = ecgjax.predict(simulate(0, 49)[0]).summary["intervals_ms"]
    assert intervals["qtc"] == pytest.approx(intervals["qt"] / 0.8**0.5, abs=6)


def test_qtc_in_af_comes_with_a_warning(real):
    recording = Recording(ecgjax.read_recording(real("mitdb") / "201").signal[: 60 * 360, :1], 360, ("MLII",))
    summary = ecgjax.predict(recording).summary
    assert summary["intervals_ms"]["qtc"]
    assert any(warning.startswith("QTc is unreliable in AF") for warning in summary["warnings"])


def built(real, pr=None, qt=None, rr=1.0, without=""):
    """Twenty seconds of one patient's real waves, moved to known times. Returns them with the PR and the QT in ms."""
    x, marks = marked(real, "II")
    beat = {
        name: at[np.searchsorted(at, marks["qrs_onset"][2] - 0.3 * name.startswith("p"))] for name, at in marks.items()
    }
    qrs = beat["qrs_offset"] - beat["qrs_onset"]
    pr, qt = pr or beat["qrs_onset"] - beat["p_onset"], qt or beat["t_offset"] - beat["qrs_onset"]
    places = {"p": (-pr, -pr + min(0.1, 0.7 * pr)), "qrs": (0, qrs), "t": (qrs + 0.3 * (qt - qrs), qt)}
    t, signal = np.arange(10_000) / 500, np.random.default_rng(0).normal(0, 0.004, 10_000)
    for name in places.keys() - {without}:
        wave = x[round(500 * beat[f"{name}_onset"]) : round(500 * beat[f"{name}_offset"]) + 1]
        wave = wave - np.linspace(wave[0], wave[-1], len(wave))
        for onset in np.arange(0.5, 20, rr):
            signal += np.interp(t - onset, np.linspace(*places[name], len(wave)), wave, 0, 0)
    return signal, 1000 * pr, 1000 * qt


@pytest.mark.parametrize("leads", [("ECG",), ("I", "II")], ids=["by single beats", "by the median beat"])
@pytest.mark.parametrize(
    "case",
    [{"without": "p"}, {"without": "t"}, {"pr": 0.38}, {"pr": 0.11, "qt": 0.25, "rr": 0.36}, {"hum": 50}, {"hum": 60}],
    ids=str,
)
def test_an_absent_wave_gets_no_interval_and_an_unusual_one_the_right_one(real, case, leads):
    x, pr, qt = built(real, **{key: value for key, value in case.items() if key != "hum"})
    x += np.sin(2 * np.pi * case.get("hum", 0) * np.arange(len(x)) / 500)
    found = ecgjax.predict(Recording(np.float32([0.6 * x, x][-len(leads) :]).T, 500, leads)).summary["intervals_ms"]
    assert found["pr"] == (None if case.get("without") == "p" else pytest.approx(pr, abs=30))
    assert found["qt"] == (None if case.get("without") == "t" else pytest.approx(qt, abs=30))
