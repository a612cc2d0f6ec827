"""Each beat as a point, so that beats which a reviewer would give the same label lie near each other."""

from typing import NamedTuple

import numpy as np

from ecgjax.io.corrections import CLASSES
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import windows_around
from ecgjax.reading.beats.features import onsets
from ecgjax.reading.beats.found import Beats
from ecgjax.signals.beat_timing import LOCAL_BEATS, LONG_BEATS, filled_intervals, running_quantile

# A beat's shape reaches from its P wave into its T wave. Each of its values is the mean of two of these samples.
_OFFSET_SECONDS = np.arange(-32, 44) / 128
_COMPONENTS, _FITTED_BEATS, _BEATS_AT_ONCE = 10, 2000, 4000
# These were chosen on validation records: the weights of shape, timing and log probabilities in a point; the weight
# of those log probabilities against an answer; and the least probability that any class is granted.
_SHAPE, _TIMING, _LOG_P, _TRUST, _LEAST_P = 0.6, np.array([2.5, 2, 1, 1]), 0.25, 0.8, 7e-4
# The weight of lying in a run. That counts from a change of rate of about 15% in two beats, and fully from 30%.
_IN_A_RUN, _SUDDEN_STEPS = 1.2, (0.6, 1.1)
# The detector gives no probability of F. A fusion beat is taken to be so likely, against the rarer of N and V.
_FUSION = 0.1
# A user's own annotation takes this part of a beat's probability, and the detector the rest.
_GIVEN = 0.97
# A sure N beat within this distance of the patient's usual beat gains this logit. Most beats of a recording are such,
# and one slip of a key must not relabel them all.
_USUAL_DISTANCE, _USUAL_LOGIT = 0.5, 15


class BeatPoints(NamedTuple):
    """`[beats, features]` in units of the kernel's width, and the `[beats, classes]` of logits before any answer."""

    points: np.ndarray
    logits: np.ndarray


def beat_points(recording: Recording, beats: Beats, labels: np.ndarray, are_given: bool) -> BeatPoints:
    """Describe each beat by its shape in all leads, its timing, and the detector's probabilities."""
    p, is_normal = _probabilities(beats, labels), labels == "N"
    if are_given:
        p = _GIVEN * (labels[:, None] == np.array(CLASSES)) + (1 - _GIVEN) * p
    rr = filled_intervals(beats.times, np.isfinite(beats.intervals))
    measured = np.hstack([_SHAPE * _shapes(recording, beats.samples), _TIMING * _timing(rr)])
    measured -= np.median(measured[is_normal] if is_normal.any() else measured, 0)
    measured = np.column_stack([measured, _IN_A_RUN * _in_a_run(rr)])
    log_p, is_usual = np.log(p + _LEAST_P), np.exp(-0.5 * np.square(measured / _USUAL_DISTANCE).sum(1))
    logits = _TRUST * log_p
    logits[:, 0] += _USUAL_LOGIT * is_usual * is_normal * p[:, 0] ** 8
    return BeatPoints(np.hstack([measured, _LOG_P * log_p[:, :-1]]).astype(np.float32), logits.astype(np.float32))


def _probabilities(beats: Beats, labels: np.ndarray) -> np.ndarray:
    """Give `[beats, classes]` of probabilities, with each beat's label swapped into the likeliest place."""
    p = beats.probabilities[:, 1:] / beats.probabilities[:, 1:].sum(1, keepdims=True)
    p = np.column_stack([p, _FUSION * np.minimum(p[:, 0], p[:, 2])])
    rows, likeliest, own = np.arange(len(p)), p.argmax(1), (labels[:, None] == np.array(CLASSES)).argmax(1)
    p[rows, likeliest], p[rows, own] = p[rows, own], p[rows, likeliest] + 1e-3
    return p


def _shapes(recording: Recording, samples: np.ndarray) -> np.ndarray:
    """The principal components of the waves, each lead in heights of its usual complex. Memory does not grow."""
    offsets = np.round(_OFFSET_SECONDS * recording.fs).astype(np.int64)
    fitted = _waves(recording.signal, samples[:: -(-len(samples) // _FITTED_BEATS)], offsets)
    heights = np.median(np.ptp(fitted, axis=2), 0)[:, None]

    def scaled(waves: np.ndarray) -> np.ndarray:
        # The inverse sine lets a small wave count beside the complex, and an artefact count little.
        return np.arcsinh(waves / np.where(heights > 0, heights, np.inf)).reshape(len(waves), -1) / np.sqrt(
            len(heights)
        )

    mean = (rows := scaled(fitted)).mean(0)
    components = np.linalg.eigh((rows - mean).T @ (rows - mean))[1][:, -_COMPONENTS:]
    groups = np.split(samples, range(_BEATS_AT_ONCE, len(samples), _BEATS_AT_ONCE))
    return np.concatenate([(scaled(_waves(recording.signal, some, offsets)) - mean) @ components for some in groups])


def _waves(signal: np.ndarray, samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Cut `[beats, leads, values]`, each less the line through the level of its start and that of its end."""
    x = np.nan_to_num(np.moveaxis(windows_around(signal, samples, offsets), 1, 2), copy=False).astype(np.float32)
    x = (x[..., ::2] + x[..., 1::2]) / 2
    third = x.shape[2] // 3
    first, last = (np.sort(part)[..., third // 2, None] for part in (x[..., :third], x[..., -third:]))
    return x - first - (last - first) * np.linspace(-0.25, 1.25, x.shape[2], dtype=np.float32)


def _timing(rr: np.ndarray) -> np.ndarray:
    """`[beats, 4]` of log ratios, between each beat's two intervals and those around it."""
    log = np.log(rr)
    before, after = log[:-1], log[1:]
    local, usual = running_quantile(before, 50, LOCAL_BEATS), running_quantile(before, 70, LONG_BEATS)
    ratios = before - local, before - usual, np.diff(before, prepend=before[0]), after - usual
    return np.column_stack(ratios).clip(-1, 1)


def _in_a_run(rr: np.ndarray) -> np.ndarray:
    """Score from 0 to 1 how suddenly each beat's rate began or ended. Deep in a long run, its intervals look usual."""
    steps = onsets(rr[:-1])[:, 1::2]
    return np.interp(steps.max(1), _SUDDEN_STEPS, (0, 1))
