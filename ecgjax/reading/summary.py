"""What a labelled recording comes to: counts, heart rate, ectopy, episodes and unreadable spans."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from ecgjax.datasets.beat_classes import aami_class
from ecgjax.errors import listing, option
from ecgjax.evaluation.metrics import decide, ratio
from ecgjax.formatting import clock
from ecgjax.reading.classifier import UNREADABLE
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.holter import BeatTrain, heart_rate
from ecgjax.reading.intervals import intervals_warnings
from ecgjax.reading.lead_faults import Fault
from ecgjax.reading.result import Reading, Whole
from ecgjax.reading.review import ANSWERED, GIVEN, SIMILAR
from ecgjax.reading.statements import called_codes
from ecgjax.reading.v_families import NO_FAMILY, v_families
from ecgjax.signals.spans import covered, lengths
from ecgjax.targets import label_names

_FEW_BEATS = 10
# Of each family of V beats, the times of so many are given.
_EXAMPLES = 20
_FAULTS = {"flat": "flat", "noisy": "noisy", "scale": "at the wrong scale"}
_ELECTRODES = {"RA": "the right arm", "LA": "the left arm", "RL": "the right leg", "LL": "the left leg"}


def summarize(reading: Reading) -> dict[str, Any]:
    """The content of `STEM.summary.json`, but for its origin."""
    recording, rows, times, rr = reading.recording, reading.rows, reading.beats.times, reading.beats.intervals
    unreadable, target = rows.unreadable, rows.target
    names = rows.labels.tolist()
    if target.multilabel:
        names = [name for label in names for name in label.split("|")]
    summary = {
        "fs": recording.fs,
        "lead": ", ".join(rows.examples.recording.leads if rows.examples else recording.leads[:1]),
        "leads_read": _leads_read(reading),
        "duration_s": len(recording.signal) / recording.fs,
        "beats": len(times),
        "counts": dict.fromkeys(() if target.regression else target.classes, 0) | Counter(filter(None, names)),
        "heart_rate": heart_rate(rr),
        "longest_pause": _longest_pause(reading),
        "episodes": [asdict(episode) for episode in reading.rhythm.episodes],
        "af_burden": _af_burden(reading),
        "unreadable": [
            {"start_s": start, "end_s": stop, "reason": reason}
            for (start, stop), reason in zip(unreadable.spans / recording.fs, unreadable.reasons(), strict=True)
        ],
        "unreadable_s": np.diff(unreadable.spans).sum() / recording.fs,
    }
    if rows.wholes:
        main, *others = rows.wholes
        summary |= _of_whole(main)
        summary |= {"targets": {whole.target.name: _of_whole(whole) for whole in others}} if others else {}
    elif rows.thresholds is not None:
        summary["thresholds"] = dict(zip(rows.classes, rows.thresholds, strict=True))
    if rows.classifies_beats:
        beats = reading.train
        summary |= _ectopy(beats, reading) | {"hrv": beats.variability(0, summary["duration_s"])}
    if not rows.examples:
        summary["review"] = _review(reading)
    summary |= {"warnings": [*recording.warnings, *_warnings(summary, reading)]}
    return summary | {"intervals_ms": reading.measurements.intervals} | _resting(reading, "label" in summary)


def _review(reading: Reading) -> dict[str, int]:
    """How many labels are a person's or follow from theirs, and what else they have changed."""
    review, sources = reading.review, reading.rows.sources
    counts = {source: int((sources == source).sum()) for source in (ANSWERED, SIMILAR, GIVEN)}
    return counts | {name: getattr(review, name) for name in ("added", "deleted", "spans", "corrections")}


def _resting(reading: Reading, has_label: bool) -> dict[str, Any]:
    """The entries of a resting ECG. The label of a run of statements is what is called, not its thresholds' alone."""
    if not (ecg := reading.ecg):
        return {}
    entries = {
        "resting_leads": ecg.leads,
        "resting_s": [ecg.start / ecg.fs, (ecg.start + len(ecg.recorded)) / ecg.fs],
        "lead_faults": [fault.as_stored() for fault in ecg.faults],
        "measurements": reading.measurements.as_stored(),
    }
    if reading.statements_model is None:
        return entries
    label = {"label": "|".join(called_codes(reading.statements))} if has_label else {}
    return entries | label | {"statements_model": reading.statements_model, "statements": reading.statements}


def lead_notes(reading: Reading) -> list[str]:
    """What is wrong with a resting ECG's leads, and what follows from that."""
    if not (ecg := reading.ecg):
        return []
    notes = list(map(_fault_sentence, ecg.faults))
    if implied := [lead for lead in ecg.left_out if lead in ecg.leads]:
        notes.append(f"In place of {listing(implied)}, what the other limb leads imply was read.")
    if not ecg.leads:
        return [*notes, "No standard lead can be read as a resting ECG, so there are no statements or measurements."]
    if ecg.is_excerpt:
        start, stop = clock(ecg.start / ecg.fs), clock((ecg.start + len(ecg.recorded)) / ecg.fs)
        notes.append(f"The leads, the measurements and the statements on the beat's shape are of {start} to {stop}.")
    if ecg.is_sequential:
        notes.append("The leads were recorded one after another. Each was filled in with its own mean beat.")
    if ecg.scale == "normalised":
        notes.append(
            "Each lead was scaled on its own, so there are no amplitudes, no axes, and only rhythm statements."
        )
    elif ecg.scale == "unknown":
        notes.append(
            "The scale is not known, so there are no amplitudes, and no statements that depend on it. "
            f"State the unit, as in {option('unit', 'uV')}."
        )
    return notes


def _fault_sentence(fault: Fault) -> str:
    one = len(fault.leads) == 1
    subject, was = (f"Lead {fault.leads[0]}", "was") if one else (f"Leads {listing(fault.leads, 12)}", "were")
    if fault.kind == "scale" and fault.restored:
        return "No heart gives such voltages."
    if fault.kind in _FAULTS:
        return f"{subject} {'is' if one else 'are'} {_FAULTS[fault.kind]}, and {was} left out."
    cables = " and ".join(_ELECTRODES.get(name, name) for name in fault.electrodes)
    cause = f"The electrodes of {cables} seem to be exchanged." if fault.electrodes else "Every lead seems inverted."
    return f"{cause} {subject} {was} {'restored for the results and the page' if fault.restored else 'left out'}."


def _leads_read(reading: Reading) -> list[dict[str, Any]]:
    """The leads in which beats were found, each with the seconds for which others were read in its place."""
    recording, left_out = reading.recording, reading.beats.left_out
    return [
        {"lead": name, "left_out_s": lengths(spans).sum() / recording.fs}
        for name, spans in zip(recording.leads, left_out, strict=True)
    ]


def _longest_pause(reading: Reading) -> dict[str, float] | None:
    """The longest time without a beat. A pause counts also if it ends in noise, or with the recording."""
    beats, pauses = reading.beats, spans_of(reading.rhythm.episodes, "pause")
    starts, seconds = np.append(beats.times[:-1], pauses[:, 0]), np.append(beats.intervals, lengths(pauses))
    if not np.isfinite(seconds).any():
        return None
    return {"start_s": starts[np.nanargmax(seconds)], "duration_s": np.nanmax(seconds)}


def _af_burden(reading: Reading) -> float:
    """The fraction of the readable time that is in AF."""
    unreadable = reading.beats.unreadable
    af = np.round(spans_of(reading.rhythm.episodes, "AF") * reading.recording.fs)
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


def _ectopy(beats: BeatTrain, reading: Reading) -> dict[str, Any]:
    """A class's fraction is null where the model has no such class, since it could not have found one."""
    times, labels, known = beats.times, beats.classes, set(map(aami_class, reading.rows.classes))
    runs, families = beats.v_runs, v_families(reading, labels == "V")
    members = [times[families == number] for number in range(1, families.max(initial=0) + 1)]
    return {
        "share": {name: ratio((labels == name).sum(), len(labels) * (name in known)) for name in "SV"},
        "v_runs": [
            {"start_s": times[a], "beats": b - a + 1, "rate": 60 * (b - a) / (times[b] - times[a])} for a, b in runs
        ],
        "patterns": beats.patterns if "V" in known else dict.fromkeys(beats.patterns),
        "v_families": [{"beats": len(own), "examples_s": own[:: -(-len(own) // _EXAMPLES)]} for own in members],
        "v_without_family": ((labels == "V") & (families == NO_FAMILY)).sum(),
    }


def _warnings(summary: dict[str, Any], reading: Reading) -> list[str]:
    found, rows, rate = [], reading.rows, summary["heart_rate"]["mean"]
    if summary["unreadable"]:
        reasons = ", ".join(reason for reason, at in rows.unreadable.by_reason.items() if len(at))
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
    if reading.recording.fs < 95:
        found.append(f"At {reading.recording.fs:g} Hz the shape of a beat is lost; labels need 100 Hz or more.")
    if unsure := int((~rows.sure & (rows.sources != GIVEN)).sum()):
        outputs = "no estimate" if rows.target.regression else "equal probabilities"
        kind = "Beats in or beside noise, a gap or an end are labelled Q" if rows.by_beat else "Segments are unreadable"
        found.append(f"{kind}, with {outputs}: {unsure:,} of {len(rows.sure):,}.")
    if rows.partly_unreadable:
        found.append(
            f"Segments have a label although a part of them is unreadable: {rows.partly_unreadable:,} of "
            f"{len(rows.sure):,}. Doubt those labels: a model may take such a part for an irregular beat."
        )
    found += intervals_warnings(reading.measurements.intervals, reading.beats, reading.rhythm)
    # The beats of a single lead depend on neither its scale nor its polarity.
    ecg = reading.ecg
    return found + (lead_notes(reading) if ecg and (ecg.has_several_leads or ecg.is_restored) else [])
