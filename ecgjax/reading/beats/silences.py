"""What a stretch without beats is: a pause, noise, or a ventricular rhythm whose complexes run into each other.

All places are in samples at the network's rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecgjax.datasets.dense_labels import ASYSTOLE_SECONDS
from ecgjax.reading.beats.first_stage import Proposals
from ecgjax.reading.episodes import Episode
from ecgjax.signals.beat_timing import windows_at
from ecgjax.signals.spans import NO_SPANS, between, lengths, merged, overlaps, spans, without

PAUSE_SECONDS, _LONGEST_CYCLE_SECONDS = 3, 2
# For `ASYSTOLE_SECONDS` after a beat that is this sure, the network can tell asystole from a lead that is off.
_SURE = 0.6
# A longer pause goes on for less than this without a sign that the patient is connected.
_UNPROVEN_SECONDS = 4
# A beat's own waves reach this far after it and before it.
_AFTER_SECONDS, _BEFORE_SECONDS = 0.6, 0.2
# P waves swing by less than this fraction of the complexes around.
_LOUD = 0.6


class Silences(NamedTuple):
    """The stretches without beats, each kind as `[spans, 2]`. `noise` includes the first stage's."""

    pauses: np.ndarray
    noise: np.ndarray
    ventricular: np.ndarray


def silences(proposals: Proposals, believed: np.ndarray) -> Silences:
    """Sort the stretches without beats. `believed` says which of the proposed beats are beats."""
    length, fs, centres = len(proposals.signal), proposals.fs, proposals.centres[believed]
    noise, masked = proposals.noise, proposals.masked
    empty = _empty(proposals, [masked], centres)
    is_ventricular = np.array(
        [(proposals.within("VT", *one) + proposals.within("VF", *one)).mean() > 0.5 for one in empty], bool
    )
    ventricular = empty[is_ventricular]
    if not len(centres):
        return Silences(NO_SPANS, noise, ventricular)
    noise = merged([noise, *(_loud_parts(proposals, centres, *one) for one in empty[~is_ventricular])])

    quiet = _empty(proposals, [masked, ventricular, noise], centres)
    sure = centres[proposals.outputs[believed, 0] > _SURE]
    after_a_beat = quiet[np.isin(quiet[:, 0], sure), :1] + np.array([0, ASYSTOLE_SECONDS * fs])
    # Anywhere else, only P waves or the same slight noise show that the patient is connected.
    connected = merged([after_a_beat, proposals.standstills])
    inner = _without_waves(quiet, centres, fs)
    unproven = without(inner, connected, length)
    long = lengths(unproven) >= _UNPROVEN_SECONDS * fs
    noise = merged([noise, unproven[long], inner[~overlaps(inner[:, 0], inner[:, 1], connected)]])
    # A silence that runs into noise before it has lasted as long as a pause is the start of that noise.
    brief = _empty(proposals, [masked, ventricular, noise], centres, _LONGEST_CYCLE_SECONDS)
    brief = brief[(lengths(brief) < PAUSE_SECONDS * fs) & np.isin(brief[:, 1], noise[:, 0])]
    noise = merged([noise, _without_waves(brief, centres, fs)])
    return Silences(_empty(proposals, [masked, ventricular, noise], centres), noise, ventricular)


def beatless_episodes(proposals: Proposals, silent: Silences) -> list[Episode]:
    """The pauses, the VF, and the VT whose complexes cannot be told apart."""
    fs, ventricular, within = proposals.fs, silent.ventricular, proposals.within
    is_vf = np.array([within("VF", *one).mean() > within("VT", *one).mean() for one in ventricular], bool)
    by_kind = {"VF": merged([proposals.vf, ventricular[is_vf]]), "VT": ventricular[~is_vf]}
    return [
        *(Episode(kind, a / fs, b / fs, within(kind, a, b).mean()) for kind in by_kind for a, b in by_kind[kind]),
        *(
            Episode("pause", a / fs, b / fs, 1 - within("activity", a + fs / 2, b - fs / 2).mean())
            for a, b in silent.pauses
        ),
    ]


def _empty(
    proposals: Proposals, taken: list[np.ndarray], centres: np.ndarray, seconds: float = PAUSE_SECONDS
) -> np.ndarray:
    """The stretches between beats and `taken` spans that last these `seconds` or more."""
    free = between(merged([*taken, np.column_stack([centres, centres])]), len(proposals.signal))
    return free[lengths(free) >= seconds * proposals.fs]


def _without_waves(stretches: np.ndarray, centres: np.ndarray, fs: float) -> np.ndarray:
    """The stretches without the waves of a beat at which they start or end."""
    return stretches + np.isin(stretches, centres) * np.array([_AFTER_SECONDS, -_BEFORE_SECONDS]) * fs


def _loud_parts(proposals: Proposals, centres: np.ndarray, start: float, stop: float) -> np.ndarray:
    """Where the signal swings as a beat would, so that one may have been missed."""
    size, nearest = round(0.2 * proposals.fs), np.searchsorted(centres, start)
    around = np.round(centres[max(0, nearest - 4) : nearest + 5]).astype(np.int64)
    height = np.median(np.ptp(windows_at(proposals.signal, around, np.arange(size) - size // 2), axis=1))
    first = round(start + _AFTER_SECONDS * proposals.fs)
    x = proposals.signal[first : round(stop - _BEFORE_SECONDS * proposals.fs)]
    swings = ndimage.maximum_filter1d(x, size) - ndimage.minimum_filter1d(x, size)
    loud = ndimage.maximum_filter1d(swings, round(proposals.fs)) > _LOUD * (height or 1)
    return first + merged([spans(loud)], apart=proposals.fs)
