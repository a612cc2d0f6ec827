"""Plan simulated rhythms: when each beat of a real sinus rhythm is to come, and which of its waves it keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgjax.augment.excerpt import NO_BEAT, drift, log_uniform, some_span
from ecgjax.datasets.dense_labels import BEATS, RHYTHM

N, S, V = map(BEATS.bits, "NSV")
OTHER, AF, VT = map(RHYTHM.bits, ("other", "AF", "VT"))


@dataclass(frozen=True, eq=False)
class Plan:
    """Each array has an entry for each cycle of the atria, and is changed in place.

    `source` is the real beat whose waves it takes, and `rr` the seconds since the cycle before. Its complex comes
    `delay` seconds later after its P wave than it did. If `donor` is not -1, a V beat takes its place: at 0 from one
    focus, at 1 from another, and else a blend of both.
    `f_waves` is the height of fibrillation waves before it, or of flutter waves if it has a `flutter_cycle`.
    """

    source: np.ndarray
    rr: np.ndarray
    classes: np.ndarray
    rhythm: np.ndarray
    p_gain: np.ndarray
    delay: np.ndarray
    donor: np.ndarray
    f_waves: np.ndarray
    flutter_cycle: np.ndarray

    @staticmethod
    def unchanged(source: np.ndarray, rr: np.ndarray, classes: np.ndarray, rhythm: np.ndarray) -> "Plan":
        delay, f_waves, flutter_cycle = np.zeros((3, len(rr)))
        p_gain, donor = np.ones(len(rr)), np.full(len(rr), -1.0)
        return Plan(source, rr, classes, rhythm, p_gain, delay, donor, f_waves, flutter_cycle)

    def __len__(self) -> int:
        return len(self.rr)

    @property
    def times(self) -> np.ndarray:
        """The seconds at which each complex would come without its delay. The first has room for its P wave."""
        return 1 + np.cumsum(self.rr)

    @property
    def free(self) -> np.ndarray:
        """The normal beats between two others, which may be moved."""
        normal = np.pad(self.classes == N, 1)
        return normal[:-2] & normal[1:-1] & normal[2:]

    @property
    def blocked(self) -> np.ndarray:
        """The cycles without a complex."""
        return self.classes == NO_BEAT

    @property
    def is_steady(self) -> bool:
        """Whether this is a sinus rhythm in which an early beat would stand out."""
        changes = np.abs(np.diff(np.log(self.rr[self.free])))
        may_be_sinus = (self.rhythm == 0) | (self.rhythm & OTHER > 0)
        return len(changes) > 3 and np.median(changes) < 0.07 and bool(may_be_sinus.all())

    def without_ectopy(self, span: slice = slice(None)) -> None:
        """Put the nearest free beat in the place of each other one."""
        free, rows = np.flatnonzero(self.free), np.arange(len(self))[span]
        nearest = free[np.searchsorted((free[1:] + free[:-1]) / 2, rows)]
        self.source[rows], self.rr[rows], self.classes[rows] = self.source[nearest], self.rr[nearest], N

    def throughout_or_for(self, beats: float, whole: float, rng: np.random.Generator) -> slice:
        """Choose all cycles, with the probability `whole`, or else an episode of about so many `beats`."""
        return slice(0, len(self)) if rng.random() < whole else some_span(rng, len(self), beats)


Simulation = Callable[[Plan, np.random.Generator], None]


def simulate_one(chances: dict[Simulation, float], plan: Plan, rng: np.random.Generator) -> None:
    list(chances)[rng.choice(len(chances), p=list(chances.values()))](plan, rng)


def unchanged(plan: Plan, rng: np.random.Generator) -> None:
    """The patient's own rhythm."""


def premature_atrial_beats(plan: Plan, rng: np.random.Generator) -> None:
    """Single beats or runs from one focus, with its own coupling, P wave, and delay of the sinus node after it."""
    single = rng.random() < 0.55
    coupling = rng.uniform(0.52, 0.84) if single else rng.uniform(0.38, 0.75)
    p_gain, delay = rng.uniform(-1, 1.2), rng.uniform(1.0, 1.3)
    if not single:  # the slower the sinus node, the more room a focus has
        plan.rr[:] *= max(1, rng.uniform(0.35, 0.75) / (coupling * np.median(plan.rr)))
    for run in _runs(plan, 1 if single else log_uniform(rng, 1.5, 14), rng):
        _make_premature(plan, run, coupling, p_gain, delay, rng)


def one_premature_atrial_beat(plan: Plan, rng: np.random.Generator) -> None:
    """Early enough to stand out among a few beats, and late enough to leave the T wave before it whole."""
    beat = rng.choice(np.flatnonzero(plan.free))
    coupling, p_gain, pause = rng.uniform([0.63, -0.8, 1], [0.81, 1.2, 1.2])
    _make_premature(plan, slice(beat, beat + 1), coupling, p_gain, pause, rng)


def _make_premature(
    plan: Plan, run: slice, coupling: float, p_gain: float, pause: float, rng: np.random.Generator
) -> None:
    """Make a run of beats atrial. `coupling` scales the interval before each, and `pause` that after the last."""
    plan.rr[run] *= coupling * rng.lognormal(0, 0.04, run.stop - run.start)
    plan.rr[run.stop] *= pause * rng.lognormal(0, 0.06)
    plan.p_gain[run], plan.classes[run] = p_gain, S


def supraventricular_tachycardia(plan: Plan, rng: np.random.Generator) -> None:
    """Fast and regular, with a sudden start and end. The P wave is hidden, retrograde, or from an atrial focus."""
    span = plan.throughout_or_for(log_uniform(rng, 8, 400), 0.15, rng)
    size, has_onset = span.stop - span.start, span.start > 0
    plan.without_ectopy(span)
    cycle = min(rng.uniform(0.27, 0.5 if has_onset else 0.39), 0.7 * np.median(plan.rr))
    plan.rr[span] = cycle * rng.lognormal(0, log_uniform(rng, 0.003, 0.02), size)
    plan.rr[span.stop : span.stop + 1] *= rng.uniform(1, 1.8)
    kind = rng.random()
    if kind < 0.35 and has_onset:
        plan.p_gain[span] = rng.uniform(-1.2, 1)
    elif kind < 0.55:
        plan.p_gain[span], plan.delay[span] = -rng.uniform(0.3, 1), rng.uniform(0.03, 0.09)
    else:
        plan.p_gain[span] = 0
    plan.classes[span] = S


def premature_ventricular_beats(plan: Plan, rng: np.random.Generator) -> None:
    """Single beats with a compensatory pause, from one or two foci."""
    couplings, second_focus = rng.uniform(0.5, 0.95, 2), rng.choice([0, 0.3])
    for run in _runs(plan, 1, rng):
        focus, sinus = int(rng.random() < second_focus), plan.rr[run.start]
        plan.rr[run] = max(0.34, sinus * couplings[focus] * rng.lognormal(0, 0.04))
        plan.rr[run.stop] += sinus - plan.rr[run.start]
        plan.classes[run], plan.donor[run] = V, focus


def ventricular_tachycardia(plan: Plan, rng: np.random.Generator) -> None:
    """Couplets and runs. In some patients their shape and their pace change from beat to beat."""
    coupling, cycle = rng.uniform(0.5, 1), rng.uniform(0.28, 0.6)
    wavering, changing = log_uniform(rng, 0.015, 0.13), rng.choice([0, 0.25, 0.7])
    for run in _runs(plan, log_uniform(rng, 2, 25), rng):
        size, sinus = run.stop - run.start, plan.rr[run.start]
        plan.rr[run] = cycle * rng.lognormal(0, 0.08) * rng.lognormal(0, wavering, size)
        plan.rr[run.start] = max(0.34, sinus * coupling * rng.lognormal(0, 0.04))
        plan.rr[run.stop] += max(0, sinus - plan.rr[run.start]) * rng.uniform(0, 1.5)
        plan.classes[run], plan.donor[run] = V, np.minimum(1, changing * np.abs(drift(size, 2, rng)))
        if size >= 3:
            plan.rhythm[run] = VT


def idioventricular_rhythm(plan: Plan, rng: np.random.Generator) -> None:
    """Slow wide beats throughout. Nothing tells them from the patient's usual ones, so they may be N or V."""
    plan.rr[:] = log_uniform(rng, 0.65, 1.9) * rng.lognormal(0, log_uniform(rng, 0.005, 0.06), len(plan))
    plan.classes[:], plan.donor[:], plan.rhythm[:], plan.f_waves[:], plan.delay[:] = N | V, 0, OTHER, 0, 0


def fibrillation(plan: Plan, rng: np.random.Generator) -> None:
    """Irregular intervals whose mean drifts, and no P waves. Sometimes a part of the episode is flutter."""
    span = plan.throughout_or_for(rng.uniform(20, 150), 0.5, rng)
    size = span.stop - span.start
    mean = log_uniform(rng, 0.37, 1.1) * np.exp(0.15 * drift(size, rng.uniform(8, 30), rng))
    rr = mean * rng.lognormal(0, rng.uniform(0.1, 0.28), size)
    _into_af(plan, span, rr, log_uniform(rng, 0.005, 0.09), rng)
    if rng.random() < 0.2 and size > 30:
        part = some_span(rng, size, size / 2)
        _flutter(plan, slice(span.start + part.start, span.start + part.stop), rng)


def flutter(plan: Plan, rng: np.random.Generator) -> None:
    _flutter(plan, plan.throughout_or_for(rng.uniform(20, 150), 0.7, rng), rng)


def sinus_arrhythmia(plan: Plan, rng: np.random.Generator) -> None:
    """The rate follows the breath, and drifts. Slow deep breaths move it most."""
    deep = rng.random() < 0.55
    step, depth = rng.uniform([0.3, 0.14], [0.85, 0.38]) if deep else rng.uniform([0.5, 0.03], [1.5, 0.17])
    if deep:
        plan.rr[:] *= rng.uniform(0.7, 1.1) / np.median(plan.rr)
    breath = np.cumsum(step * rng.lognormal(0, rng.uniform(0.03, 0.25), len(plan)))
    swing = depth * (np.sin(breath) + rng.uniform(0, 0.15 if deep else 0.4) * np.sin(2 * breath))
    plan.rr[:] *= np.exp(swing + rng.uniform(0, 0.1 if deep else 0.2) * drift(len(plan), rng.uniform(8, 30), rng))


def exercise(plan: Plan, rng: np.random.Generator) -> None:
    """The sinus rate climbs smoothly to as much as 200 a minute, stays there, and falls. Any part of that is seen."""
    rise, stay, fall = log_uniform(rng, 25, 350), log_uniform(rng, 10, 500), log_uniform(rng, 60, 400)
    start = rng.uniform(-len(plan) / 2, rise + stay)
    effort = np.interp(start + np.arange(len(plan)), np.cumsum([0, rise, stay, fall]), [0, 1, 1, 0])
    rest = np.median(plan.rr)
    rate = 1 / rest + effort * max(0, rng.uniform(115, 200) / 60 - 1 / rest)
    steadier = np.where(plan.free, (plan.rr / rest) ** (1 - 0.85 * effort), plan.rr / rest)
    plan.rr[:] = steadier / rate
    plan.p_gain[:] *= 1 + rng.uniform(0, 0.7) * effort
    plan.delay[:] = -rng.uniform(0, 0.035) * effort


def second_degree_block(plan: Plan, rng: np.random.Generator) -> None:
    """Block one P wave in every few. Before it, PR grows (Wenckebach) or does not (Mobitz II)."""
    span = plan.throughout_or_for(rng.uniform(10, 100), 0.65, rng)
    plan.without_ectopy(span)
    usual, varies = log_uniform(rng, 2, 9), rng.choice([0, 0.25])
    longest, curve = rng.choice([0, 1], p=[0.4, 0.6]) * rng.uniform(0.06, 0.24), rng.uniform(0.4, 1)
    start = span.start
    while (stop := start + max(1, round(usual * rng.lognormal(0, varies)) - 1)) < span.stop:
        plan.delay[start:stop] = longest * np.linspace(0, 1, stop - start) ** curve
        plan.classes[stop], start = NO_BEAT, stop + 1


def complete_block(plan: Plan, rng: np.random.Generator) -> None:
    """The P waves go on, and the ventricles follow a slow pacemaker of their own."""
    span = plan.throughout_or_for(rng.uniform(30, 150), 0.8, rng)
    plan.without_ectopy(span)
    plan.rr[:] *= rng.uniform(0.52, 0.95) / np.median(plan.rr)
    times = np.cumsum(plan.rr[span])
    escapes = rng.random() + np.cumsum(rng.uniform(1.15, 2.3) * rng.lognormal(0, 0.015, len(times)))
    escapes = escapes[escapes < times[-1]]
    cycles = np.maximum(np.searchsorted(times, escapes) - 1, 0)
    plan.classes[span] = NO_BEAT
    plan.classes[span][cycles], plan.delay[span][cycles] = N, escapes - times[cycles]


def ventricular_standstill(plan: Plan, rng: np.random.Generator) -> None:
    """Block every P wave for a while. In some patients the sinus node slows too."""
    plan.without_ectopy()
    for _ in range(1 + len(plan) // 70):
        plan.classes[some_span(rng, len(plan), log_uniform(rng, 3, 35))] = NO_BEAT
    if rng.random() < 0.4:
        plan.rr[plan.blocked] *= rng.uniform(1, 1.8) * rng.lognormal(0, rng.uniform(0, 0.15), plan.blocked.sum())


def sinus_arrest(plan: Plan, rng: np.random.Generator) -> None:
    stops = plan.free & (rng.random(len(plan)) < log_uniform(rng, 0.01, 0.1))
    plan.rr[stops] = np.exp(rng.uniform(np.log(1.7), np.log(7), stops.sum()))


def asystole(plan: Plan, rng: np.random.Generator) -> None:
    """Remove every wave for some seconds, or until the end."""
    plan.without_ectopy()
    for _ in range(1 + len(plan) // 50):
        start = rng.integers(3, len(plan))
        span = slice(start, start + round(rng.uniform(4, 16) / np.median(plan.rr)))
        plan.classes[span], plan.p_gain[span] = NO_BEAT, 0


def _flutter(plan: Plan, span: slice, rng: np.random.Generator) -> None:
    """Simulate flutter in which every second to fifth wave is conducted, at a fixed ratio in half of the patients."""
    size, cycle = span.stop - span.start, rng.uniform(0.175, 0.28)
    ratios = rng.dirichlet([0.7, 0.4, 0.6, 0.1])
    block = rng.choice([2, 3, 4, 5], 1 if rng.random() < 0.5 else size, p=ratios)
    _into_af(plan, span, np.broadcast_to(cycle * block, size), log_uniform(rng, 0.06, 0.45), rng)
    plan.flutter_cycle[span] = cycle
    plan.delay[span] = rng.random(size) * (0.005 if len(block) == 1 else rng.uniform(0.01, 0.05))


def _into_af(plan: Plan, span: slice, rr: np.ndarray, height: float, rng: np.random.Generator) -> None:
    plan.rr[span] = np.where(plan.classes[span] == V, np.minimum(plan.rr[span], rr), rr)
    plan.p_gain[span], plan.rhythm[span], plan.f_waves[span] = rng.normal(0, 0.1, len(rr)), AF, height
    plan.classes[span][plan.classes[span] == S] = N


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
