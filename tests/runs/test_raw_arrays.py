"""`run.probabilities` and `run.embeddings`, against what training and `predict` give for the same signal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.datasets.simulated import simulate
from ecgjax.signals.resampling import resample

FORMAT_1 = Path(__file__).parent / "format-1/architectures"


def recorded(run):
    table = pd.read_csv(run.path / "predictions.csv")
    return table, table.filter(like="p_").to_numpy()


def test_raw_beats_get_the_probabilities_of_training_at_any_rate_gain_and_length(trained):
    table, expected = recorded(trained)
    rows = table.index[(table["record"] == table["record"][0]) & table["sample"].between(400, 14_000)]
    signal = simulate(int(table["record"][0][3:]) - 1, 40)[0].signal[:, 0]
    centres = np.round(table["sample"][rows].to_numpy() / 3).astype(int)[:, None]
    windows = resample(signal, 360, 120)[centres + np.arange(-32, 32)]
    np.testing.assert_allclose(trained.probabilities(1000 * windows + 7), expected[rows], atol=1e-4)
    for half in (96, 150):
        at_360 = signal[3 * centres + np.arange(-half, half), None]
        np.testing.assert_allclose(trained.probabilities(at_360, fs=360), expected[rows], atol=0.03)


def test_embeddings_are_what_the_head_sees(trained):
    x, head = np.random.default_rng(0).normal(size=(5, 64, 1)), trained.variables["params"]["head"]
    logits = trained.embeddings(x) @ head["kernel"] + head["bias"]
    np.testing.assert_allclose(special.softmax(logits, 1), trained.probabilities(x), atol=1e-5)


def test_whole_recordings_of_any_length_get_the_probabilities_of_training(on_recordings):
    table, expected = recorded(on_recordings)
    for name, p in zip(table["record"], expected, strict=True):
        recording = ecgjax.read_recording(Path(on_recordings.config.data.path, name))
        np.testing.assert_allclose(on_recordings.probabilities(recording.signal[None], recording.fs)[0], p, atol=1e-5)


def test_the_rows_of_a_table_with_several_leads_and_labels():
    run = ecgjax.load_run(FORMAT_1 / "resnet-several-labels")
    table, expected = recorded(run)
    rows = table["record"].str.rpartition(":")[2].astype(int) - 1
    np.testing.assert_allclose(
        run.probabilities(np.load(FORMAT_1 / "several-labels.npz")["x"][rows]), expected, atol=1e-5
    )


def test_a_beat_in_context_is_the_one_in_the_middle_of_its_strip():
    recording, marks = simulate(1, 120)
    beats = {symbol: marks.samples[(marks.symbols == symbol) & (marks.samples > 4000)][0] for symbol in "NV"}
    strips = [recording.signal[beat - 3600 : beat + 3600] for beat in beats.values()]
    run = ecgjax.load_run("unseen-patients")
    assert [run.classes[i] for i in run.probabilities(strips, fs=360).argmax(1)] == ["N", "V"]


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros((2, 40)), "examples of 40 samples at 120 Hz, but this run takes 64"),
        (np.zeros((2, 64, 2)), r"must be \[examples, time, 1\]"),
        ([[1.0], [1.0, 2.0]], "examples of one length"),
    ],
)
def test_an_array_of_another_shape_is_refused(trained, x, message):
    with pytest.raises(EcgjaxError, match=message):
        trained.probabilities(x)
