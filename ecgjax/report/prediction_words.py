"""What a prediction comes to, in sentences."""

from typing import Any

import numpy as np

from ecgjax.errors import listing
from ecgjax.formatting import clock, number, share
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.result import Rows
from ecgjax.reading.review import EPISODE, MODEL

# The gravest first.
EPISODE_NAMES = {
    "VF": "Ventricular fibrillation or flutter",
    "VT": "Ventricular tachycardia",
    "pause": "Pause",
    "AF": "Atrial fibrillation or flutter",
    "SVT": "Supraventricular tachycardia",
}
_ECTOPIC_NAMES = {"V": "ventricular", "S": "supraventricular ectopic"}
_SOURCES = {"rhythm": "the beats and episodes", "measurement": "the measurements", "statements": "another statement"}
# For one, and for several.
_REVIEW_WORDS = {
    "given": ("beat given", "beats given"),
    "answered": ("beat answered", "beats answered"),
    "similar": ("similar beat relabelled", "similar beats relabelled"),
    "added": ("beat added", "beats added"),
    "deleted": ("beat deleted", "beats deleted"),
    "spans": ("span marked", "spans marked"),
}
_LITTLE_READABLE, _MOST_CLASSES = 0.5, 10


def finding(summary: dict[str, Any], by_beat: bool) -> str:
    """The result in one line."""
    sentences = [*whole_label(summary), totals(summary, by_beat), *headlines(summary), *_statements(summary)]
    return " ".join(filter(None, [*sentences, review_sentence(summary)]))


def review_sentence(summary: dict[str, Any]) -> str | None:
    """What a person has changed, if anything."""
    counts = summary.get("review", {})
    parts = [f"{counts[key]:,} {words[counts[key] > 1]}" for key, words in _REVIEW_WORDS.items() if counts.get(key)]
    return f"Reviewed: {', '.join(parts)}." if parts else None


def _statements(summary: dict[str, Any]) -> list[str]:
    if not (statements := summary.get("statements")):
        return []
    called = [f"{one['name']} ({certainty(one)})" for one in statements if one["called"]]
    return [f"Statements: {'; '.join(called)}." if called else "No statement reaches its threshold."]


def certainty(statement: dict[str, Any]) -> str:
    """What a statement's call rests on, in a few words."""
    if statement["source"] != "model":
        return f"by {_SOURCES[statement['source']]}"
    return probability(statement["probability"]) + ", too rare to trust" * statement["rare"]


def overruled_sentences(statements: list[dict[str, Any]]) -> list[str]:
    """A sentence for each statement that the model alone would have called."""
    return [
        f"{one['name']} reaches its threshold, but is ruled out by {_SOURCES[one['source']]}."
        for one in statements
        if one["source"] != "model" and not one["called"]
    ]


def unsupported(summary: dict[str, Any]) -> list[str]:
    """A sentence on the statements that the leads cannot support, if there are any."""
    names = [one["name"] for one in summary.get("statements", ()) if not one["supported"]]
    leads, scale = (
        listing(summary["resting_leads"], 12),
        " at an unknown scale" * (not summary["measurements"]["leads"]),
    )
    return [f"From {leads}{scale}, these statements cannot be judged: {listing(names, 4)}."] if names else []


def whole_label(summary: dict[str, Any]) -> list[str]:
    """A sentence for each target of a run that labels whole recordings or estimates quantities."""
    # The label of a run of statements is given in words elsewhere.
    each = [*([] if "statements" in summary else [summary]), *summary.get("targets", {}).values()]
    return list(dict.fromkeys(sentence for result in each for sentence in _of_target(result)))


def _of_target(summary: dict[str, Any]) -> list[str]:
    if estimates := summary.get("estimates"):
        if None in estimates.values():
            return ["No estimate, since every window is unreadable."]
        return [f"Estimated {', '.join(f'{name} {value:.4g}' for name, value in estimates.items())}."]
    if "label" not in summary:
        return []
    if None in summary["probabilities"].values():
        return ["No label for the whole, since every window is unreadable."]
    each = summary["probabilities"]
    likeliest = sorted(each, key=each.get)[-_MOST_CLASSES:]
    named = [name for name in each if name in likeliest or name in summary["label"].split("|")]
    chances = ", ".join(f"{name} {each[name]:.2f}" for name in named)
    if thresholds := summary.get("thresholds"):
        chances += "; thresholds " + ", ".join(f"{name} {number(thresholds[name], '.2f')}" for name in named)
    return [f"Labelled {summary['label'] or 'with no class'} as a whole ({chances})."]


def totals(summary: dict[str, Any], by_beat: bool) -> str:
    rate, lead = summary["heart_rate"]["mean"], summary["lead"]
    counts = ", ".join(f"{count:,} {name}" for name, count in summary["counts"].items() if count)
    read = [one["lead"] for one in summary["leads_read"]]
    leads = f"leads {listing(read, 12)}" if len(read) > 1 else f"lead {lead}"
    text = f"{summary['beats']:,} beats in {clock(summary['duration_s'])} at {summary['fs']:g} Hz, {leads}"
    text += f", {rate:.0f} bpm" if rate else ""
    if "label" in summary or "estimates" in summary:
        return f"{text}."
    return text + (f"; {'labels' if by_beat else 'segments'}: {counts}." if counts else ".")


def headlines(summary: dict[str, Any]) -> list[str]:
    """What matters, the gravest first: episodes, then ectopic beats, and only then what was not found."""
    episodes = episode_sentences(summary)
    ectopic = [
        f"{round(fraction * summary['beats']):,} of {summary['beats']:,} beats ({share(fraction)}) "
        f"{'is' if round(fraction * summary['beats']) == 1 else 'are'} {words} ({name})."
        for name, words in _ECTOPIC_NAMES.items()
        if (fraction := summary.get("share", {}).get(name))
    ]
    if episodes:
        return [*episodes, *ectopic]
    readable = 1 - summary["unreadable_s"] / summary["duration_s"]
    if not summary["beats"] or readable < _LITTLE_READABLE:
        return [*ectopic, f"No finding on the rhythm: only {readable:.0%} of the recording is readable."]
    absent = f"No atrial fibrillation, ventricular tachycardia or fibrillation, or pause of {PAUSE_SECONDS:g} s or more"
    return [*ectopic, f"{absent} was found{' in the readable part' * bool(summary['unreadable'])}."]


def episode_sentences(summary: dict[str, Any]) -> list[str]:
    return [sentence for kind in EPISODE_NAMES if (sentence := _episodes(kind, summary))]


def _episodes(kind: str, summary: dict[str, Any]) -> str | None:
    if not (found := [episode for episode in summary["episodes"] if episode["kind"] == kind]):
        return None
    seconds = sum(episode["end_s"] - episode["start_s"] for episode in found)
    length = f"{seconds:.1f} s" if seconds < 60 else clock(seconds)
    extent = f"one episode of {length}" if len(found) == 1 else f"{len(found):,} episodes, {length} in all"
    extent += f", {share(summary['af_burden'])} of the readable time" if kind == "AF" else ""
    highest, name = (
        max(episode["probability"] for episode in found),
        EPISODE_NAMES[kind] + f" ({kind})" * kind.isupper(),
    )
    if review_sentence(summary):  # what a person has decided has no probability
        return f"{name}: {extent}."
    return f"{name}: {extent}. {'Probability' if len(found) == 1 else 'Highest probability'}: {probability(highest)}."


def label_sentence(rows: Rows) -> str | None:
    """How sure the model is of its labels, class by class."""
    if rows.target.multilabel or rows.target.regression:
        return None
    parts = [
        f"{probability(rows.probabilities[own, number].mean())} for {name}"
        for number, name in enumerate(rows.classes)
        if np.any(own := rows.sure & (rows.labels == name) & np.isin(rows.sources, (MODEL, EPISODE)))
    ]
    return f"The mean probability of a label is {', '.join(parts)}." if parts else None


def probability(p: float) -> str:
    return "over 0.99" if p > 0.99 else f"{p:.2f}"
