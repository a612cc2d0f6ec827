"""Numbers that describe a whole example, for probes to find in a layer."""

import jax
import numpy as np

from ecgjax.analysis.feature_bank import wavelet_bands
from ecgjax.data.dataset import Dataset
from ecgjax.ops.features import FEATURES, temporal_features

BEAT_MEASUREMENTS = ("RR before", "RR after", "R amplitude", "QRS width")
# Standardising a window makes these the same for every example.
_FIXED = ("F1", "F3", "F5", "F6")


def quantities(data: Dataset, x: np.ndarray) -> dict[str, np.ndarray]:
    """Each quantity as `[examples, leads]` or `[examples, 1]`, of the examples and their inputs `x`."""
    features = np.asarray(temporal_features(x[..., : len(data.spec.leads)].swapaxes(1, 2)))
    result = {
        name: features[..., i] for i, name in enumerate(FEATURES) if not data.spec.standardize or name not in _FIXED
    }
    rr = data.extras.get("rr")
    if rr is not None and np.isfinite(rr).mean() > 0.5:
        rr = np.where(np.isnan(rr), np.nanmedian(rr), rr)
        result |= dict(zip(BEAT_MEASUREMENTS, (rr[:, :1], rr[:, 1:], *_qrs(data)), strict=True))
    # The higher moments and pauses have tails so long that a few examples would decide a score.
    clipped = {name: np.clip(v, *np.quantile(v, [0.01, 0.99], axis=0)) for name, v in result.items()}
    return {name: values for name, values in clipped.items() if values.std(0).all()}


def band_energies(data: Dataset, x: np.ndarray) -> np.ndarray:
    """`[examples, leads * bands]`: the logarithm of the energy in each wavelet band."""
    energy = jax.jit(lambda x: jax.lax.map(lambda one: (wavelet_bands(one.T) ** 2).mean(-1), x, batch_size=16))
    energies = np.asarray(energy(x[..., : len(data.spec.leads)])).reshape(len(x), -1)
    return np.log(energies + 1e-6 * energies.mean() + 1e-30)


def _qrs(data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The largest deflection in mV, and the seconds that hold the middle 90% of the complex's slope.

    The width is an estimate from the signal, not a cardiologist's measurement.
    """
    fs = data.spec.fs
    assert fs is not None
    reach, half = round(0.3 * fs), round(0.12 * fs)
    around = data.raw(np.arange(len(data)), -reach, 2 * reach + 1)[..., 0]
    qrs = (around - np.median(around, 1, keepdims=True))[:, reach - half : reach + half + 1]
    amplitude = np.take_along_axis(qrs, np.abs(qrs).argmax(1)[:, None], 1)
    step = max(1, round(0.008 * fs))
    energy = np.cumsum((qrs[:, step:] - qrs[:, :-step]) ** 2, 1)
    within = (energy > 0.05 * energy[:, -1:]) & (energy < 0.95 * energy[:, -1:])
    return amplitude, (within.sum(1, keepdims=True) + 1) / fs
