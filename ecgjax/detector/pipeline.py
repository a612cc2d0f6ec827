"""The detector: from one lead to its beats and their classes, its unreadable spans, and its episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgjax.data.dataset import InputSpec
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.detector import episodes
from ecgjax.detector.beat_features import AFTER_SECONDS, BEFORE_SECONDS
from ecgjax.detector.calibration import Calibration
from ecgjax.detector.episodes import Episode
from ecgjax.detector.first_stage import Proposals, propose_beats
from ecgjax.detector.scanning import WindowModel
from ecgjax.detector.second_stage import stage_probabilities
from ecgjax.detector.silences import Silences, silences
from ecgjax.detector.unreadable import Unreadable, dead_spans
from ecgjax.signals.beat_timing import apexes
from ecgjax.signals.resampling import resample_in_blocks
from ecgjax.signals.spans import NO_SPANS, between, merged, overlaps

_NONE, _N, _S, _V = map(BEATS.classes.index, ("none", "N", "S", "V"))
_AF = RHYTHM.classes.index("AF")
# An ectopic beat is not believed this near to an end of the recording, nor where noise is this likely.
_EDGE_SECONDS, _NOISE_LEVEL = 0.25, 0.5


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
    proposals: Proposals

    @property
    def normal(self) -> np.ndarray:
        return self.sure & (self.probabilities.argmax(1) == _N)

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
        """Read `[time]`, whatever its unit, offset and polarity. NaN marks missing samples."""
        return self.detect_each([(x, fs)])[0]

    def detect_each(self, leads: Sequence[tuple[np.ndarray, float]]) -> list[Detection]:
        """The whole pipeline, for several leads, each with its rate. Their windows share the networks' batches."""
        dead_of_each = [Unreadable(dead_spans(x, fs), len(x)) for x, fs in leads]
        proposals_of_each = propose_beats(*_resampled(leads, dead_of_each, self.spec), self.spec, self.first)
        stages_of_each = stage_probabilities(proposals_of_each, self.second)

        detections = []
        for (_, fs), dead, proposals, stages in zip(
            leads, dead_of_each, proposals_of_each, stages_of_each, strict=True
        ):
            p, rhythms = (self.calibrations[name](stages[name]) for name in (BEATS.name, RHYTHM.name))
            samples, real = _real_beats(proposals, p, dead, fs)
            beatless = silences(proposals, real)
            samples, p, times = samples[real], p[real], samples[real] / fs
            unreadable, masked = _unreadable_spans(proposals, beatless, dead, fs, has_beats=len(samples) > 0)

            af = episodes.atrial_fibrillation(times, rhythms[real, _AF], between(masked, dead.length) / fs)
            p = _with_no_premature_atrial_beats(p, episodes.are_in_af(times, af))
            sure = _can_be_classified(samples, p, proposals.noise_probabilities[real], unreadable, fs)
            runs = episodes.ventricular_runs(sure & (p.argmax(1) == _V), ~overlaps(samples[:-1], samples[1:], masked))
            vt = episodes.ventricular_tachycardia(times, p[:, _V], runs)
            listed = episodes.in_order(af + vt + episodes.without_beats(proposals, beatless))
            detections.append(Detection(samples, p, sure, unreadable, masked, listed, proposals))
        return detections


def _resampled(
    leads: Sequence[tuple[np.ndarray, float]], dead_of_each: Sequence[Unreadable], spec: InputSpec
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each lead at the network's rate, and its dead spans in those samples."""
    assert spec.fs is not None
    pairs = list(zip(leads, dead_of_each, strict=True))
    signals = [resample_in_blocks(x, fs, spec.fs, dead.spans) for (x, fs), dead in pairs]
    return signals, [np.round(dead.spans * (spec.fs / fs)).astype(np.int64) for (_, fs), dead in pairs]


def _at_own_rate(places: np.ndarray, proposals: Proposals, fs: float, length: int) -> np.ndarray:
    return np.clip(np.round(places * (fs / proposals.fs)), 0, length).astype(np.int64)


def _real_beats(proposals: Proposals, p: np.ndarray, dead: Unreadable, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The sample of each proposed beat at the recording's own rate, and whether it is accepted."""
    peaks = _at_own_rate(apexes(proposals.signal, proposals.fs, proposals.centres), proposals, fs, dead.length - 1)
    masked = merged([dead.spans, _at_own_rate(proposals.masked, proposals, fs, dead.length)])
    return peaks, (p[:, _NONE] < 0.5) & ~overlaps(peaks, peaks + 1, masked)


def _unreadable_spans(
    proposals: Proposals, beatless: Silences, dead: Unreadable, fs: float, has_beats: bool
) -> tuple[Unreadable, np.ndarray]:
    """What cannot be read, with the reasons; and all spans in which no beat can be told."""
    # A span that starts at a beat does not hide it.
    inner = beatless.ventricular + np.array([0.2, -0.2]) * proposals.fs
    noise, vf, ventricular = (
        _at_own_rate(some, proposals, fs, dead.length) for some in (beatless.noise, proposals.vf, inner)
    )
    masked = merged([dead.spans, noise, vf, ventricular])
    # Without a single beat, nothing shows that this is a heart's signal.
    silent = NO_SPANS if has_beats else between(masked, dead.length)
    return Unreadable(dead.by_reason | {"noise": noise, "no beats": silent}, dead.length), merged([masked, silent])


def _with_no_premature_atrial_beats(p: np.ndarray, in_af: np.ndarray) -> np.ndarray:
    """In AF the ventricles beat at random, so no beat is premature, and the probability of S goes to N."""
    p = p.copy()
    p[in_af, _N], p[in_af, _S] = p[in_af, _N] + p[in_af, _S], 0
    return p


def _can_be_classified(
    samples: np.ndarray, p: np.ndarray, noise: np.ndarray, unreadable: Unreadable, fs: float
) -> np.ndarray:
    """Whether each beat is seen whole. An ectopic one must also lie clear of noise and of the recording's ends."""
    whole = ~overlaps(samples - BEFORE_SECONDS * fs, samples + AFTER_SECONDS * fs, unreadable.spans)
    at_an_end = np.minimum(samples / fs, unreadable.length / fs - samples / fs) < _EDGE_SECONDS
    return whole & ((p.argmax(1) == _N) | ~(at_an_end | (noise > _NOISE_LEVEL)))
