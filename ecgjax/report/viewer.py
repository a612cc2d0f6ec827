"""The whole recording, packed small, for the script that draws any part of it on ECG paper."""

import base64
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecgjax.reading.classifier import Labelling
from ecgjax.report.timeline import EPISODE_COLOURS
from ecgjax.signals.filters import MONITORING_BAND, bandpass, bridge
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS

# A longer recording is shown filtered, at a lower rate, and in coarser steps.
_MOST_RAW_SAMPLES = 1_000_000
_FILTERED_RATE, _MARGIN_SECONDS = 128, 4
_FINE_STEPS, _COARSE_STEPS = 400, 50
_BLOCK_SECONDS, _SWING_SECONDS = 120, 2


def viewer_data(labelling: Labelling, families: list[list[float]]) -> dict[str, Any]:
    """Times are in seconds, but those of the labels in milliseconds. `families` has examples of each V shape."""
    recording, found = labelling.recording, labelling.beats
    filtered = len(recording.signal) > _MOST_RAW_SAMPLES
    fs, steps = (_FILTERED_RATE, _COARSE_STEPS) if filtered else (recording.fs, _FINE_STEPS)
    size = round(_BLOCK_SECONDS * fs)
    names, labels = np.unique(labelling.labels, return_inverse=True)
    return {
        "fs": fs,
        "seconds": len(recording.signal) / recording.fs,
        "calibrated": recording.calibrated,
        "filtered": filtered,
        "blockSize": size,
        "blocks": [_block(x, fs, steps) | {"lead": lead} for lead, x in _shown(labelling, size, filtered)],
        "byBeat": labelling.by_beat,
        "names": names.tolist(),
        "times": _packed(np.round(labelling.samples * 1000 / recording.fs)),
        "labels": _packed(labels),
        "percents": _packed(_percents(labelling)),
        "episodes": [[e.kind, round(e.start_s, 3), round(e.end_s, 3)] for e in found.episodes],
        "families": families,
        "colours": EPISODE_COLOURS,
        "unreadable": (labelling.unreadable.spans / recording.fs).round(3).tolist(),
        "gaps": (found.unreadable.by_reason.get("gap", NO_SPANS) / recording.fs).round(3).tolist(),
    }


def _shown(labelling: Labelling, size: int, filtered: bool) -> Iterator[tuple[str, np.ndarray]]:
    """For each block of `size` samples, the lead that is clearest in it, and its signal."""
    recording, fs = labelling.recording, labelling.recording.fs
    own_size, margin = (_BLOCK_SECONDS * fs, round(_MARGIN_SECONDS * fs)) if filtered else (size, 0)
    for number in range(math.ceil(len(recording.signal) / own_size)):
        start, stop = round(number * own_size), round((number + 1) * own_size)
        lead, before = labelling.lead_to_show(start, stop), min(start, margin)
        x = bridge(recording.signal[start - before : stop + margin, lead])
        if filtered:
            x = bandpass(resample(x - x[0], fs, _FILTERED_RATE), _FILTERED_RATE, *MONITORING_BAND)
            x = x[round(before * _FILTERED_RATE / fs) :][:size]
        if len(x):  # the last few samples may give none at the lower rate
            yield recording.leads[lead], x


def _percents(labelling: Labelling) -> np.ndarray:
    """The probability of each label, or -1 where there is none. Under thresholds it need not be the highest."""
    p = labelling.probabilities
    if labelling.thresholds is not None and not labelling.target.multilabel:
        p = p * (labelling.labels[:, None] == np.array(labelling.classes))
    return np.where(labelling.sure & (not labelling.target.regression), np.round(100 * p.max(1)), -1)


def _block(x: np.ndarray, fs: float, steps: int) -> dict[str, Any]:
    """The signal is `level + step * values`. The swing of a small beat has so many `steps`."""
    starts, level = np.arange(0, len(x), round(_SWING_SECONDS * fs)), float(np.median(x[::8]))
    swings = np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)
    step = float(max(np.quantile(swings, 0.25), np.ptp(x) / 200) / steps) or 1.0
    return {"level": level, "step": step, "values": _packed(np.round((x - level) / step))}


def _packed(whole_numbers: np.ndarray) -> str:
    """Differences with their sign in the lowest bit, as four planes of bytes, deflated, in Base64."""
    changes = np.diff(whole_numbers.astype(np.int64), prepend=0).astype("<i4")
    planes = ((changes << 1) ^ (changes >> 31)).view(np.uint8).reshape(-1, 4).T
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = deflater.compress(planes[0].tobytes()) + deflater.flush(zlib.Z_BLOCK)
    return base64.b64encode(packed + deflater.compress(planes[1:].tobytes()) + deflater.flush()).decode()
