"""Plan simulated rhythms: when each beat of a real sinus rhythm is to come, and which of its waves it keeps."""

from dataclasses import dataclass

import numpy as np

from ecgjax.augment.excerpt import NO_BEAT, log_uniform, some_span
from ecgjax.datasets.dense_labels import BEATS, RHYTHM

N, S, V = map(BEATS.bits, "NSV")
OTHER, AF, VT = map(RHYTHM.bits, ("other", "AF", "VT"))
# From one wave of atrial flutter to the next.
FLUTTER_SECONDS = 0.22


@dataclass(frozen=True, eq=False)
class Plan:
    """Each array has an entry for each beat, and is changed in place.

    `rr` is the seconds since the beat before. A beat whose `donor` is not -1 is replaced by that focus's V beat.
    `f_waves` is the height of fibrillation waves before a beat, or if negative that of flutter waves.
    """

    rr: np.ndarray
    classes: np.ndarray
    rhythm: np.ndarray
    p_gain: np.ndarray
    qrst_gain: np.ndarray
    donor: np.ndarray
    f_waves: np.ndarray

    @staticmethod
    def unchanged(rr: np.ndarray, classes: np.ndarray, rhythm: np.ndarray) -> "Plan":
        count = len(rr)
        return Plan(rr, classes, rhythm, np.ones(count), np.ones(count), np.full(count, -1), np.zeros(count))

    @property
    def free(self) -> np.ndarray:
        """The normal beats between two others, which may be moved."""
        normal = np.pad(self.classes == N, 1)
        return normal[:-2] & normal[1:-1] & normal[2:]

    @property
    def is_steady(self) -> bool:
        """Whether this is a sinus rhythm in which an early beat would stand out."""
        changes = np.abs(np.diff(np.log(self.rr[self.free])))
        may_be_sinus = (self.rhythm == 0) | (self.rhythm & OTHER > 0)
        return len(changes) > 5 and np.median(changes) < 0.07 and bool(may_be_sinus.all())


def premature_atrial_beats(plan: Plan, rng: np.random.Generator) -> None:
    """Single beats or runs from one focus, with its own coupling, P wave, and delay of the sinus node after it."""
    single = rng.random() < 0.55
    coupling = rng.uniform(0.52, 0.84) if single else rng.uniform(0.38, 0.75)
    p_gain, delay = rng.uniform(-1, 1.2), rng.uniform(1.0, 1.3)
    if not single:  # the slower the sinus node, the more room a focus has
        plan.rr[:] *= max(1, rng.uniform(0.35, 0.75) / (coupling * np.median(plan.rr)))
    for run in _runs(plan, 1 if single else log_uniform(rng, 1.5, 14), rng):
        plan.rr[run] *= coupling * rng.lognormal(0, 0.04, run.stop - run.start)
        plan.rr[run.stop] *= delay * rng.lognormal(0, 0.06)
        plan.p_gain[run], plan.classes[run] = p_gain, S


def ventricular_beats(plan: Plan, rng: np.random.Generator) -> None:
    """Single beats with a compensatory pause, or runs, from one or two foci."""
    single = rng.random() < 0.75
    couplings, cycle = rng.uniform(0.5, 0.95, 2), rng.uniform(0.3, 0.6)
    second_focus = rng.choice([0, 0.3])
    for run in _runs(plan, 1 if single else log_uniform(rng, 1.5, 40), rng):
        focus, sinus = int(rng.random() < second_focus), plan.rr[run.start]
        plan.rr[run] = cycle * rng.lognormal(0, 0.04, run.stop - run.start)
        plan.rr[run.start] = max(0.34, sinus * couplings[focus] * rng.lognormal(0, 0.04))
        plan.rr[run.stop] += (sinus - plan.rr[run.start]) * (1 if single else rng.random())
        plan.classes[run], plan.donor[run] = V, focus
        if run.stop - run.start >= 3:
            plan.rhythm[run] = VT


def fibrillation(plan: Plan, rng: np.random.Generator) -> None:
    """Irregular intervals and no P waves, throughout or for an episode. One in five is flutter, with varying block."""
    count = len(plan.rr)
    span = slice(0, count) if rng.random() < 0.5 else some_span(rng, count, rng.uniform(20, 150))
    size = span.stop - span.start
    if rng.random() < 0.8:
        rr = log_uniform(rng, 0.42, 1.1) * rng.lognormal(0, rng.uniform(0.11, 0.28), size)
        plan.f_waves[span] = log_uniform(rng, 0.005, 0.07)
    else:
        block = rng.choice([2, 3, 4, 5], size, p=rng.dirichlet([0.6, 0.4, 0.6, 0.1]))
        rr = FLUTTER_SECONDS * block * rng.lognormal(0, 0.03, size)
        plan.f_waves[span] = -log_uniform(rng, 0.04, 0.2)
    plan.rr[span] = np.where(plan.classes[span] == V, np.minimum(plan.rr[span], rr), rr)
    plan.p_gain[span], plan.rhythm[span] = rng.normal(0, 0.1, size), AF
    plan.classes[span][plan.classes[span] == S] = N


def sinus_arrhythmia(plan: Plan, rng: np.random.Generator) -> None:
    """The rate follows the breath, and drifts. It slows more abruptly than it quickens."""
    count = len(plan.rr)
    breath = np.cumsum(rng.uniform(0.5, 1.5) * rng.lognormal(0, 0.25, count))
    swing = rng.uniform(0.03, 0.17) * (np.sin(breath) + rng.uniform(0, 0.4) * np.sin(2 * breath))
    knots = np.arange(0, count + 30, rng.integers(8, 30))
    drift = np.interp(np.arange(count), knots, rng.normal(0, rng.uniform(0, 0.2), len(knots)))
    plan.rr[:] *= np.exp(swing + drift)


def heart_block(plan: Plan, rng: np.random.Generator) -> None:
    """P waves that are not conducted: now and then, every second or third, or all of them for a while."""
    count, kind = len(plan.rr), rng.random()
    blocked = np.zeros(count, bool)
    if kind < 0.1:
        blocked = rng.random(count) < 0.05
    elif kind < 0.22:
        blocked[some_span(rng, count, 60)][:: rng.integers(2, 5)] = True
    else:
        for _ in range(1 + count // 100):
            blocked[some_span(rng, count, log_uniform(rng, 3, 45))] = True
    plan.p_gain[:] *= log_uniform(rng, 0.9, 2.5)
    plan.p_gain[blocked & (plan.classes != N)] = 0
    plan.qrst_gain[blocked], plan.classes[blocked] = 0, NO_BEAT


def sinus_arrest(plan: Plan, rng: np.random.Generator) -> None:
    stops = plan.free & (rng.random(len(plan.rr)) < log_uniform(rng, 0.01, 0.1))
    plan.rr[stops] = np.exp(rng.uniform(np.log(1.7), np.log(7), stops.sum()))


def _runs(plan: Plan, mean_length: float, rng: np.random.Generator) -> list[slice]:
    """Runs of beats that may be moved. A fifth of patients have them in a fixed pattern, such as bigeminy."""
    free, runs = plan.free, []
    fixed, mean_gap = rng.random() < 0.2, log_uniform(rng, 1, 40)
    gap = int(rng.integers(1, 4))
    start = int(rng.geometric(1 / mean_gap))
    while start < len(free) - 1:
        stop, wanted = start, start + rng.geometric(1 / mean_length)
        while stop < wanted and free[stop]:
            stop += 1
        runs += [slice(start, stop)] * (stop > start)
        start = stop + (gap if fixed and rng.random() < 0.9 else int(rng.geometric(1 / mean_gap)))
    return runs
