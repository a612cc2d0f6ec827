"""Plan a real sequence of beats with another patient's waves."""

import numpy as np
from scipy import ndimage

from ecgjax.augment.excerpt import drift, log_uniform
from ecgjax.augment.rhythms import AF, OTHER, VT, N, Plan, S, V, into_af
from ecgjax.augment.sequences import LONG_RUN_BEATS, RUN_BEATS, BeatSequence, changes
from ecgjax.signals.spans import run_lengths, spans

# A slower atrial run is known only by its start or its end. A shorter episode of AF may be called an atrial run.
_FASTEST_SINUS_INTERVAL, _FEWEST_AF_BEATS = 0.4, 20
# In AF, one interval usually differs from the next by more than this fraction. A faster run may be a re-entry.
_REGULAR, _REENTRY_INTERVAL = 0.03, 0.48
# In this fraction of the replays the atrial beats become ventricular, so that the shape decides and not the timing.
_ATRIAL_AS_VENTRICULAR = 0.1
# In this fraction, a long atrial run is played again and again, at any rate that is well above the sinus rate.
_SUSTAINED_FRACTION = 0.5


def replayed(sinus: np.ndarray, sequence: BeatSequence, has_donors: bool, rng: np.random.Generator) -> Plan:
    """Plan a sequence, somewhat faster or slower, with the waves of the `sinus` beats and with donors' V beats."""
    sequence = _sustained(sequence, rng) if rng.random() < _SUSTAINED_FRACTION else sequence
    rr, classes = np.float64(sequence.rr) * np.exp(rng.uniform(-0.3, 0.12)), sequence.classes.copy()
    if has_donors and rng.random() < _ATRIAL_AS_VENTRICULAR:
        classes[classes == S] = V
    # Without a V beat to put in its place, an early beat keeps the patient's own complex, and so is atrial.
    classes[(classes == V) & (not has_donors)] = S
    rhythm = np.where(sequence.rhythm == VT, OTHER, sequence.rhythm).astype(np.uint8)
    plan = Plan.unchanged(np.resize(sinus, len(rr)), rr, classes, rhythm)
    height = log_uniform(rng, 0.005, 0.09)
    for start, stop in spans(rhythm == AF):
        into_af(plan, slice(start, stop), rr[start:stop], height, rng)
    _give_atrial_foci(plan, rng)
    _give_ventricular_foci(plan, rng)
    _leave_doubts_open(plan, sequence.steady_atrial_runs())
    return plan


def _leave_doubts_open(plan: Plan, is_steady_run: np.ndarray) -> None:
    """Give both labels where another annotator could as well have given the other, or nothing shows which is right."""
    rr, classes, in_af = plan.rr, plan.classes, run_lengths(plan.rhythm == AF)
    is_brief_af = (in_af > 0) & (in_af < min(_FEWEST_AF_BEATS, len(rr) / 2))
    is_regular_af = (in_af > 0) & (ndimage.median_filter(changes(rr), 15, mode="reflect") < _REGULAR)
    is_irregular_run = (run_lengths(classes == S) >= LONG_RUN_BEATS) & ~is_steady_run
    either = is_brief_af | is_regular_af | is_irregular_run
    is_early = rr < 0.8 * np.minimum(np.roll(rr, 1), ndimage.median_filter(rr, 9, mode="reflect"))
    is_missed = is_early & (classes == N) & (np.roll(classes, 1) == N) & (in_af == 0)
    has_no_start = (classes == S).all() and np.median(rr) > _FASTEST_SINUS_INTERVAL
    plan.rhythm[either & (classes != V)] = OTHER | AF
    classes[(either | is_missed | has_no_start) & (classes != V)] = N | S


def _sustained(sequence: BeatSequence, rng: np.random.Generator) -> BeatSequence:
    """Make the longest steady atrial run of a sequence up to eight times as long, at the cost of other beats."""
    sizes = run_lengths(sequence.steady_atrial_runs())
    start, size, count = int(sizes.argmax()), int(sizes.max()), len(sizes)
    if not LONG_RUN_BEATS <= size < count / 2:
        return sequence
    inner, more = np.arange(start + 1, start + size), round(size * log_uniform(rng, 1, 7))
    rows = np.insert(np.arange(count), start + size, np.resize(np.append(inner[::-1], inner), more))
    longer = BeatSequence(*(along[rows] for along in sequence))
    slowest = 0.75 * np.median(sequence.rr[sequence.classes != S]) / np.median(sequence.rr[inner])
    longer.rr[start : start + size + more] *= np.exp(rng.uniform(-0.1, np.log(np.clip(slowest, 1, 1.5))))
    first = rng.integers(more + 1)
    return BeatSequence(*(along[first : first + count] for along in longer))


def _give_atrial_foci(plan: Plan, rng: np.random.Generator) -> None:
    """Give the atrial beats another P wave and PR interval. In a tachycardia, P is mostly hidden or retrograde."""
    atrial = plan.classes == S
    plan.p_gain[atrial], plan.delay[atrial] = rng.uniform(-1, 1.2), rng.uniform(-0.025, 0.025)
    sustained = run_lengths(atrial) >= LONG_RUN_BEATS
    if sustained.any():
        is_reentry = atrial.all() or (np.median(plan.rr[sustained]) < _REENTRY_INTERVAL and rng.random() < 0.6)
        hidden, retrograde = (0, 0), (-rng.uniform(0.3, 1), rng.uniform(0.03, 0.09))
        focal = rng.uniform(-1.2, 0.8), rng.uniform(-0.025, 0.025)
        p_wave = (retrograde if rng.random() < 0.3 else hidden) if is_reentry else focal
        plan.p_gain[sustained], plan.delay[sustained] = p_wave


def _give_ventricular_foci(plan: Plan, rng: np.random.Generator) -> None:
    """Give the V beats one or two foci. In some patients the shape changes within a run."""
    second_focus, changing = rng.choice([0, 0.3]), rng.choice([0, 0, 0.25, 0.7])
    for start, stop in spans(plan.classes == V):
        if stop - start < RUN_BEATS:
            plan.donor[start:stop] = rng.random(stop - start) < second_focus
        else:
            plan.donor[start:stop] = np.minimum(1, changing * np.abs(drift(stop - start, 2, rng)))
            plan.rhythm[start:stop] = VT if np.median(plan.rr[start + 1 : stop]) < 0.6 else OTHER | VT
