"""What a labelled recording comes to: counts, heart rate, ectopy, pauses and unreadable spans."""

from collections import Counter
from typing import Any

import numpy as np

from ecgjax.evaluation.metrics import decide, ratio
from ecgjax.inference.labelling import Labelling
from ecgjax.runs.manifest import Manifest
from ecgjax.signals.spans import overlaps, spans
from ecgjax.sources.beat_classes import aami_class
from ecgjax.sources.label_sets import label_names

_FEW_BEATS, _RUN_BEATS, _RATE_BEATS = 10, 3, 8


def intervals(labelling: Labelling) -> np.ndarray:
    """The seconds from each beat to the next; NaN where unreadable signal lies between them."""
    beats = labelling.beats.samples
    across = overlaps(beats[:-1], beats[1:], labelling.beats.unreadable.spans)
    return np.where(across, np.nan, np.diff(beats) / labelling.recording.fs)


def aami_labels(labelling: Labelling) -> np.ndarray:
    """Each beat's AAMI class, and Q where the model's class has none."""
    names, which = np.unique(labelling.labels, return_inverse=True)
    return np.array([aami_class(name) or "Q" for name in names], str)[which]


def summarize(labelling: Labelling, manifest: Manifest) -> dict[str, Any]:
    recording, unreadable = labelling.recording, labelling.beats.unreadable
    times, rr = labelling.beats.samples / recording.fs, intervals(labelling)
    known = np.isfinite(rr)
    # One early beat is no heart rate, so the extremes are over several intervals in a row.
    steady = np.convolve(rr, np.ones(_RATE_BEATS) / _RATE_BEATS, "valid") if len(rr) >= _RATE_BEATS else rr[:0]
    rates = 60 / steady[np.isfinite(steady)]
    names = labelling.labels.tolist()
    if manifest.multilabel:
        names = [name for label in names for name in label.split("|")]
    summary = {
        "fs": recording.fs,
        "lead": ", ".join(recording.leads),
        "duration_s": len(recording.signal) / recording.fs,
        "beats": len(times),
        "counts": dict.fromkeys(manifest.classes, 0) | Counter(filter(None, names)),
        "heart_rate": {
            "mean": ratio(60 * known.sum(), rr[known].sum()),
            "min": rates.min() if len(rates) else None,
            "max": rates.max() if len(rates) else None,
        },
        "longest_pause": {"start_s": times[np.nanargmax(rr)], "duration_s": np.nanmax(rr)} if known.any() else None,
        "unreadable": [
            {"start_s": start, "end_s": stop, "reason": reason}
            for (start, stop), reason in zip(unreadable.spans / recording.fs, unreadable.reasons(), strict=True)
        ],
        "unreadable_s": np.diff(unreadable.spans).sum() / recording.fs,
    }
    if labelling.whole is not None:
        summary["label"] = label_names(decide(labelling.whole[None], manifest.multilabel), manifest.classes)[0]
        summary["probabilities"] = dict(zip(manifest.classes, labelling.whole, strict=True))
    if labelling.by_beat:
        summary |= _ectopy(aami_labels(labelling), times, known, manifest.classes)
    return summary | {"warnings": [*recording.warnings, *_warnings(summary, labelling)]}


def _ectopy(labels: np.ndarray, times: np.ndarray, known: np.ndarray, classes: tuple[str, ...]) -> dict[str, Any]:
    """A share is null where the model has no such class, since it could not have found one."""
    ventricular = labels == "V"
    runs = [(a, b) for a, b in spans(ventricular[:-1] & ventricular[1:] & known) if b - a + 1 >= _RUN_BEATS]
    shares = {name: ratio((labels == name).sum(), len(labels) * (name in map(aami_class, classes))) for name in "SV"}
    return {
        "share": shares,
        "v_runs": [
            {"start_s": times[a], "beats": b - a + 1, "rate": 60 * (b - a) / (times[b] - times[a])} for a, b in runs
        ],
    }


def _warnings(summary: dict[str, Any], labelling: Labelling) -> list[str]:
    found, rate = [], summary["heart_rate"]["mean"]
    if summary["unreadable"]:
        reasons = ", ".join(reason for reason, at in labelling.beats.unreadable.by_reason.items() if len(at))
        found.append(
            f"{summary['unreadable_s']:.1f} s of {summary['duration_s']:.1f} s are unreadable ({reasons}). "
            "Look at those spans: asystole and ventricular fibrillation end up among them too."
        )
    if summary["beats"] == 0:
        found.append("No beats were found. Check the lead, and the sampling rate.")
    elif summary["beats"] < _FEW_BEATS:
        found.append(f"Only {summary['beats']} beats were found, too few to know this heart's usual beat and rhythm.")
    elif not 25 < rate < 220:
        found.append(f"A mean heart rate of {rate:.0f} a minute is unlikely. Check the sampling rate.")
    if labelling.recording.fs < 95:
        found.append(f"At {labelling.recording.fs:g} Hz the shape of a beat is lost; labels need 100 Hz or more.")
    if unsure := int((~labelling.sure).sum()):
        kind = "beats next to unreadable signal are labelled Q" if labelling.by_beat else "segments are unreadable"
        found.append(f"{unsure} {kind}, with equal probabilities.")
    return found
