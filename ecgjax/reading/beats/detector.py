"""The detector: from the leads of a recording to its beats, their probabilities, and its unreadable spans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ecgjax.data.dataset import InputSpec
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.io.stored_signal import is_long
from ecgjax.processes import in_threads
from ecgjax.reading.beats.calibration import Calibration
from ecgjax.reading.beats.first_stage import MARGIN, AllLeads, propose_beats
from ecgjax.reading.beats.found import Beats, joined
from ecgjax.reading.beats.fusion import joint_beats, joint_rhythms
from ecgjax.reading.beats.second_stage import stage_probabilities
from ecgjax.reading.beats.silences import beatless_episodes, silences
from ecgjax.reading.scanning import WindowModel, hop_of
from ecgjax.reading.unreadable import Unreadable, dead_in_all, dead_spans
from ecgjax.signals.beat_timing import apexes
from ecgjax.signals.chunks import Chunk, chunks
from ecgjax.signals.resampling import resample_in_blocks
from ecgjax.signals.spans import NO_SPANS, between, merged, overlaps

_NONE = BEATS.classes.index("none")
_AF = RHYTHM.classes.index("AF")
_THREADS = 2


@dataclass(frozen=True, eq=False)
class Detector:
    """The two stages of a trained detector, with `calibrations` by target. `digest` is a hash of all three."""

    spec: InputSpec
    first: WindowModel
    second: WindowModel
    calibrations: dict[str, Calibration]
    digest: str

    def __call__(self, x: np.ndarray, fs: float) -> Beats:
        """Read `[time]` or `[time, leads]`, whatever their units, offsets and polarities. NaN marks missing samples."""
        return self.detect_each([(x, fs)])[0]

    def detect_each(self, recordings: Sequence[tuple[np.ndarray, float]]) -> list[Beats]:
        """Find the beats of several signals, each with its rate. A long signal is read an hour at a time."""
        chunks_of_each = [self._chunks(len(x), fs) for x, fs in recordings]
        # Short recordings, which are one chunk each, share the networks' batches.
        short = [(x[0 : len(x)], fs) for (x, fs), own in zip(recordings, chunks_of_each, strict=True) if len(own) == 1]
        found = iter(self._find(short) if short else ())
        return [
            next(found) if len(own) == 1 else self._find_in_chunks(x, fs, own)
            for (x, fs), own in zip(recordings, chunks_of_each, strict=True)
        ]

    def _find_in_chunks(self, x: np.ndarray, fs: float, own: list[Chunk]) -> Beats:
        """Find the beats of a long signal chunk by chunk.

        While one chunk is in a network, another is filtered, unless two would take much memory.
        """
        threads = 1 if is_long(own[0].last, math.prod(x.shape[1:])) else _THREADS
        with threadpool_limits(1):  # the idle threads of BLAS would spin on the cores that the chunks need
            each = list(in_threads(lambda chunk: self._find([(x[chunk.first : chunk.last], fs)])[0], own, threads))
        return joined(each, own)

    def _chunks(self, length: int, fs: float) -> list[Chunk]:
        """Cut a signal into chunks that start at a window's start, so the first stage sees what it would in all."""
        hop = hop_of(self.spec, MARGIN) * fs / (self.spec.fs or fs)
        return [chunk._replace(first=round(chunk.first // hop * hop)) for chunk in chunks(length, fs)]

    def _find(self, pieces: Sequence[tuple[np.ndarray, float]]) -> list[Beats]:
        """Run both stages on each lead, and join their answers beat by beat."""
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
            _accepted(one, *self._joint_probabilities(one, [next(stages) for _ in one.leads]), dead, fs)
            for one, dead, (_, fs) in zip(proposed, dead_of_each, pieces, strict=True)
        ]

    def _joint_probabilities(
        self, proposed: AllLeads, stages: list[dict[str, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of each proposed beat's class and of its rhythm, over all leads."""
        shape = len(proposed.leads), len(proposed.joint.centres)
        p = {target.name: np.ones((*shape, len(target.classes))) for target in (BEATS, RHYTHM)}
        weights, seen = np.zeros((2, *shape))
        for number, (lead, own) in enumerate(zip(proposed.leads, stages, strict=True)):
            weights[number, lead.rows], seen[number, lead.rows] = lead.weights, lead.seen
            for name in p:
                p[name][number, lead.rows] = self.calibrations[name](own[name])
        return joint_beats(p[BEATS.name], weights, seen), joint_rhythms(p[RHYTHM.name], weights)


def _accepted(proposed: AllLeads, p: np.ndarray, rhythms: np.ndarray, dead: Unreadable, fs: float) -> Beats:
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
    return Beats(
        fs=fs,
        samples=samples[real],
        probabilities=p[real],
        af=rhythms[real, _AF],
        unreadable=Unreadable(dead.by_reason | {"noise": noise, "no beats": silent}, length),
        masked=merged([masked, silent]),
        without_signal=merged([dead.spans, at_own_rate(proposals.noise)]),
        left_out=[at_own_rate(lead.left_out) for lead in proposed.leads],
        episodes=beatless_episodes(proposals, beatless),
    )
