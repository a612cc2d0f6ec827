import numpy as np
import pytest

import ecgjax
from ecgjax.config.sections import DataSettings
from ecgjax.data.loading import load_dataset
from ecgjax.io.ecg_likeness import ecg_likeness
from tests.io.exports import PULSE
from tests.io.forms import FS, T, X, text
from tests.kit import write_annotated, write_record

NOISE = np.random.default_rng(0).normal(size=len(T))
IMPOSTORS = {
    "pulse wave": PULSE + NOISE / 200,
    "trigger": 5.0 * (T % 0.8 < 0.02) + NOISE / 100,
    "breathing": np.sin(1.5 * T),
    "noise": NOISE,
    "muscle": NOISE * (0.1 + (np.sin(3 * T) > 0.5)),
    "heart rate": 70 + NOISE[(T / 0.8).astype(int)],
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_the_ecg_is_taken_from_behind_a_simulated_impostor(name):
    np.save("a.npy", np.c_[IMPOSTORS[name], X])
    assert ecgjax.predict("a.npy", fs=FS).summary["lead"] == "signal 2"


def test_real_ecgs_of_many_kinds_look_like_ecgs(real):
    recordings = [ecgjax.read_recording(real("mitdb") / name) for name in ("108", "109", "203", "207")]
    assert min(ecg_likeness(lead, FS) for recording in recordings for lead in recording.signal.T) > 0.3


def test_a_pulse_wave_alone_gets_a_warning():
    warnings = ecgjax.predict(ecgjax.Recording(np.float32(PULSE)[:, None], FS, ("A1",))).summary["warnings"]
    assert "Neither by its name nor by its signal is A1 an ECG. Check the file." in warnings


def test_a_column_headed_pulse_does_not_make_a_heart_rate_export(tmp_path):
    (tmp_path / "a.csv").write_text(text(["Pulse,Channel 2"], (f"{p},{x}" for p, x in zip(PULSE, X, strict=True))))
    assert ecgjax.predict("a.csv", fs=FS).summary["lead"] == "Channel 2"


def test_training_takes_the_ecg_too_where_no_lead_is_named():
    write_annotated("own", [0], seconds=10)
    write_record("own", "r0", np.c_[PULSE, X], FS, ["A1", "A2"])
    assert load_dataset(DataSettings(name="wfdb", path="own", window=64)).spec.leads == ("A2",)
