"""Join what the networks say of each lead into one answer. A lead counts by how clean it is at that moment.

With a single lead, each function gives that lead's own values.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

# Below this probability of noise, one lead is as good as another.
_CLEAN = 0.03
# A lead is left out where its weight is less than this fraction of the best lead's.
_LEAST_WEIGHT = 0.1
# How far the joint log odds of V lie from the leads' mean towards the highest. A V beat may be narrow in some leads.
# Of the constants here, only this one was chosen on validation data.
_TOWARDS_V = 0.5
_SMALLEST = 1e-6


def lead_weights(noise: np.ndarray, dead: Sequence[np.ndarray], rate: float) -> np.ndarray:
    """Weight the leads at each position, by their probability of `noise` and their `dead` spans, to a sum of 1."""
    noise = ndimage.uniform_filter1d(noise, round(rate) | 1)
    weights = np.maximum(1 - noise, _SMALLEST) / (noise + _CLEAN)
    for own, spans in zip(weights, dead, strict=True):
        for start, stop in spans:
            own[start:stop] = _SMALLEST**2
    weights[weights < _LEAST_WEIGHT * weights.max(0)] = 0
    return weights / weights.sum(0)


def clearest_signal(signals: np.ndarray, weights: np.ndarray, step: int) -> np.ndarray:
    """Make one signal of `[leads, time]`: the first lead, or the cleanest where that is left out, at one height."""
    chosen = np.where(weights[0] > 0, 0, weights.argmax(0))
    if not chosen.any():
        return signals[0]
    heights = np.ones(len(signals), np.float32)
    for lead in np.unique(chosen):
        own = signals[lead, : len(chosen) * step : step]
        heights[lead] = np.quantile(np.abs(own[weights[lead, : len(own)] > 0]), 0.99) or 1
    rows = chosen.take(np.arange(signals.shape[1]) // step, mode="clip")
    return np.take_along_axis(signals, rows[None], 0)[0] / heights[rows]


def joint_beats(p: np.ndarray, weights: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Join the leads' `[leads, beats, 4]` probabilities of none, N, S and V into `[beats, 4]`.

    `seen` is how sure the first stage is that a lead shows each beat. One that hardly does has little say.
    """
    if len(p) == 1:
        return p[0]
    seen = np.minimum(seen, 1)
    there = np.average((1 - p[..., 0]) * np.minimum(4 * seen, 1), 0, weights * (seen + 0.5))
    weights, logs = weights * (seen + 0.01), _logs(p[..., 1:])
    mean, odds = _mean(logs, weights), logs[..., -1] - np.logaddexp(logs[..., 0], logs[..., 1])
    mean[:, -1] += _TOWARDS_V * ((odds - np.average(odds, 0, weights)) * weights / weights.max(0)).max(0)
    return np.column_stack([1 - there, there[:, None] * special.softmax(mean, -1)])


def joint_rhythms(p: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Join the leads' `[leads, beats, 4]` probabilities of other, AF, VT and VF into `[beats, 4]`."""
    return p[0] if len(p) == 1 else special.softmax(_mean(_logs(p), weights), -1)


def _logs(p: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(p / p.sum(-1, keepdims=True), _SMALLEST))


def _mean(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("lbc,lb->bc", logs, weights / weights.sum(0))
