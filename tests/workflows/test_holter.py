"""Heart-rate variability, patterns and families of V beats, and the table of hours."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import ecgjax
from ecgjax import Recording
from ecgjax.datasets.simulated import simulate
from ecgjax.io.wfdb import read_annotations
from ecgjax.reading import holter
from ecgjax.reading.holter import BeatTrain
from ecgjax.signals.spans import overlaps


def beats(classes, times=None, unseen=(), af=()):
    times = np.arange(len(classes), dtype=float) if times is None else np.asarray(times)
    rr = np.where(np.isin(np.arange(len(classes) - 1), unseen), np.nan, np.diff(times))
    return BeatTrain(times, np.array(list(classes)), rr, np.isin(np.arange(len(classes)), af))


@pytest.mark.parametrize(
    ("classes", "unseen", "expected"),
    [
        ("NNVVNNVVVNVV", (), (2, 0, 0)),
        ("NNVVNN", (2,), (0, 0, 0)),
        ("NNNVNVNVNNN", (), (0, 6, 0)),
        ("NNNVNVNNN", (), (0, 0, 0)),
        ("NNNVNVNVNNN", (4,), (0, 0, 0)),
        ("NNNVNVNVVNN", (), (1, 0, 0)),
        ("NNVNNVNSVNNVNNN", (), (0, 0, 12)),
        ("", (), (0, 0, 0)),
    ],
)
def test_patterns_as_worked_on_paper(classes, unseen, expected):
    assert tuple(beats(classes, unseen=unseen).patterns.values()) == expected


def test_only_intervals_between_sinus_beats_count_and_no_difference_reaches_across_another():
    rr = [0.8, 0.86, 0.5, 1.1, 1.0, 1.02, 4.0, 0.9, 0.7, 0.6, 0.9]
    found = beats("NNNVNNNNNNNN", np.cumsum([0, *rr]), (8,), (10, 11)).variability(0, 14)
    assert {name: value for name, value in found.items() if value is not None} == pytest.approx(
        {
            "sdnn_ms": np.std([800, 860, 1000, 1020, 900], ddof=1),
            "rmssd_ms": np.sqrt((60**2 + 20**2) / 2),
            "pnn50": 100 * 1 / 5,
            "nn_intervals": 5,
        }
    )


def test_real_bigeminy_and_trigeminy_hold_the_v_beats_that_the_cardiologists_put_in_them(real):
    """A training record, whose V beats have one shape."""
    header = real("mitdb") / "119.hea"
    marks, summary = read_annotations(header, "atr", 360), ecgjax.predict(header).summary
    annotated, v = beats(marks.symbols, marks.samples / 360), marks.samples[marks.symbols == "V"]
    theirs = marks.rhythms[np.searchsorted(marks.rhythm_starts, v, "right") - 1]
    for name, found in annotated.pattern_spans.items():
        assert (overlaps(v / 360, (v + 1) / 360, found) == (theirs == name[0].upper())).mean() > 0.95
    assert summary["patterns"] == pytest.approx(annotated.patterns, rel=0.03)
    assert summary["v_families"][0]["beats"] > 0.97 * summary["counts"]["V"]


def test_two_shapes_of_v_beats_are_two_families():
    recording, marks = simulate(1, 300)
    x, ventricular = recording.signal.copy(), marks.samples[marks.symbols == "V"]
    for beat in ventricular[1:-1:3]:
        own = x[beat - 50 : beat + 150, 0]
        own -= 2 * (own - own[0]) * signal.windows.tukey(200, 0.2)
    large, small = ecgjax.predict(Recording(x, 360, ("II",))).summary["v_families"]
    assert (large["beats"] + small["beats"], small["beats"]) == (len(ventricular), len(ventricular[1:-1:3]))
    assert np.abs(np.array(small["examples_s"])[:, None] - ventricular[1:-1:3] / 360).min(1).max() < 0.1


def test_the_hours_add_up_to_the_summary_and_are_on_the_page(monkeypatch, visit):
    monkeypatch.setattr(holter, "HOUR", 100)
    recording, _ = simulate(1, 350)
    recording.signal[90 * 360 : 210 * 360] = np.nan
    result = ecgjax.predict(recording, out="out")
    hours, summary = pd.read_csv("out/recording.hourly.csv"), result.summary
    assert hours["duration_s"].tolist() == [100, 100, 100, 50]
    assert hours["unreadable_s"].tolist() == [10, 100, 10, 0]
    assert hours["beats"].tolist() == np.histogram(result.table["time_s"], [0, 100, 200, 300, 400])[0].tolist()
    assert {name: hours[f"count_{name}"].sum() for name in summary["counts"]} == summary["counts"]
    assert hours["nn_intervals"].sum() == summary["hrv"]["nn_intervals"]
    assert hours.loc[1, ["heart_rate", "sdnn_ms"]].isna().all()
    page = visit(result.report)
    assert page.locator("#hours tr").count() == 5
    page.click("#hours tr:nth-child(4) button")
    page.wait_for_function("document.getElementById('time').value == '0:03:05'")
