"""What a prediction comes to, in sentences."""

from typing import Any

import numpy as np

from ecgjax.formatting import clock
from ecgjax.inference.labelling import Labelling

# The gravest first.
EPISODE_NAMES = {
    "VF": "Ventricular fibrillation or flutter",
    "VT": "Ventricular tachycardia",
    "pause": "Pause",
    "AF": "Atrial fibrillation or flutter",
}
_SURENESS = ((0.95, "very sure"), (0.8, "fairly sure"), (0.0, "unsure"))
_LITTLE_READABLE = 0.5


def finding(summary: dict[str, Any], by_beat: bool) -> str:
    """The result in one line."""
    return " ".join([totals(summary, by_beat), *episode_sentences(summary)])


def totals(summary: dict[str, Any], by_beat: bool) -> str:
    rate, lead = summary["heart_rate"]["mean"], summary["lead"]
    counts = ", ".join(f"{count:,} {name}" for name, count in summary["counts"].items() if count)
    text = f"{summary['beats']:,} beats in {clock(summary['duration_s'])} at {summary['fs']:g} Hz, lead {lead}"
    text += f", {rate:.0f} bpm" if rate else ""
    if "label" in summary:
        chances = ", ".join(f"{name} {p:.2f}" for name, p in summary["probabilities"].items())
        return f"Labelled {summary['label'] or 'with no class'} as a whole ({chances}); {text}."
    return text + (f"; {'labels' if by_beat else 'segments'}: {counts}." if counts else ".")


def episode_sentences(summary: dict[str, Any]) -> list[str]:
    """One for each kind that was found, with how sure the network is of its surest episode."""
    sentences = []
    for kind, name in EPISODE_NAMES.items():
        if found := [episode for episode in summary["episodes"] if episode["kind"] == kind]:
            seconds = sum(episode["end_s"] - episode["start_s"] for episode in found)
            length = f"{seconds:.1f} s" if seconds < 60 else clock(seconds)
            extent = f"one episode of {length}" if len(found) == 1 else f"{len(found):,} episodes, {length} in all"
            extent += f", {summary['af_burden']:.1%} of the readable time" if kind == "AF" else ""
            sureness = _sureness(max(episode["probability"] for episode in found))
            sentences.append(f"{name}: {extent}; {sureness}{' of the clearest' * (len(found) > 1)}.")
    if sentences:
        return sentences
    readable = 1 - summary["unreadable_s"] / summary["duration_s"]
    if not summary["beats"] or readable < _LITTLE_READABLE:
        return [f"No finding on the rhythm: only {readable:.0%} of the recording is readable."]
    return ["No AF, VT, VF or pause was found" + (" in the readable part." if summary["unreadable"] else ".")]


def label_sentence(labelling: Labelling) -> str | None:
    """How sure the model is of its labels, class by class."""
    if labelling.multilabel:
        return None
    parts = [
        f"{_sureness(labelling.probabilities[rows, number].mean())} of {name}"
        for number, name in enumerate(labelling.classes)
        if np.any(rows := labelling.sure & (labelling.labels == name))
    ]
    return f"On average the model is {'; '.join(parts)}." if parts else None


def _sureness(p: float) -> str:
    words = next(words for least, words in _SURENESS if p >= least)
    return f"{words} ({'over 0.99' if p > 0.99 else format(p, '.2f')})"
