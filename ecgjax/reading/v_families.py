"""Sort V beats into families by the shape of their complexes. Each family is likely to be one focus."""

import numpy as np

from ecgjax.io.stored_signal import windows_around
from ecgjax.reading.result import Reading
from ecgjax.signals.spans import lengths, overlaps

NO_FAMILY = 0
_MOST_FAMILIES, _MOST_LEADS = 8, 3
# A family's shape is sought among so many beats, and all are then compared with it, so many at a time.
_SAMPLED_BEATS, _BEATS_AT_ONCE = 300, 5000
# A beat belongs to the likest shape, if their correlation is above this.
_ALIKE = 0.85
# In steps of 10 ms: a complex reaches so far from its peak, and two may have their peaks so far apart.
_STEP_SECONDS, _REACH, _SHIFT = 0.01, 14, 7
_MOST_LEFT_OUT = 0.02


def v_families(reading: Reading, is_v: np.ndarray) -> np.ndarray:
    """Number each V beat's family of shapes, from 1 for the largest. Other beats and odd shapes get `NO_FAMILY`."""
    found, families = reading.beats, np.full(len(is_v), NO_FAMILY)
    if not is_v.any():
        return families
    lost = np.array([lengths(spans).sum() for spans in found.left_out]) / len(reading.recording.signal)
    columns = np.flatnonzero(lost < _MOST_LEFT_OUT)[:_MOST_LEADS].tolist() or [int(lost.argmin())]
    is_v = is_v & ~np.any([overlaps(found.samples, found.samples + 1, found.left_out[i]) for i in columns], 0)
    if not len(rows := np.flatnonzero(is_v)):
        return families
    signal = reading.recording.signal[:, columns]

    def complexes(some: np.ndarray) -> np.ndarray:
        return _complexes(signal, reading.recording.fs, found.samples[some])

    shapes = _shapes(complexes(rows[:: -(-len(rows) // _SAMPLED_BEATS)]))
    likeness = np.concatenate(
        [(complexes(rows[i : i + _BEATS_AT_ONCE]) @ shapes.T).max(1) for i in range(0, len(rows), _BEATS_AT_ONCE)]
    )
    nearest, belongs = likeness.argmax(1), likeness.max(1) > _ALIKE
    ranks = np.argsort(np.argsort(-np.bincount(nearest[belongs], minlength=len(shapes)), kind="stable"))
    families[rows[belongs]] = 1 + ranks[nearest[belongs]]
    return families


def _complexes(signal: np.ndarray, fs: float, samples: np.ndarray) -> np.ndarray:
    """Cut complexes as `[beats, shifts, values]`, all leads side by side. A product of two is their correlation."""
    offsets = np.round(np.arange(-_REACH - _SHIFT, _REACH + _SHIFT + 1) * _STEP_SECONDS * fs).astype(np.int64)
    x = windows_around(signal, samples, offsets)
    x = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(x - x[:, [len(offsets) // 2]]), 2 * _REACH + 1, 1)
    x = (x - x.mean(-1, keepdims=True)).reshape(*x.shape[:2], -1)
    return x / (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-30)


def _shapes(complexes: np.ndarray) -> np.ndarray:
    """Find the families' shapes, one by one: each is the mean of the largest group of like beats that is left."""
    by_shift = complexes @ complexes[:, _SHIFT].T
    alike, left, shapes = by_shift.max(1) > _ALIKE, np.ones(len(complexes), bool), list[np.ndarray]()
    alike |= np.eye(len(alike), dtype=bool)
    while left.any() and len(shapes) < _MOST_FAMILIES:
        centre = (alike[left].sum(0) * left).argmax()
        members = np.flatnonzero(alike[:, centre] & left)
        if shapes and len(members) < max(2, len(complexes) / 100):
            break
        mean = complexes[members, by_shift[members, :, centre].argmax(1)].mean(0)
        shapes.append(mean / (np.linalg.norm(mean) + 1e-30))
        left &= ~alike[:, centre] & ((complexes @ shapes[-1]).max(1) <= _ALIKE)
    return np.array(shapes)
