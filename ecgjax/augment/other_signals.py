"""Signals that are no ECG, but that a user may take for one. The network learns to call them noise."""

from collections.abc import Sequence

import numpy as np
import scipy

from ecgjax.augment.artefacts import NOISY, NOT_VF
from ecgjax.augment.excerpt import NO_BEAT, LabelledExcerpt, drift, log_uniform, qrs_height
from ecgjax.datasets.dense_labels import RHYTHM

_RECORDED_FRACTION = 0.45


def no_ecg(recorded: Sequence[np.ndarray], fs: float, rng: np.random.Generator) -> LabelledExcerpt:
    """Draw an excerpt that is no ECG: a `recorded` channel of pulse, pressure or breathing, or a simulated signal."""
    if recorded and rng.random() < _RECORDED_FRACTION:
        x, length = recorded[int(rng.integers(len(recorded)))], round(fs * log_uniform(rng, 10, 60))
        x = x[rng.integers(max(1, len(x) - length)) :][:length]
    else:
        length = round(fs * log_uniform(rng, 10, 40))
        x = [_breathing, _test_wave, _steps][rng.integers(3)](length, fs, rng)
        x = x + x.std() * log_uniform(rng, 0.0005, 0.15) * rng.standard_normal(length)
    labels = (np.full(len(x), bits, np.uint8) for bits in (NO_BEAT, NOT_VF & ~RHYTHM.bits("VT"), NOISY))
    return LabelledExcerpt((x / qrs_height(x, fs)).astype(np.float32), fs, *labels)


def _phase(length: int, fs: float, hertz: float, wavering: float, rng: np.random.Generator) -> np.ndarray:
    return 2 * np.pi * (rng.random() + np.cumsum(hertz * np.exp(wavering * drift(length, 2 * fs, rng))) / fs)


def _breathing(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Airflow or a belt: slow waves with flat tops, on which lies a ripple."""
    phase = _phase(length, fs, log_uniform(rng, 0.1, 1), rng.uniform(0, 0.2), rng)
    waves = np.tanh(log_uniform(rng, 0.3, 4) * (np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.random())))
    ripple = scipy.ndimage.gaussian_filter1d(rng.standard_normal(length), fs * log_uniform(rng, 0.01, 0.08))
    return waves / waves.std() + log_uniform(rng, 0.003, 0.2) * ripple / ripple.std()


def _test_wave(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """What a signal generator or a counter gives. A sine at the rate of ventricular flutter is left out."""
    phase, kind = _phase(length, fs, log_uniform(rng, 0.3, 8), 0, rng), rng.random()
    if kind < 0.6:
        return scipy.signal.sawtooth(phase, rng.choice([0, 1, 1, 0.5]))
    if kind < 0.8:
        return scipy.signal.square(phase, rng.uniform(0.25, 0.75))
    return np.sin(_phase(length, fs, rng.choice([log_uniform(rng, 0.3, 2), log_uniform(rng, 10, 40)]), 0, rng))


def _steps(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """An accelerometer on someone who walks or runs: the harmonics of a stride, which is two steps."""
    phase = _phase(length, fs, rng.uniform(0.6, 1.5), rng.uniform(0, 0.04), rng)
    harmonics = np.arange(1, 13)
    heights = rng.lognormal(0, 0.5, len(harmonics)) * (harmonics / 2) ** -rng.uniform(0.8, 2.5)
    heights[::2] *= rng.uniform(0, 0.3)
    waves = heights @ np.sin(harmonics[:, None] * phase + rng.uniform(0, 2 * np.pi, (len(harmonics), 1)))
    shaking = scipy.ndimage.gaussian_filter1d(rng.standard_normal(length), fs * 0.015)
    return waves / waves.std() * np.exp(0.1 * drift(length, fs, rng)) + rng.uniform(0, 0.4) * shaking / shaking.std()
