"""A reason in words, and on ECG paper with its edit laid over the ECG. All lengths are in millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgjax.analysis.reasons.edits import ALL_LEADS, Edit
from ecgjax.analysis.reasons.search import Reasons
from ecgjax.editing.excerpt import TIMING
from ecgjax.report.page import render
from ecgjax.report.strips import trace_path
from ecgjax.report.words import joined, property_name

_SPEED, _ROW, _SECONDS, _FEW_LEADS = 25, 26, 5, 4
_GAINS = (10, 5, 2.5)
_DURATIONS = {"P": "PR interval", "QRS": "QRS duration", "T": "QT interval"}


@dataclass(frozen=True)
class Panel:
    """One lead. `edited` is empty where the edit leaves it alone, and `marks` have a left edge and a width."""

    lead: str
    left: float
    top: float
    path: str
    edited: str
    marks: list[tuple[float, float]]


@dataclass(frozen=True)
class Picture:
    """`gain` is mm per mV, or None where the height is scaled to fit."""

    panels: list[Panel]
    width: float
    height: float
    gain: float | None
    row: int = _ROW


def reason_sentence(reasons: Reasons) -> str:
    """Write the sentence that follows a label and its probability."""
    references = reasons.references
    if reasons.label in references.unrecognised:
        return "The run does not recognise this class in its validation data, so no reason is given."
    if references.beat_against(reasons.label) is None:
        return "No part can be tested, since the run keeps no averaged beat of another class."
    if not reasons.trials:
        return "No part can be tested, since no beat was found."
    trial = reasons.trials[0]
    outcome = (
        f"{edit_name(trial.edit, reasons)} it would be {trial.after:.2f}; a control edit leaves {trial.after_sham:.2f}."
    )
    return f"With {outcome}" if reasons.first else f"No one part decides. Even with {outcome}"


def edit_name(edit: Edit, reasons: Reasons) -> str:
    """Name what an edit puts in, as in "a normal QRS complex in II, III and aVF"."""
    references = reasons.references

    def averaged(part: str) -> str:
        if reasons.label in references.usual:
            return f"the other classes' average {part}"
        return f"a normal {part}" if references.name is None else f"the average {part} of class {references.name}"

    if edit.wave == TIMING:
        even = "a regular rhythm" if reasons.excerpt.own is None else "regular intervals around the beat"
        return even if edit.kind == "rhythm" else f"{even} at {averaged('rate')}"
    if edit.kind == "duration":
        return averaged(_DURATIONS[edit.wave])
    leads = ALL_LEADS if edit.leads == ALL_LEADS else joined([references.leads[column] for column in edit.columns])
    return averaged(property_name(edit.wave)) + f" in {leads}" * (len(references.leads) > 1)


def picture(reasons: Reasons, in_millivolts: bool, every_lead: bool = False) -> Picture:
    """Lay out a few seconds around the first reason, in the leads that it changes most or in every lead."""
    excerpt, edit = reasons.excerpt, reasons.first.edit if reasons.first else None
    x, is_timing = excerpt.x, bool(edit and edit.wave == TIMING and excerpt.own is None)
    change = np.abs(edit.x - x) if edit else 0 * x
    leads = np.flatnonzero(x.any(0)).tolist() or [0]
    if edit and not every_lead:
        leads = sorted(sorted(edit.columns, key=lambda lead: -change[:, lead].sum())[: 1 if is_timing else _FEW_LEADS])
    length = min(len(x), excerpt.samples(_SECONDS * (1 + is_timing)))
    centre = change.sum(1).argmax() if excerpt.own is None else excerpt.peaks[excerpt.own]
    start = int(np.clip(centre - length // 2, 0, len(x) - length))
    shown, step, every = slice(start, start + length), _SPEED / excerpt.fs, max(1, int(excerpt.fs / 250))
    room = 1.2 * _ROW / (np.ptp(x[shown, leads], axis=0).max() or 1)
    gain = next((gain for gain in _GAINS if gain <= room), None) if in_millivolts else None
    columns = 1 if is_timing or len(leads) == 1 else 2
    rows, width, panels = -(-len(leads) // columns), length * step, []
    for number, lead in enumerate(leads):
        left, top, own = number // rows * width, number % rows * _ROW + 3, x[shown, lead]
        heights = (np.stack([own, edit.x[shown, lead] if edit else own]) - (own.min() + own.max()) / 2)[:, ::every]
        before, after = top + _ROW / 2 - heights * (gain or 0.7 * room)
        is_changed = np.abs(after - before) > 0.02
        after[~(is_changed | np.roll(is_changed, 1) | np.roll(is_changed, -1))] = np.nan
        marked = (edit.marked - start).clip(0, length) * step if edit and lead in edit.columns else np.empty((0, 2))
        marks = [(round(left + first, 2), round(stop - first, 2)) for first, stop in marked.tolist() if stop > first]
        path, edited = (trace_path(one, left, step * every) for one in (before, after))
        panels.append(Panel(reasons.references.leads[lead], left, top, path, edited, marks))
    return Picture(panels, columns * width, rows * _ROW + 6, gain)


def explanation_page(name: str, summary: dict[str, Any], found: Sequence[Reasons], in_millivolts: bool) -> str:
    """Render the page of `explain`. `summary` has a sentence for each of the reasons that were `found`."""
    pictures = [picture(reasons, in_millivolts, every_lead=True) for reasons in found]
    parts = list(zip(summary["sentences"], found, pictures, strict=True))
    return render("explanation.html", name=name, summary=summary, parts=parts, edit_name=edit_name)
