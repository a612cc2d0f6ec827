"""Try each edit and its control edit, and find the one that costs a label most."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ecgjax.analysis.reasons.edits import Edit, edits_of
from ecgjax.analysis.reasons.reference import AveragedBeat, References
from ecgjax.editing.excerpt import Excerpt

REASON_COLUMNS = ["wave", "leads", "effect", "sham", "label", "edit", "probability", "edited", "decides"]
# From signals like an excerpt's to `[signals, classes]` of probabilities.
Score = Callable[[Sequence[np.ndarray]], np.ndarray]
# An edit decides if it divides the odds by the first. Within a wave that decides, the second is enough to name leads.
_DECIDING, _LOCATING = 3, 2
# Either way, the probability must fall by so much, and by such a fraction of itself.
_LEAST_EFFECT, _LEAST_FRACTION = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Trial:
    """One label's probability: `before` any edit, `after` this one, and `after_sham`."""

    edit: Edit
    before: float
    after: float
    after_sham: float
    decides: bool = False

    @property
    def effect(self) -> float:
        """How far the probability falls with the edit, beyond any fall with the control edit."""
        return min(self.before, self.after_sham) - self.after

    def divides_odds(self, factor: float) -> bool:
        """Say whether the edit divides the odds by `factor`, against both the original and the control edit."""
        kept = self.after + self.effect
        is_large = self.effect >= max(_LEAST_EFFECT, _LEAST_FRACTION * kept)
        return is_large and factor * self.after * (1 - kept) <= kept * (1 - self.after)


@dataclass(frozen=True, eq=False)
class Reasons:
    """The `trials` for one label of one excerpt, with the first reason first. There are none where none can be made."""

    label: str
    probability: float
    trials: list[Trial]
    excerpt: Excerpt
    references: References

    @property
    def first(self) -> Trial | None:
        return self.trials[0] if self.trials and self.trials[0].decides else None

    def rows(self) -> list[dict[str, Any]]:
        return [dict(zip(REASON_COLUMNS, _row(self.label, trial), strict=True)) for trial in self.trials]


def find_reasons(
    excerpt: Excerpt, references: References, score: Score, classes: Sequence[str], labels: Sequence[str]
) -> list[Reasons]:
    """Try every edit and its control, and rank them for each of the `labels`."""
    before = score([excerpt.x])[0]

    @cache
    def outcomes(averaged: AveragedBeat) -> list[tuple[Edit, np.ndarray, np.ndarray]]:
        edits = edits_of(excerpt, references.leads, averaged)
        p = score([x for edit in edits for x in (edit.x, edit.sham)]) if edits else np.empty(0)
        return list(zip(edits, p[::2], p[1::2], strict=True))

    def reasons(label: str) -> Reasons:
        number, averaged = classes.index(label), references.beat_against(label)
        each = outcomes(averaged) if averaged and label not in references.unrecognised else ()
        trials = [Trial(edit, float(before[number]), float(p[number]), float(sham[number])) for edit, p, sham in each]
        return Reasons(label, float(before[number]), _ranked(trials), excerpt, references)

    return [reasons(label) for label in labels]


def _ranked(trials: list[Trial]) -> list[Trial]:
    """Rank the waves by their strongest edit in any leads, so that a wave that spans several groups can win."""
    by_wave = defaultdict(list)
    for trial in sorted(trials, key=lambda trial: -trial.effect):
        by_wave[trial.edit.wave].append(trial)
    waves = []
    for own in by_wave.values():
        shape_decides = any(trial.edit.broad and trial.divides_odds(_DECIDING) for trial in own)
        locating = [shape_decides and trial.edit.kind == "shape" for trial in own]
        judged = [
            replace(trial, decides=trial.divides_odds(_LOCATING if locates else _DECIDING))
            for trial, locates in zip(own, locating, strict=True)
        ]
        waves.append(sorted(judged, key=_place_within_wave))
    return [trial for own in sorted(waves, key=lambda own: not own[0].decides) for trial in own]


def _place_within_wave(trial: Trial) -> int:
    """Order a wave's edits: those that decide alone, those that only locate it, that in all leads, and the rest."""
    if not trial.decides:
        return 3
    return 2 if trial.edit.broad else 0 if trial.divides_odds(_DECIDING) else 1


def _row(label: str, trial: Trial) -> tuple[Any, ...]:
    edit, sham = trial.edit, trial.before - trial.after_sham
    return edit.wave, edit.leads, trial.effect, sham, label, edit.kind, trial.before, trial.after, trial.decides
