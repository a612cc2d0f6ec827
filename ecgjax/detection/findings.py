"""Read one lead from end to end: its beats and their classes, its unreadable spans, and its episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgjax.detection import episodes
from ecgjax.detection.beat_measures import AFTER_SECONDS, BEFORE_SECONDS
from ecgjax.detection.beat_sequences import opinions
from ecgjax.detection.beats import Detection, detect
from ecgjax.detection.calibration import Calibration
from ecgjax.detection.episodes import Episode
from ecgjax.detection.scanning import Network
from ecgjax.detection.silences import silences
from ecgjax.detection.unreadable import Unreadable, dead_spans
from ecgjax.examples.dataset import Layout
from ecgjax.signals.beat_timing import apexes
from ecgjax.signals.resampling import resample_in_blocks
from ecgjax.signals.spans import NO_SPANS, between, merged, overlaps
from ecgjax.sources.positions import BEATS, RHYTHM

_NONE, _N, _S, _V = map(BEATS.classes.index, ("none", "N", "S", "V"))
_AF = RHYTHM.classes.index("AF")
# An ectopic beat is not believed this near to an end of the recording, nor where noise is this likely.
_EDGE_SECONDS, _NOISE_LEVEL = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Findings:
    """Samples and spans are at the recording's own rate.

    `probabilities` are those of `BEATS.classes`. A beat that is not `sure` cannot be seen whole, and has no class.
    """

    samples: np.ndarray
    probabilities: np.ndarray
    sure: np.ndarray
    unreadable: Unreadable
    # Where no beat can be told: the unreadable spans, and ventricular rhythms without separate complexes.
    blind: np.ndarray
    episodes: list[Episode]
    detection: Detection

    @property
    def normal(self) -> np.ndarray:
        return self.sure & (self.probabilities.argmax(1) == _N)

    def intervals(self, fs: float) -> np.ndarray:
        """The seconds from each beat to the next; NaN where no beat can be told between them."""
        across = overlaps(self.samples[:-1], self.samples[1:], self.blind)
        return np.where(across, np.nan, np.diff(self.samples) / fs)


@dataclass(frozen=True, eq=False)
class Reader:
    """The two stages of a trained run. `calibrations` are by target, and `digest` tells it from any other."""

    layout: Layout
    first: Network
    second: Network
    calibrations: dict[str, Calibration]
    digest: str

    def __call__(self, x: np.ndarray, fs: float) -> Findings:
        """Read `[time]`, whatever its unit, offset and polarity. NaN marks missing samples."""
        return self.read_each([(x, fs)])[0]

    def read_each(self, leads: Sequence[tuple[np.ndarray, float]]) -> list[Findings]:
        """Read several leads, each with its rate. Their windows share the networks' batches."""
        rate = self.layout.fs
        assert rate is not None
        dead = [Unreadable(dead_spans(x, fs), len(x)) for x, fs in leads]
        resampled, skipped = [], []
        for (x, fs), no_signal in zip(leads, dead, strict=True):
            resampled.append(resample_in_blocks(x, fs, rate, no_signal.spans))
            skipped.append(np.round(no_signal.spans * (rate / fs)).astype(np.int64))
        detections, findings = detect(resampled, skipped, self.layout, self.first), []
        for number, both in enumerate(opinions(detections, self.second)):
            beats, rhythms = (self.calibrations[name](both[name]) for name in (BEATS.name, RHYTHM.name))
            findings.append(_findings(detections[number], beats, rhythms[:, _AF], dead[number], leads[number][1]))
        return findings


def _findings(found: Detection, p: np.ndarray, af: np.ndarray, dead: Unreadable, fs: float) -> Findings:
    def at_own_rate(places: np.ndarray) -> np.ndarray:
        return np.clip(np.round(places * (fs / found.fs)), 0, dead.length).astype(np.int64)

    samples = np.minimum(at_own_rate(apexes(found.signal, found.fs, found.centres)), dead.length - 1)
    real = (p[:, _NONE] < 0.5) & ~overlaps(samples, samples + 1, merged([dead.spans, at_own_rate(found.blind)]))
    beatless = silences(found, real)
    noise = at_own_rate(beatless.noise)
    # A span that starts at a beat does not hide it.
    ventricular = at_own_rate(beatless.ventricular + np.array([0.2, -0.2]) * found.fs)
    blind = merged([dead.spans, noise, at_own_rate(found.vf), ventricular])
    samples, p, af, noisy = samples[real], p[real], af[real], found.noise_probabilities[real] > _NOISE_LEVEL
    # Without a single beat, nothing shows that this is a heart's signal.
    silent = NO_SPANS if len(samples) else between(blind, dead.length)
    unreadable = Unreadable(dead.by_reason | {"noise": noise, "no beats": silent}, dead.length)
    blind, times = merged([blind, silent]), samples / fs

    listed = episodes.atrial_fibrillation(times, af, between(blind, dead.length) / fs)
    # In AF the ventricles beat at random, so no beat is early.
    in_af = episodes.are_in_af(times, listed)
    p[in_af, _N], p[in_af, _S] = p[in_af, _N] + p[in_af, _S], 0

    at_an_end = np.minimum(times, dead.length / fs - times) < _EDGE_SECONDS
    sure = ~overlaps(samples - BEFORE_SECONDS * fs, samples + AFTER_SECONDS * fs, unreadable.spans)
    sure &= (p.argmax(1) == _N) | ~(at_an_end | noisy)
    runs = episodes.ventricular_runs(sure & (p.argmax(1) == _V), ~overlaps(samples[:-1], samples[1:], blind))
    listed += episodes.ventricular_tachycardia(times, p[:, _V], runs) + episodes.without_beats(found, beatless)
    return Findings(samples, p, sure, unreadable, blind, episodes.in_order(listed), found)
