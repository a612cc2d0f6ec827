"""The whole recording, packed small, for the script that draws any part of it on ECG paper."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from ecgjax.processes import in_threads
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.result import Reading, Rows
from ecgjax.reading.review import SOURCES
from ecgjax.report.timeline import EPISODE_COLOURS
from ecgjax.signals.filters import MONITORING_BAND, bandpass, bridge
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS, overlaps

# A longer recording is shown filtered, at a lower rate, and in coarser steps.
_MOST_RAW_SAMPLES = 1_000_000
_FILTERED_RATE, _MARGIN_SECONDS = 128, 4
_FINE_STEPS, _COARSE_STEPS = 400, 50
_BLOCK_SECONDS, _SWING_SECONDS, _THREADS = 120, 2, 2


def viewer_signal(reading: Reading) -> dict[str, Any]:
    """The signal, which no correction changes. Times are in seconds."""
    recording = reading.recording
    filtered = len(recording.signal) > _MOST_RAW_SAMPLES
    fs, steps = (_FILTERED_RATE, _COARSE_STEPS) if filtered else (recording.fs, _FINE_STEPS)
    size = round(_BLOCK_SECONDS * fs)
    numbers = range(math.ceil(len(recording.signal) / (_BLOCK_SECONDS * recording.fs if filtered else size)))

    def block(number: int) -> dict[str, Any]:
        lead, x = _shown(reading, number, size, filtered)
        return _block(x, fs, steps) | {"lead": lead} if len(x) else {}  # the last samples may give none at a lower rate

    blocks = in_threads(block, numbers, _THREADS) if filtered else map(block, numbers)
    return {
        "fs": fs,
        "seconds": len(recording.signal) / recording.fs,
        "calibrated": recording.calibrated,
        "filtered": filtered,
        "blockSize": size,
        "blocks": list(filter(None, blocks)),
        "byBeat": reading.rows.by_beat,
        "colours": EPISODE_COLOURS,
        "gaps": (reading.beats.unreadable.by_reason.get("gap", NO_SPANS) / recording.fs).round(3).tolist(),
    }


def viewer_marks(reading: Reading, summary: dict[str, Any]) -> dict[str, Any]:
    """What is drawn on the signal, and where one can go. Times are in seconds, but the labels' in milliseconds."""
    rows, fs = reading.rows, reading.recording.fs
    names, labels = np.unique(rows.labels, return_inverse=True)
    return {
        "names": names.tolist(),
        "times": _packed(np.round(rows.samples * 1000 / fs)),
        "labels": _packed(labels),
        "percents": _packed(_percents(rows)),
        "sourceNames": SOURCES,
        "sources": _packed(np.select([rows.sources == name for name in SOURCES], range(len(SOURCES)))),
        "episodes": [[e.kind, round(e.start_s, 3), round(e.end_s, 3)] for e in reading.rhythm.episodes],
        "patterns": [(name, np.round(times, 3).tolist()) for name, times in _patterns(reading, summary).items()],
        "unreadable": (rows.unreadable.spans / fs).round(3).tolist(),
    }


def _patterns(reading: Reading, summary: dict[str, Any]) -> dict[str, np.ndarray]:
    """The time of the first V beat of each couplet, run and pattern, and examples of each family."""
    if not reading.rows.classifies_beats:
        return {}
    beats, v = reading.train, reading.train.times[reading.train.classes == "V"]
    runs = beats.times[beats.v_runs[:, 0]]
    return {
        "V runs": runs,
        "slow V runs": runs[
            ~overlaps(runs - 1e-3, beats.times[beats.v_runs[:, 1]], spans_of(reading.rhythm.episodes, "VT"))
        ],
        "couplets": beats.couplets,
        **{name: v[np.searchsorted(v, some[:, 0])] for name, some in beats.pattern_spans.items()},
        **{f"examples of V family {i}": family["examples_s"] for i, family in enumerate(summary["v_families"], 1)},
    }


def _shown(reading: Reading, number: int, size: int, filtered: bool) -> tuple[str, np.ndarray]:
    """The lead that is clearest in one block of `size` samples, and its signal there."""
    recording, fs = reading.recording, reading.recording.fs
    own_size, margin = (_BLOCK_SECONDS * fs, round(_MARGIN_SECONDS * fs)) if filtered else (size, 0)
    start, stop = round(number * own_size), round((number + 1) * own_size)
    lead, before = reading.beats.clearest_lead(start, stop), min(start, margin)
    x = bridge(recording.signal[start - before : stop + margin, lead])
    if filtered:
        x = bandpass(resample(x - x[0], fs, _FILTERED_RATE), _FILTERED_RATE, *MONITORING_BAND)
        x = x[round(before * _FILTERED_RATE / fs) :][:size]
    return recording.leads[lead], x


def _percents(rows: Rows) -> np.ndarray:
    """The probability of each label, or -1 where there is none. It need not be the highest of its row."""
    p = rows.probabilities
    if not rows.target.multilabel:
        p = p * (rows.labels[:, None] == np.array(rows.classes))
    return np.where(rows.sure & (not rows.target.regression), np.round(100 * p.max(1)), -1)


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
