"""Turn a data set's examples into excerpts, and edited excerpts back into the model's inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import Excerpt
from ecgjax.reading.fiducials import delineated, leads_to_delineate
from ecgjax.signals.filters import bandpass

# Around a beat's window, so that its neighbours can be found and moved.
_MARGIN_SECONDS = 1.3
_LONGEST_BEAT_WINDOW, _AT_THE_START = 3.5, 0.05
_DELINEATED_LEADS, _TRIAL_EXAMPLES = 3, 64


class Excerpts:
    """Each example is marked once, when it is first asked for. The data must have a rate."""

    def __init__(self, data: Dataset) -> None:
        assert data.spec.fs is not None
        self.data, self.fs, spec = data, data.spec.fs, data.spec
        rows = np.linspace(0, len(data) - 1, min(len(data), _TRIAL_EXAMPLES)).astype(int)
        trial = data.raw(rows, -spec.before, spec.window)
        # Only beats that were cut from recordings have `rr`. A table does not say where its beats lie.
        self.beat_at = spec.before if "rr" in data.extras else _common_beat(trial, self.fs)
        self._margin = 0 if self.beat_at is None else round(_MARGIN_SECONDS * self.fs)
        self._leads = leads_to_delineate(trial, spec.leads, _DELINEATED_LEADS)
        self._delineated: dict[int, Excerpt] = {}

    @property
    def start_at_the_beat(self) -> bool:
        """Then the model sees only the interval after a beat, and not how early it came."""
        return self.beat_at is not None and self.beat_at < _AT_THE_START * self.fs

    def of(self, rows: np.ndarray) -> list[Excerpt]:
        if new := sorted(set(rows.tolist()) - self._delineated.keys()):
            self._delineated |= dict(zip(new, self._mark(np.array(new)), strict=True))
        return [self._delineated[row] for row in rows.tolist()]

    def inputs(self, rows: np.ndarray, signals: Sequence[np.ndarray]) -> np.ndarray:
        """What the model sees of these examples if each has another signal, after the same preprocessing."""
        spans = [excerpt.recorded for excerpt in self.of(rows)]
        edges, edited = np.cumsum([0, *map(len, spans)]), self.data.select(rows)
        edited.index["record"] = np.arange(len(rows))
        edited.index["anchor"] = edges[:-1] + self._margin + self.data.spec.before - [span.start for span in spans]
        joined = np.concatenate([x[span.start : span.stop] for x, span in zip(signals, spans, strict=True)])
        return replace(edited, signal=joined.astype(np.float32), edges=edges).inputs(np.arange(len(rows)))

    def _mark(self, rows: np.ndarray) -> list[Excerpt]:
        data, fs = self.data, self.fs
        start, length = -data.spec.before - self._margin, data.spec.window + 2 * self._margin
        signals = data.raw(rows, start, length)
        limits = (np.stack(data.bounds(rows), 1) - (data.index["anchor"][rows] + start)[:, None]).clip(0, length)
        window, recorded = range(self._margin, length - self._margin), [range(*each) for each in limits]
        own = None if self.beat_at is None else window.start + self.beat_at
        return delineated(list(signals), fs, self._leads, window, recorded, own)


def _common_beat(x: np.ndarray, fs: float) -> int | None:
    """The sample at which short `[examples, time, leads]` all have a QRS complex, if there is one."""
    if x.shape[1] > _LONGEST_BEAT_WINDOW * fs:
        return None
    slope = np.square(np.diff(bandpass(x.swapaxes(1, 2), fs, None, 25))).sum(1)
    energy = (slope / np.maximum(slope.sum(1, keepdims=True), 1e-30)).mean(0)
    energy = ndimage.gaussian_filter1d(energy, 0.025 * fs)
    places = signal.find_peaks(np.pad(energy, 1), height=max(0.6 * energy.max(), 3 * np.median(energy)))[0] - 1
    if not len(places):
        return None
    # Windows that start at their beat may all hold the next one too, but hardly right in the middle.
    from_the_middle = np.abs(places - len(energy) / 2)
    if places[0] < _AT_THE_START * fs < from_the_middle.min():
        return int(places[0])
    return int(places[from_the_middle.argmin()])
