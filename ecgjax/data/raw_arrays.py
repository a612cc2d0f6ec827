"""Turn a user's array of raw examples into a data set, by a run's own preprocessing."""

import numpy as np
from numpy.typing import ArrayLike

from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.data.joining import concatenate
from ecgjax.data.leads import with_zeros_for_missing
from ecgjax.data.windowing import BeatFinder, at_rate
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io import limits
from ecgjax.signals.spans import NO_SPANS

# Resampling may leave an example so many samples off the length of a window.
_SLACK = 2


def raw_examples(given: ArrayLike, fs: float | None, spec: InputSpec, as_rows: bool, find_beats: BeatFinder) -> Dataset:
    """A record for each example of `[examples, time, leads]`. `as_rows` is for a run that was trained on a table."""
    x = _checked(given, fs, spec)
    if spec.optional_leads and np.isnan(x).any():
        x = np.stack([with_zeros_for_missing(example, spec.leads, f"x[{i}]") for i, example in enumerate(x)])
    windowing, window = spec.windowing, spec.window
    if (fs and spec.fs and fs != spec.fs) or np.isnan(x).any():
        x = np.stack([at_rate(example, fs or spec.fs or 1, spec.fs or 1) for example in x])
    if fs not in (None, spec.fs) and abs(x.shape[1] - window) <= _SLACK:
        x = np.pad(x, ((0, 0), (0, _SLACK), (0, 0)), "edge")[:, :window]
    time = x.shape[1]
    if time < windowing.shortest(spec) or (as_rows and time != window and windowing.unit == "beat"):
        rate = f" at {spec.fs:g} Hz" if spec.fs else ""
        raise EcgjaxError(f"x has examples of {time} samples{rate}, but this run takes {window}.")
    if time == window and (as_rows or not windowing.scales_itself):
        edges = np.arange(len(x) + 1) * window
        index = new_index(edges[:-1] + spec.before)
        index["record"] = np.arange(len(x))
        return Dataset(spec, x.reshape(-1, x.shape[2]), edges, index)
    return concatenate([_windows_of(example, number, spec, find_beats) for number, example in enumerate(x)])


def _checked(given: ArrayLike, fs: float | None, spec: InputSpec) -> np.ndarray:
    leads = len(spec.leads)
    try:
        x = np.array(given, np.float32)
    except (ValueError, TypeError):
        raise EcgjaxError("x must be an array of numbers, with examples of one length.") from None
    if x.ndim == 3 and x.shape[1] == leads != x.shape[2]:  # PyTorch's order
        x = np.ascontiguousarray(x.swapaxes(1, 2))
    if x.ndim not in (2, 3) or np.atleast_3d(x).shape[2] != leads or not x.size:
        raise EcgjaxError(f"x must be [examples, time, {leads}], for the leads {listing(spec.leads)}, not {x.shape}.")
    if np.isinf(x).any():
        raise EcgjaxError("x holds infinite values. Mark missing samples with NaN.")
    if fs is not None:
        limits.check_rate("fs", fs)
        if spec.fs is None:
            raise EcgjaxError("this run was trained on a table of unknown sampling rate, so it cannot resample.")
    return np.atleast_3d(x)


def _windows_of(x: np.ndarray, number: int, spec: InputSpec, find_beats: BeatFinder) -> Dataset:
    """All segments of one example, or of its beats the one nearest to its middle."""
    fs = spec.fs or 1.0
    beats = spec.windowing.beats_in(x[:, 0], fs, spec, find_beats)
    examples = spec.windowing.examples(spec, x, fs, beats, NO_SPANS)
    if not len(examples):
        raise EcgjaxError(f"no beat was found in x[{number}]. This run needs a beat with some seconds around it.")
    if spec.windowing.unit != "beat":
        return examples
    return examples.select(np.abs(examples.index["sample"] - len(x) // 2).argmin(keepdims=True))
