"""Average the beats of many patients, wave by wave."""

import numpy as np

from ecgjax.analysis.perturbations.donors import spread_over_patients
from ecgjax.analysis.perturbations.excerpt import P_ON, T_OFF, at_places
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.reasons.edits import baseline_level
from ecgjax.analysis.reasons.reference import AveragedBeat, References, is_normal
from ecgjax.analysis.statistics import patient_means
from ecgjax.evaluation.metrics import indicators

# No beat is the mean of fewer patients than this, so that none is one patient's.
FEWEST_AVERAGED = 5
_MOST_EXAMPLES, _MOST_PER_PATIENT = 160, 4
# In seconds: what is kept before the P wave and after the T wave, and the interval where the examples show none.
_SPARE, _USUAL_RR = 0.05, 0.8


def average_beats(excerpts: Excerpts, seed: int) -> References | None:
    """The reference class is the normal one, by its name, or else the commonest. None if it has too few patients."""
    data, rng = excerpts.data, np.random.default_rng(seed)
    member = indicators(data.labels, len(data.classes))
    normal = [number for number, name in enumerate(data.classes) if is_normal(name)]
    number = normal[0] if normal else int(member.sum(0).argmax())
    inside, name = member[:, number], None if normal else data.classes[number]
    if data.multilabel and not normal and (~member.any(1)).mean() > 0.1:  # to have no finding is then normal
        inside, name = member.sum(1) == 0, None
    if not (reference := _averaged(excerpts, np.flatnonzero(inside), rng)):
        return None
    usual = tuple(np.array(data.classes)[member[inside].mean(0) > 0.5].tolist())
    others = _averaged(excerpts, np.flatnonzero(~inside), rng) if usual else None
    return References(excerpts.fs, data.spec.leads, name, usual, reference, others)


def _averaged(excerpts: Excerpts, rows: np.ndarray, rng: np.random.Generator) -> AveragedBeat | None:
    """Each beat is stretched until its fiducial points lie at the median ones. Every patient weighs the same."""
    patients = excerpts.data.example_patients
    if (count := len(set(patients[rows]))) < FEWEST_AVERAGED:
        return None
    rows = spread_over_patients(rows, excerpts.data, rng)[: min(_MOST_EXAMPLES, _MOST_PER_PATIENT * count)]
    chosen = excerpts.of(rows)
    beats = [(row, one, beat) for row, one in zip(rows, chosen, strict=True) for beat in one.whole_beats or one.beats]
    whose = patients[[row for row, _, _ in beats]]
    if len(set(whose)) < FEWEST_AVERAGED:
        return None
    spare = chosen[0].samples(_SPARE)
    offsets = np.median([one.fiducials[beat] - one.peaks[beat] for _, one, beat in beats], 0).round().astype(int)
    fiducials = offsets - offsets[P_ON] + spare
    samples, knots, signals = np.arange(fiducials[T_OFF] + spare), np.r_[0, fiducials, fiducials[T_OFF] + spare], []
    for _, excerpt, beat in beats:
        own = excerpt.fiducials[beat]
        places = np.interp(samples, knots, np.r_[own[P_ON] - spare, own, own[T_OFF] + spare])
        signals.append(at_places(excerpt.x, places) - baseline_level(excerpt, beat))
    intervals = np.concatenate([one.intervals for one in chosen])
    rr = np.nanmedian(intervals) if np.isfinite(intervals).any() else _USUAL_RR * excerpts.fs
    x = patient_means(np.stack(signals), whose).mean(0).astype(np.float32)
    return AveragedBeat(x, fiducials, float(rr), len(set(whose)))
