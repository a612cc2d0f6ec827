"""What a labelled recording comes to: counts, heart rate, ectopy, episodes and unreadable spans."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from ecgjax.datasets.beat_classes import aami_class
from ecgjax.evaluation.metrics import decide, ratio
from ecgjax.reading.classifier import UNREADABLE, Labelling, Whole
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.holter import Beats, beats_of, heart_rate, nn_intervals, patterns, v_runs, variability
from ecgjax.reading.v_families import v_families
from ecgjax.signals.spans import covered, lengths
from ecgjax.targets import label_names

_FEW_BEATS = 10
# Of each family of V beats, the times of so many are given.
_EXAMPLES = 20


def summarize(labelling: Labelling) -> dict[str, Any]:
    recording, unreadable, target = labelling.recording, labelling.unreadable, labelling.target
    times, rr = labelling.beats.samples / recording.fs, labelling.beats.intervals(recording.fs)
    known = np.isfinite(rr)
    names = labelling.labels.tolist()
    if target.multilabel:
        names = [name for label in names for name in label.split("|")]
    summary = {
        "fs": recording.fs,
        "lead": ", ".join(recording.leads if labelling.examples else recording.leads[:1]),
        "leads_read": _leads_read(labelling),
        "duration_s": len(recording.signal) / recording.fs,
        "beats": len(times),
        "counts": dict.fromkeys(() if target.regression else target.classes, 0) | Counter(filter(None, names)),
        "heart_rate": heart_rate(rr),
        "longest_pause": {"start_s": times[np.nanargmax(rr)], "duration_s": np.nanmax(rr)} if known.any() else None,
        "episodes": [asdict(episode) for episode in labelling.beats.episodes],
        "af_burden": _af_burden(labelling),
        "unreadable": [
            {"start_s": start, "end_s": stop, "reason": reason}
            for (start, stop), reason in zip(unreadable.spans / recording.fs, unreadable.reasons(), strict=True)
        ],
        "unreadable_s": np.diff(unreadable.spans).sum() / recording.fs,
    }
    if labelling.wholes:
        main, *others = labelling.wholes
        summary |= _of_whole(main)
        summary |= {"targets": {whole.target.name: _of_whole(whole) for whole in others}} if others else {}
    elif labelling.thresholds is not None:
        summary["thresholds"] = dict(zip(labelling.classes, labelling.thresholds, strict=True))
    if labelling.classifies_beats:
        beats = beats_of(labelling)
        summary |= _ectopy(beats, labelling) | {"hrv": variability(nn_intervals(beats))}
    return summary | {"warnings": [*recording.warnings, *_warnings(summary, labelling)]}


def _leads_read(labelling: Labelling) -> list[dict[str, Any]]:
    """The leads in which beats were found, each with the seconds for which others were read in its place."""
    recording, left_out = labelling.recording, labelling.beats.left_out
    names = recording.leads[labelling.main_lead :]
    return [
        {"lead": name, "left_out_s": lengths(spans).sum() / recording.fs}
        for name, spans in zip(names, left_out, strict=False)
    ]


def _af_burden(labelling: Labelling) -> float:
    """The fraction of the readable time that is in AF."""
    unreadable = labelling.beats.unreadable
    af = np.round(spans_of(labelling.beats.episodes, "AF") * labelling.recording.fs)
    return ratio(
        (lengths(af) - covered(af[:, 0], af[:, 1], unreadable.spans)).sum(),
        unreadable.length - lengths(unreadable.spans).sum(),
    )


def _of_whole(whole: Whole) -> dict[str, Any]:
    target, outputs, thresholds = whole
    by_name = dict(zip(target.classes, outputs, strict=True))
    if target.regression:
        return {"estimates": by_name}
    called = label_names(decide(outputs[None], target.multilabel, thresholds), target.classes)[0]
    stated = {} if thresholds is None else {"thresholds": dict(zip(target.classes, thresholds, strict=True))}
    return {"label": UNREADABLE if np.isnan(outputs).any() else called, "probabilities": by_name, **stated}


def _ectopy(beats: Beats, labelling: Labelling) -> dict[str, Any]:
    """A class's fraction is null where the model has no such class, since it could not have found one."""
    times, labels, known = beats.times, beats.classes, set(map(aami_class, labelling.classes))
    runs, families = v_runs(beats), v_families(labelling, labels == "V")
    members = [times[families == number] for number in range(1, families.max(initial=0) + 1)]
    return {
        "share": {name: ratio((labels == name).sum(), len(labels) * (name in known)) for name in "SV"},
        "v_runs": [
            {"start_s": times[a], "beats": b - a + 1, "rate": 60 * (b - a) / (times[b] - times[a])} for a, b in runs
        ],
        "patterns": patterns(beats) if "V" in known else dict.fromkeys(patterns(beats)),
        "v_families": [{"beats": len(own), "examples_s": own[:: -(-len(own) // _EXAMPLES)]} for own in members],
    }


def _warnings(summary: dict[str, Any], labelling: Labelling) -> list[str]:
    found, rate = [], summary["heart_rate"]["mean"]
    if summary["unreadable"]:
        reasons = ", ".join(reason for reason, at in labelling.unreadable.by_reason.items() if len(at))
        found.append(
            f"{summary['unreadable_s']:.1f} s of {summary['duration_s']:.1f} s are unreadable ({reasons}). "
            "Look at those spans: asystole can look like a lead that fell off."
        )
    if summary["beats"] == 0:
        found.append("No beats were found. Check the lead, and the sampling rate.")
    elif summary["beats"] < _FEW_BEATS:
        found.append(f"Only {summary['beats']} beats were found, too few to know this heart's usual beat and rhythm.")
    elif not 25 < rate < 220:
        found.append(f"A mean heart rate of {rate:.0f} bpm is unlikely. Check the sampling rate.")
    if labelling.recording.fs < 95:
        found.append(f"At {labelling.recording.fs:g} Hz the shape of a beat is lost; labels need 100 Hz or more.")
    if unsure := int((~labelling.sure).sum()):
        outputs = "no estimate" if labelling.target.regression else "equal probabilities"
        kind = (
            "Beats in or beside noise, a gap or an end are labelled Q"
            if labelling.by_beat
            else "Segments are unreadable"
        )
        found.append(f"{kind}, with {outputs}: {unsure:,} of {len(labelling.sure):,}.")
    if labelling.partly_unreadable:
        found.append(
            f"Segments have a label although a part of them is unreadable: {labelling.partly_unreadable:,} of "
            f"{len(labelling.sure):,}. Doubt those labels: a model may take such a part for an irregular beat."
        )
    return found
