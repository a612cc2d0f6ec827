"""Average the beats of many patients, wave by wave."""

from collections.abc import Callable

import numpy as np

from ecgjax.analysis.perturbations.donors import spread_over_patients
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.reasons.reference import AveragedBeat, References, is_normal
from ecgjax.analysis.statistics import patient_means
from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import P_ON, QRS_ON, T_OFF
from ecgjax.editing.operations import warped
from ecgjax.editing.waves import LEVEL_SECONDS
from ecgjax.evaluation.metrics import indicators

# No beat is the mean of fewer patients than this, so that none is one patient's.
FEWEST_AVERAGED = 5
_MOST_EXAMPLES, _MOST_PER_PATIENT = 160, 4
# Where patients abound, one in so many examples is chosen.
_CANDIDATES = 3
# In seconds: what is kept before the P wave and after the T wave, and the interval where the examples show none.
_SPARE, _USUAL_RR = 0.05, 0.8


def average_beats(
    excerpts: Excerpts, probabilities: Callable[[np.ndarray], np.ndarray], seed: int
) -> References | None:
    """The reference class is the normal one, by its name, or else the commonest. None if it has too few patients.

    `probabilities` gives the network's for some rows. By them, the clearest examples of the reference class are taken.
    """
    data, rng = excerpts.data, np.random.default_rng(seed)
    member = indicators(data.labels, len(data.classes))
    normal = [number for number, name in enumerate(data.classes) if is_normal(name)]
    number = normal[0] if normal else int(member.sum(0).argmax())
    # Where no class is the normal one, to have none may be.
    has_none = data.multilabel and not normal and (member.sum(1) == 0).mean() > 0.1
    inside = member.sum(1) == 0 if has_none else member[:, number]
    rows = _sample(data, inside, rng, _CANDIDATES)
    if len(set(data.example_patients[rows])) >= _CANDIDATES * FEWEST_AVERAGED * _MOST_PER_PATIENT:
        p = probabilities(rows)
        rows = rows[np.argsort(p.max(1) if has_none else -p[:, number])[: len(rows) // _CANDIDATES]]
    if not (reference := _averaged(excerpts, rows)):
        return None
    usual = tuple(np.array(data.classes)[member[inside].mean(0) > 0.5].tolist())
    others = _averaged(excerpts, _sample(data, ~inside, rng, 1)) if usual else None
    name = None if normal or has_none else data.classes[number]
    return References(excerpts.fs, data.spec.leads, name, usual, reference, others)


def _sample(data: Dataset, inside: np.ndarray, rng: np.random.Generator, times: int) -> np.ndarray:
    """Draw rows of as many patients as possible: `times` as many rows as a beat is averaged from."""
    most = min(times * _MOST_EXAMPLES, _MOST_PER_PATIENT * len(set(data.example_patients[inside])))
    return spread_over_patients(np.flatnonzero(inside), data, rng)[:most]


def _averaged(excerpts: Excerpts, rows: np.ndarray) -> AveragedBeat | None:
    """Average beats, each stretched until its fiducial points lie at the median ones. Every patient weighs the same."""
    patients = excerpts.data.example_patients
    chosen = excerpts.of(rows)
    beats = [(row, one, beat) for row, one in zip(rows, chosen, strict=True) for beat in one.whole_beats or one.beats]
    whose = patients[np.array([row for row, _, _ in beats], int)]
    if len(set(whose)) < FEWEST_AVERAGED:
        return None
    spare = chosen[0].samples(_SPARE)
    offsets = np.median([one.fiducials[beat] - one.peaks[beat] for _, one, beat in beats], 0).round().astype(int)
    fiducials = offsets - offsets[P_ON] + spare
    signals = []
    for _, excerpt, beat in beats:
        own = excerpt.fiducials[beat]
        baseline = excerpt.take(own[QRS_ON] - 2 * excerpt.samples(LEVEL_SECONDS), own[QRS_ON] + 1).mean(0)
        signals.append(warped(excerpt.x, own, fiducials, fiducials[T_OFF] + spare) - baseline)
    intervals = np.concatenate([one.intervals for one in chosen])
    rr = np.nanmedian(intervals) if np.isfinite(intervals).any() else _USUAL_RR * excerpts.fs
    x = patient_means(np.stack(signals), whose).mean(0).astype(np.float32)
    return AveragedBeat(x, fiducials, float(rr), len(set(whose)))
