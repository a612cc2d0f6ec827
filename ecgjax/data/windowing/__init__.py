"""The ways to divide a recording into examples. `data.cut = "padded-beat"` is the `WINDOWING` of `padded_beat.py`.

Training and prediction share them, so preprocessing is written once. Other code never tests a windowing's name; it
reads the windowing's attributes.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from ecgjax.signals.filters import bridge
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS, overlaps, spans

if TYPE_CHECKING:
    from ecgjax.data.dataset import Dataset, InputSpec

# From `[time]` and its rate to the samples of its beats.
BeatFinder = Callable[[np.ndarray, float], np.ndarray]


@cache
def windowing_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


@cache
def windowing_named(name: str) -> Windowing:
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").WINDOWING


class Windowing:
    """A windowing gives `examples`. The other methods suit a plain window of the signal."""

    # What an example stands for, and so which labels it can have.
    unit: Literal["beat", "segment", "record"]
    # Whether a window has its anchor in the middle, rather than at its start.
    centred = False
    one_lead = False
    # Whether any ECG lead may stand in for the one that a record lacks.
    any_lead = False
    needs_annotations = False
    # Whether it scales windows in a way of its own, so that `data.standardize` has no effect.
    scales_itself = False
    # Whether `augment.variants`, and `augment.altered_hours`, can be used with it.
    takes_variants = takes_augmented_hours = False
    # The inputs that follow the leads: further series, and then numbers, which are constant along the window.
    extra_series = extra_numbers = 0
    # What the inputs need of the signal around a window, if `scaled` alone does not give them. It completes "needs".
    needs_context = ""

    @property
    def extra_channels(self) -> int:
        return self.extra_series + self.extra_numbers

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        """The unlabelled examples of `[time, leads]`, which is already at the input spec's rate.

        `beats`, if they are known, and `gaps` are in samples at the recording's own rate, `fs`.
        """
        raise NotImplementedError

    def inputs(self, dataset: Dataset, rows: np.ndarray, shifts: np.ndarray | int) -> np.ndarray:
        """Cut and scale the model's inputs: `[rows, window, channels]`, in NumPy or JAX as the data set is."""
        spec = dataset.spec
        return self.scaled(spec, dataset.raw(rows, shifts - spec.before, spec.window))

    def scaled(self, spec: InputSpec, x: np.ndarray) -> np.ndarray:
        """The scaling that needs only the windows themselves, `[rows, window, leads]`. NumPy's may change in place."""
        return standardized(x) if spec.standardize else x

    def traceable(self, spec: InputSpec) -> bool:
        """Whether JAX can trace `inputs`, so that an accelerator may hold the data set and cut its own windows."""
        return True

    def numbers_of(self, name: str) -> tuple[int, ...]:
        """Which of the extra numbers measure an example's `timing`, or the wave of that name."""
        return ()

    def lengths(self, examples: Dataset) -> np.ndarray | int:
        """How many samples of each window are signal."""
        return examples.spec.window

    def fit_to_train(self, starts: np.ndarray, stops: np.ndarray, gaps: np.ndarray, length: int) -> np.ndarray:
        """Which examples, by where they start and stop in a record of that `length`, are kept for training."""
        return ~overlaps(starts, stops, gaps)

    def training_shifts(self, dataset: Dataset, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray | int:
        """How far each window of a training batch lies from its anchor, before any augmentation."""
        return 0

    def windows(self, dataset: Dataset) -> tuple[Dataset, np.ndarray]:
        return dataset, np.arange(len(dataset))

    def shortest(self, spec: InputSpec) -> int:
        """The samples that a signal needs to give an example."""
        return spec.window

    def beats_in(self, x: np.ndarray, fs: float, spec: InputSpec, find: BeatFinder) -> np.ndarray | None:
        """The beats of one raw example of `[time]`, which come without annotations."""
        return None


def standardized(x: np.ndarray) -> np.ndarray:
    """Scale each lead of `[rows, time, leads]` to zero mean and unit variance. A NumPy array changes in place."""
    x -= x[:, :1].copy()  # so that a constant window is exactly zero, not rounding noise
    x -= x.mean(1, keepdims=True)
    spread = x.std(1, keepdims=True)
    x /= spread + (spread == 0)
    return x


def windows_of_recording(
    signal: np.ndarray, fs: float, spec: InputSpec, beats: np.ndarray | None, gaps: np.ndarray
) -> Dataset:
    """The examples of `[time, leads]` at `fs`, whose `beats` may be unknown. `gaps` are `[spans, 2]`."""
    return spec.windowing.examples(spec, at_rate(signal, fs, spec.fs or fs), fs, beats, gaps)


def at_rate(signal: np.ndarray, fs: float, rate: float) -> np.ndarray:
    """Resample `[time, leads]`, with its gaps bridged."""
    if fs == rate and not np.isnan(signal).any():
        return signal.copy()
    return np.stack([resample(bridge(lead), fs, rate) for lead in signal.T], 1)


def missing_spans(signal: np.ndarray) -> np.ndarray:
    missing = np.isnan(signal)
    return spans(missing.any(1)) if missing.any() else NO_SPANS


def extents(examples: Dataset, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the signal in each example of one record starts and stops, at the record's own rate `fs`."""
    spec = examples.spec
    ratio = fs / (spec.fs or fs)
    starts = examples.index["sample"] - spec.before * ratio
    return starts, starts + spec.windowing.lengths(examples) * ratio
