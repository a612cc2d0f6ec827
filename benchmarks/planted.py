"""Simulated ECG in which each property can be set, so that the right answer of an analysis is known."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

PROPERTIES = ("timing", "P", "QRS", "ST", "T")


class Examples(NamedTuple):
    x: np.ndarray
    labels: np.ndarray
    patients: np.ndarray


def planted(
    differ: Collection[str],
    count: int,
    seed: int,
    *,
    fs: float = 125,
    seconds: float = 1.6,
    patients: int = 12,
    others_vary: bool = False,
    note: Callable[[list[str]], None] = lambda changed: None,
) -> Examples:
    """One lead, with a beat in the middle of each window, and two classes that `differ` in these properties.

    In class 1 the beat is early, its P wave or T wave is inverted, its QRS complex is wide, or its ST segment raised.
    A window of more than three seconds is a segment: then all its beats differ, and its rhythm is faster.
    With `others_vary`, the other properties change in the same ways, but at random. `note` gets each example's.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * fs)) / fs - seconds / 2
    labels, patient = np.arange(count) % 2, np.arange(count) // 2 % patients
    own_rr, own_sizes = rng.uniform(0.85, 1.0, patients), rng.normal(1, 0.12, (patients, 3))
    x = rng.normal(0, 0.012, (count, len(time)))
    for row, label in enumerate(labels):
        changed = [name for name in PROPERTIES if (label if name in differ else others_vary and rng.integers(2))]
        note(changed)
        rr = own_rr[patient[row]] * rng.normal(1, 0.03)
        short = 0.7 * rr if "timing" in changed else rr
        if seconds > 3:
            beats = [(at, changed) for at in np.arange(time[0] - rng.uniform(0, rr), time[-1] + rr, short)]
        else:
            beats = [(-short - rr, ()), (-short, ()), (0, changed), (rr, ())]
        for at, changes in beats:
            x[row] += _beat(time - at, own_sizes[patient[row]] * rng.normal(1, 0.05, 3), changes)
        x[row] += 0.03 * np.sin(2 * np.pi * (0.25 * time + rng.uniform()))
    return Examples(x[..., None].astype(np.float32), labels, patient)


def with_sites(count: int, seed: int, bias: float, ripple: float) -> tuple[Examples, np.ndarray]:
    """Each example is a patient, with a site. Site B adds a `ripple` of so many mV at 30 Hz.

    B has the fraction `bias` of class 1, and A as much of class 0. Class 1 has an inverted T wave, but in a quarter of
    the examples the wave is that of the other class, so that a network gains by knowing the site.
    """
    rng, examples = np.random.default_rng([seed, 1]), planted({"T"}, count, seed)
    labels = examples.labels ^ (rng.random(count) < 0.25)
    at_b = (rng.random(count) < bias) == labels
    wave = np.sin(2 * np.pi * (30 / 125 * np.arange(examples.x.shape[1]) + rng.random((count, 1))))
    x = examples.x + (ripple * at_b[:, None] * wave)[..., None]
    return Examples(x.astype(np.float32), labels, np.arange(count)), np.where(at_b, "B", "A")


def _beat(time: np.ndarray, sizes: np.ndarray, changed: Collection[str]) -> np.ndarray:
    def wave(at: float, height: float, width: float) -> np.ndarray:
        return height * np.exp(-0.5 * ((time - at) / width) ** 2)

    wide = 1.6 if "QRS" in changed else 1.0
    p = wave(-0.17, -0.15 if "P" in changed else 0.15, 0.02)
    qrs = wave(-0.025 * wide, -0.1, 0.008 * wide) + wave(0, 1.1, 0.011 * wide) + wave(0.028 * wide, -0.25, 0.009 * wide)
    t = wave(0.29, -0.3 if "T" in changed else 0.3, 0.04)
    st = np.interp(time, [0.04, 0.06, 0.17, 0.27], [0, 0.15, 0.15, 0]) * ("ST" in changed)
    return sizes[0] * p + sizes[1] * qrs + st + sizes[2] * t
