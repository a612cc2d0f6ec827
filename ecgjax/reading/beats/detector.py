"""The detector: from the leads of a recording to its beats and their classes, unreadable spans and episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgjax.data.dataset import InputSpec
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.reading import episodes
from ecgjax.reading.beats.calibration import Calibration
from ecgjax.reading.beats.features import AFTER_SECONDS, BEFORE_SECONDS
from ecgjax.reading.beats.first_stage import MARGIN, AllLeads, propose_beats
from ecgjax.reading.beats.found import Findings, joined
from ecgjax.reading.beats.fusion import joint_beats, joint_rhythms
from ecgjax.reading.beats.second_stage import stage_probabilities
from ecgjax.reading.beats.silences import silences
from ecgjax.reading.episodes import Episode
from ecgjax.reading.scanning import WindowModel, hop_of
from ecgjax.reading.unreadable import Unreadable, dead_in_all, dead_spans
from ecgjax.signals.beat_timing import apexes
from ecgjax.signals.chunks import Chunk, chunks
from ecgjax.signals.resampling import resample_in_blocks
from ecgjax.signals.spans import NO_SPANS, between, covered, merged, overlaps

_NONE, _N, _S, _V = map(BEATS.classes.index, ("none", "N", "S", "V"))
_AF = RHYTHM.classes.index("AF")
# An ectopic beat is not believed this near to an end of the recording.
_EDGE_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Detection:
    """Samples and spans are at the recording's own rate.

    `probabilities` are those of `BEATS.classes`. A beat that is not `sure` cannot be seen whole, and has no class.
    """

    samples: np.ndarray
    probabilities: np.ndarray
    sure: np.ndarray
    unreadable: Unreadable
    # Where no beat can be told: the unreadable spans, and ventricular rhythms without separate complexes.
    masked: np.ndarray
    episodes: list[Episode]
    # For each lead, the spans in which it was much noisier than another, or had no signal.
    left_out: list[np.ndarray]
    # The gaps, the flat lines, and the noise that the network itself sees. Other unreadable spans only lack beats.
    without_signal: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.sure & (self.probabilities.argmax(1) == _N)

    def clearest_lead(self, start: float, stop: float) -> int:
        """Which to show between two samples: the first, unless it is left out for a fifth more than another."""
        lost = np.array([covered(np.array(start), np.array(stop), spans) for spans in self.left_out])
        return int(lost.argmin()) if lost[0] - lost.min() > (stop - start) / 5 else 0

    def intervals(self, fs: float) -> np.ndarray:
        """The seconds from each beat to the next; NaN where no beat can be told between them."""
        across = overlaps(self.samples[:-1], self.samples[1:], self.masked)
        return np.where(across, np.nan, np.diff(self.samples) / fs)


@dataclass(frozen=True, eq=False)
class Detector:
    """The two stages of a trained run. `calibrations` are by target, and `digest` is a hash of all three."""

    spec: InputSpec
    first: WindowModel
    second: WindowModel
    calibrations: dict[str, Calibration]
    digest: str

    def __call__(self, x: np.ndarray, fs: float) -> Detection:
        """Read `[time]` or `[time, leads]`, whatever their units, offsets and polarities. NaN marks missing samples."""
        return self.detect_each([(x, fs)])[0]

    def detect_each(self, recordings: Sequence[tuple[np.ndarray, float]]) -> list[Detection]:
        """The whole pipeline, for several signals, each with its rate. A long one is read an hour at a time."""
        chunks_of_each = [self._chunks(len(x), fs) for x, fs in recordings]
        # The first chunks, which are the whole of short recordings, share the networks' batches.
        firsts = self._find([(x[0 : own[0].last], fs) for (x, fs), own in zip(recordings, chunks_of_each, strict=True)])
        detections = []
        for (x, fs), own, first in zip(recordings, chunks_of_each, firsts, strict=True):
            rest = [self._find([(x[chunk.first : chunk.last], fs)])[0] for chunk in own[1:]]
            detections.append(_with_episodes(joined([first, *rest], own, fs), len(x), fs))
        return detections

    def _chunks(self, length: int, fs: float) -> list[Chunk]:
        """Each is read from the start of a window on, so the first stage sees what it would in the whole."""
        hop = hop_of(self.spec, MARGIN) * fs / (self.spec.fs or fs)
        return [chunk._replace(first=round(chunk.first // hop * hop)) for chunk in chunks(length, fs)]

    def _find(self, pieces: Sequence[tuple[np.ndarray, float]]) -> list[Findings]:
        """Both stages read each lead, and their answers are joined beat by beat."""
        rate = self.spec.fs
        assert rate is not None
        signals, dead_at_rate, dead_of_each = [], [], []
        for x, fs in pieces:
            leads = np.ascontiguousarray(x.reshape(len(x), -1).T)
            dead = [Unreadable(dead_spans(lead, fs), len(x)) for lead in leads]
            at_rate = [resample_in_blocks(one, fs, rate, own.spans) for one, own in zip(leads, dead, strict=True)]
            signals.append(np.stack(at_rate))
            dead_at_rate.append([np.round(own.spans * (rate / fs)).astype(np.int64) for own in dead])
            dead_of_each.append(dead_in_all(dead))
        proposed = propose_beats(signals, dead_at_rate, self.spec, self.first)
        stages = iter(stage_probabilities([lead.proposals for one in proposed for lead in one.leads], self.second))
        return [
            _findings(one, *self._joint_probabilities(one, [next(stages) for _ in one.leads]), dead, fs)
            for one, dead, (_, fs) in zip(proposed, dead_of_each, pieces, strict=True)
        ]

    def _joint_probabilities(
        self, proposed: AllLeads, stages: list[dict[str, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of each proposed beat's class, and of its rhythm."""
        shape = len(proposed.leads), len(proposed.joint.centres)
        p = {target.name: np.ones((*shape, len(target.classes))) for target in (BEATS, RHYTHM)}
        weights, seen = np.zeros((2, *shape))
        for number, (lead, own) in enumerate(zip(proposed.leads, stages, strict=True)):
            weights[number, lead.rows], seen[number, lead.rows] = lead.weights, lead.seen
            for name in p:
                p[name][number, lead.rows] = self.calibrations[name](own[name])
        return joint_beats(p[BEATS.name], weights, seen), joint_rhythms(p[RHYTHM.name], weights)


def _findings(proposed: AllLeads, p: np.ndarray, rhythms: np.ndarray, dead: Unreadable, fs: float) -> Findings:
    """Accept the likely beats, and say what the stretches without any are."""
    proposals, length = proposed.joint, dead.length

    def at_own_rate(places: np.ndarray) -> np.ndarray:
        return np.clip(np.round(places * (fs / proposals.fs)), 0, length).astype(np.int64)

    samples = np.minimum(at_own_rate(apexes(proposals.signal, proposals.fs, proposals.centres)), length - 1)
    real = (p.argmax(1) != _NONE) & ~overlaps(samples, samples + 1, merged([dead.spans, at_own_rate(proposals.masked)]))
    beatless = silences(proposals, real)
    # A span that starts at a beat does not hide it.
    ventricular, noise = beatless.ventricular + np.array([0.2, -0.2]) * proposals.fs, at_own_rate(beatless.noise)
    masked = merged([dead.spans, noise, at_own_rate(proposals.vf), at_own_rate(ventricular)])
    # Without a single beat, nothing shows that this is a heart's signal.
    silent = NO_SPANS if real.any() else between(masked, length)
    return Findings(
        samples=samples[real],
        probabilities=p[real],
        af=rhythms[real, _AF],
        unreadable=dead.by_reason | {"noise": noise, "no beats": silent},
        masked=merged([masked, silent]),
        without_signal=merged([dead.spans, at_own_rate(proposals.noise)]),
        left_out=[at_own_rate(lead.left_out) for lead in proposed.leads],
        episodes=episodes.without_beats(proposals, beatless),
    )


def _with_episodes(found: Findings, length: int, fs: float) -> Detection:
    """The episodes that follow from the beats of the whole recording, and the beats' classes within them."""
    samples, p, times, masked = found.samples, found.probabilities.copy(), found.samples / fs, found.masked
    unreadable, known = Unreadable(found.unreadable, length), ~overlaps(samples[:-1], samples[1:], masked)
    af = episodes.atrial_fibrillation(times, found.af, between(masked, length) / fs)
    # In AF the ventricles beat at random, so no beat is premature.
    _move(p, episodes.are_in("AF", times, af), _S, _N)
    svt = episodes.supraventricular_tachycardia(times, p[:, _S], p[:, _N], known)
    _move(p, episodes.are_in("SVT", times, svt), _N, _S)
    whole = ~overlaps(samples - BEFORE_SECONDS * fs, samples + AFTER_SECONDS * fs, unreadable.spans)
    may_be_ectopic = whole & (np.minimum(times, length / fs - times) >= _EDGE_SECONDS)
    vt = episodes.ventricular_tachycardia(times, p[:, _V] * may_be_ectopic, known)
    in_doubt = episodes.are_in("VT", times, vt) & (p.argmax(1) != _V)
    for source in (_N, _S):
        _move(p, in_doubt, source, _V)
    sure = may_be_ectopic | (whole & (p.argmax(1) == _N))
    listed = episodes.in_order(af + svt + vt + found.episodes)
    return Detection(samples, p, sure, unreadable, masked, listed, found.left_out, found.without_signal)


def _move(p: np.ndarray, rows: np.ndarray, source: int, target: int) -> None:
    """Give the probability of one class to another, in place."""
    p[rows, target], p[rows, source] = p[rows, target] + p[rows, source], 0
