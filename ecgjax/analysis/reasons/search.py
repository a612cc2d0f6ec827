"""Try each edit and its sham, and find the one that costs a label most."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ecgjax.analysis.perturbations.excerpt import Excerpt
from ecgjax.analysis.reasons.edits import Edit, edits_of
from ecgjax.analysis.reasons.reference import AveragedBeat, References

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
        """How far the probability falls with the edit, beyond any fall with the sham."""
        return min(self.before, self.after_sham) - self.after

    def divides_odds(self, factor: float) -> bool:
        """Against both the ECG as it is and the sham."""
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
    """For each of the `labels`. All leads at once are tried only where no smaller edit decides."""
    before = score([excerpt.x])[0]

    @cache
    def edits(averaged: AveragedBeat) -> list[Edit]:
        return edits_of(excerpt, references.leads, averaged)

    @cache
    def outcomes(averaged: AveragedBeat, broad: bool) -> list[tuple[Edit, np.ndarray, np.ndarray]]:
        chosen = [edit for edit in edits(averaged) if edit.broad == broad]
        p = score([x for edit in chosen for x in (edit.x, edit.sham)]) if chosen else np.empty(0)
        return list(zip(chosen, p[::2], p[1::2], strict=True))

    def trials(label: str, broad: bool) -> list[Trial]:
        number, averaged = classes.index(label), references.beat_against(label)
        each = outcomes(averaged, broad) if averaged and label not in references.unrecognised else ()
        found = (Trial(edit, float(before[number]), float(p[number]), float(sham[number])) for edit, p, sham in each)
        return [replace(trial, decides=trial.divides_odds(_DECIDING)) for trial in found]

    def ranked(label: str) -> list[Trial]:
        found = trials(label, broad=False)
        if not any(trial.decides for trial in found):
            found = _located(found, trials(label, broad=True))
        return sorted(found, key=lambda trial: (not trial.decides, -trial.effect))

    return [Reasons(label, float(before[classes.index(label)]), ranked(label), excerpt, references) for label in labels]


def _located(narrow: list[Trial], broad: list[Trial]) -> list[Trial]:
    """If a wave decides in all leads at once, and much of that lies in a group of them, the group takes its place."""
    waves = {trial.edit.wave for trial in broad if trial.decides}
    narrow = [
        replace(
            trial, decides=trial.edit.wave in waves and trial.edit.kind == "shape" and trial.divides_odds(_LOCATING)
        )
        for trial in narrow
    ]
    return narrow if any(trial.decides for trial in narrow) else narrow + broad


def _row(label: str, trial: Trial) -> tuple[Any, ...]:
    edit, sham = trial.edit, trial.before - trial.after_sham
    return edit.wave, edit.leads, trial.effect, sham, label, edit.kind, trial.before, trial.after, trial.decides
