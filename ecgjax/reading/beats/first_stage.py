"""The first stage: beats, noise and ventricular fibrillation, from the network's probabilities at each position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ecgjax.data.dataset import InputSpec
from ecgjax.reading.beats.fusion import clearest_signal, lead_weights
from ecgjax.reading.beats.standstill import standstills
from ecgjax.reading.scanning import WindowModel, samples_per_position, scan
from ecgjax.signals.beat_timing import centres_of_energy, correlations, windows_at
from ecgjax.signals.filters import MONITORING_BAND, bandpass
from ecgjax.signals.spans import NO_SPANS, common, covered, lengths, merged, overlaps, spans, without

# Of a window of 16 s, the first and last 1.5 s only give context.
MARGIN = 3 / 32
# The network's outputs, as `SIGNAL_TARGETS` orders them.
_NO_BEAT, _CLASSES, _RHYTHMS, _VT, _VF, _NOISE = 0, slice(1, 4), slice(4, 8), 6, 7, 9
# A beat is marked over three positions. Where the network doubts its place, it spreads the mark further.
_MARK = np.array([0.5, 1, 1, 1, 0.5], np.float32) / 3
_REFRACTORY_SECONDS = 0.18
# These were chosen on validation data.
_BEAT_LEVEL = 0.25
# A span lasts while its probability is above the first level, and must somewhere pass the second.
_NOISE_LEVELS, _VF_LEVELS = (0.5, 0.7), (0.08, 0.35)
_SHORTEST_VF_SECONDS = 3
# So many beats in a row, each this well correlated with the next, are no noise.
_ALIKE_BEATS, _ALIKE, _MOST_NOISE_IF_ALIKE = 6, 0.8, 0.3


@dataclass(frozen=True, eq=False)
class Proposals:
    """A signal at the network's rate `fs`, without its baseline. All places are in its samples.

    A beat's `centre` may lie between two. `outputs` has what the network says at each beat: how sure it is that there
    is one, the probabilities of N, S and V, those of the four rhythms, and that of noise.
    """

    signal: np.ndarray
    fs: float
    centres: np.ndarray
    outputs: np.ndarray
    noise: np.ndarray
    vf: np.ndarray
    # The spans in which no beat can be told: the two above, and those that had no signal.
    masked: np.ndarray
    # The spans in which the ventricles stand still while the patient is seen to be connected.
    standstills: np.ndarray
    # For every `step` samples: how likely "VT" and "VF" are, and "activity", which is a beat or noise.
    along: dict[str, np.ndarray]
    step: int

    @property
    def known_intervals(self) -> np.ndarray:
        """Say for each beat but the last whether the signal is readable until the next."""
        return ~overlaps(self.centres[:-1], self.centres[1:], self.masked)

    @property
    def probabilities(self) -> np.ndarray:
        """Each beat's probabilities as `[beats, 8]`: of none, N, S and V, and then of the four rhythms."""
        there = np.minimum(self.outputs[:, :1], 1)
        return np.column_stack([1 - there, there * self.outputs[:, _CLASSES], self.outputs[:, _RHYTHMS]])

    @property
    def noise_probabilities(self) -> np.ndarray:
        return self.outputs[:, -1]

    def within(self, name: str, start: float, stop: float) -> np.ndarray:
        return self.along[name][int(start // self.step) : int(stop // self.step) + 1]


class OneLead(NamedTuple):
    """The proposed beats as one lead shows them: those `rows` at which it is not left out, each with its weight."""

    proposals: Proposals
    rows: np.ndarray
    weights: np.ndarray
    # How sure the network is that there is a beat, by this lead alone.
    seen: np.ndarray
    left_out: np.ndarray


class AllLeads(NamedTuple):
    joint: Proposals
    leads: list[OneLead]


def propose_beats(
    signals: Sequence[np.ndarray], dead: Sequence[Sequence[np.ndarray]], spec: InputSpec, network: WindowModel
) -> list[AllLeads]:
    """Propose the beats of each `[leads, time]` at the network's rate. Each lead's `dead` spans were bridged."""
    assert spec.fs is not None
    scans = iter(scan([x[:, None] for leads in signals for x in leads], spec, network, MARGIN))
    return [
        _all_leads(leads, spec.fs, np.stack([next(scans) for _ in leads]), gaps)
        for leads, gaps in zip(signals, dead, strict=True)
    ]


def _all_leads(x: np.ndarray, fs: float, p: np.ndarray, dead: Sequence[np.ndarray]) -> AllLeads:
    """Find the beats once, in the leads' weighted mean of `[leads, positions, classes]`."""
    step, signals = samples_per_position(x.shape[1], p[0]), bandpass(x - x[:, :1], fs, *MONITORING_BAND)
    if len(x) == 1:
        joint, peaks = _proposals(signals[0], fs, p[0], dead[0])
        whole = np.ones(len(peaks))
        return AllLeads(joint, [OneLead(joint, np.arange(len(peaks)), whole, whole, NO_SPANS)])
    weights = lead_weights(p[..., _NOISE], [(gaps + np.array([0, step - 1])) // step for gaps in dead], fs / step)
    mean = np.einsum("lp,lpc->pc", weights, p)
    joint, peaks = _proposals(clearest_signal(signals, weights, step), fs, mean, common(dead, x.shape[1]))
    leads = []
    for signal, own, weight in zip(signals, p, weights, strict=True):
        rows, left_out = np.flatnonzero(weight[peaks]), np.minimum(spans(weight == 0) * step, len(signal))
        outputs = _outputs(own, _mass(own), own[:, _NOISE], peaks[rows])
        seen = outputs[:, 0].copy()
        outputs[:, 0] = np.maximum(seen, _BEAT_LEVEL)  # the second stage has never been shown less
        centres = np.sort(np.clip(centres_of_energy(signal, fs, joint.centres[rows]), 0, len(signal) - 1))
        view = replace(joint, signal=signal, centres=centres, outputs=outputs, masked=merged([joint.masked, left_out]))
        leads.append(OneLead(view, rows, weight[peaks[rows]], seen, left_out))
    return AllLeads(joint, leads)


def _proposals(signal: np.ndarray, fs: float, p: np.ndarray, dead: np.ndarray) -> tuple[Proposals, np.ndarray]:
    """Propose beats from one lead's probabilities, and return them with their positions."""
    step, length, mass = samples_per_position(len(signal), p), len(signal), _mass(p)
    rate = fs / step
    peaks = scipy.signal.find_peaks(np.pad(mass, 1), _BEAT_LEVEL, distance=max(1, _REFRACTORY_SECONDS * rate))[0] - 1
    centres = np.clip(centres_of_energy(signal, fs, (peaks + 0.5) * step), 0, length - 1)
    noisy, vt, vf_p = p[:, [_NOISE, _VT, _VF]].T.copy()
    for first, last in _runs_of_like_beats(signal, fs, centres, mass[peaks]):
        run = noisy[peaks[first] : peaks[last] + 1]
        np.minimum(run, _MOST_NOISE_IF_ALIKE, out=run)

    p_waves_alone, quiet = standstills(signal, fs, centres, mass[peaks])
    for start, stop in p_waves_alone // step:
        vt[start:stop] = vf_p[start:stop] = 0  # a quiet line may yet be fine VF, which the network is left to tell
    for start, stop in (connected := merged([p_waves_alone, quiet])) // step:
        noisy[start:stop] = mass[start:stop] = 0

    vf = without(np.minimum(_vf_spans(vf_p, rate) * step, length), dead, length)
    noise = without(np.minimum(_noise_spans(noisy, rate) * step, length), vf, length)
    # The line across a gap is noise to the network too, and the gap says it better.
    beside_dead = merged([dead + np.array([-1, 1]) * round(fs)])
    noise = noise[covered(noise[:, 0], noise[:, 1], beside_dead) < lengths(noise)]
    masked = merged([dead, noise, vf])

    seen = (mass[peaks] > 0) & ~overlaps(peaks * step, (peaks + 1) * step, masked)
    peaks, centres = peaks[seen], centres[seen]
    # Two proposals may lead to the same complex.
    apart = np.diff(centres, prepend=-np.inf) > 0.8 * _REFRACTORY_SECONDS * fs
    peaks, centres = peaks[apart], centres[apart]
    outputs = _outputs(p, mass, noisy, peaks)
    along = {"VT": vt, "VF": vf_p, "activity": np.maximum(np.minimum(mass, 1), noisy)}
    return Proposals(signal, fs, centres, outputs, noise, vf, masked, connected, along, step), peaks


def _mass(p: np.ndarray) -> np.ndarray:
    """How much of a beat's mark lies around each position."""
    return scipy.ndimage.convolve1d(1 - p[:, _NO_BEAT], _MARK, mode="constant")


def _outputs(p: np.ndarray, mass: np.ndarray, noise: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    classes = windows_at(p[:, _CLASSES], peaks, np.arange(-1, 2)).sum(1) + 1e-12
    return np.column_stack([mass[peaks], classes / classes.sum(1)[:, None], p[peaks, _RHYTHMS], noise[peaks]])


def _runs_of_like_beats(signal: np.ndarray, fs: float, centres: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Find the first and the last beat of each run of like beats. The network can take fast wide beats for noise."""
    waves = windows_at(signal, np.round(centres).astype(np.int64), np.arange(-round(fs / 5), round(fs / 5)))
    alike = (correlations(waves[:-1], waves[1:]) > _ALIKE) & (mass[1:] > 0.4) & (np.diff(centres) < 2 * fs)
    runs = spans(alike)
    return runs[lengths(runs) + 1 >= _ALIKE_BEATS]


def _noise_spans(p: np.ndarray, rate: float) -> np.ndarray:
    found = merged([_spans_above(p, rate / 2, *_NOISE_LEVELS)], apart=rate / 2)
    # Less than a second between noise and an end is too little to read.
    return np.select([found < [rate, 0], found > [np.inf, len(p) - rate]], [0, len(p)], found)


def _vf_spans(p: np.ndarray, rate: float) -> np.ndarray:
    found = merged([_spans_above(p, 2 * rate, *_VF_LEVELS, sure_for=2 * rate)], apart=2 * rate)
    return found[lengths(found) >= _SHORTEST_VF_SECONDS * rate]


def _spans_above(p: np.ndarray, width: float, low: float, high: float, sure_for: float = 0) -> np.ndarray:
    """Where the mean of `p` over `width` is above `low`, if it is also above `high` for `sure_for` positions."""
    p = scipy.ndimage.uniform_filter1d(p, round(width) | 1)
    likely, sure = spans(p > low), spans(p > high)
    return likely[overlaps(likely[:, 0], likely[:, 1], sure[lengths(sure) >= sure_for])]
