"""Simulated rhythms from the real waves of LUDB's patients, whom the detector never saw, moved to known times.

They are built without the code that augments the training, so that they test more than that code.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import read_all_annotations, read_wfdb

FS = 250


class Waves(NamedTuple):
    """One patient's waves in lead II, each from the baseline back to it."""

    p: np.ndarray
    qrs: np.ndarray
    t: np.ndarray
    pr: float
    st: float
    rr: float


class Rhythm(NamedTuple):
    """When P waves and complexes start, in seconds, and each complex's class. `p_height` is a fraction of theirs."""

    p: np.ndarray
    qrs: np.ndarray
    classes: np.ndarray
    p_height: float | None = None
    p_gains: np.ndarray | float = 1


def patients(folder: Path) -> Iterator[Waves]:
    """Those with a P wave that stands out before a narrow complex."""
    for header in sorted(folder.rglob("*.hea"), key=lambda path: int(path.stem)):
        recording = read_wfdb(header, "ii")
        samples, symbols, _ = read_all_annotations(header, "ii", recording.fs)
        if (at := "".join(symbols).find("(p)(N)(t)(p)(N)")) < 0:
            continue
        times, x = (
            samples[at : at + 15] / recording.fs,
            signal.resample_poly(recording.signal[:, 0], FS, round(recording.fs)),
        )
        p, qrs, t = (x[round(times[i] * FS) : round(times[i + 2] * FS) + 1] for i in (0, 3, 6))
        p, qrs, t = (wave - np.linspace(wave[0], wave[-1], len(wave)) for wave in (p, qrs, t))
        if len(qrs) < 0.12 * FS and np.ptp(p) > 0.08 * np.ptp(qrs):
            yield Waves(p, qrs, t, times[3] - times[0], times[6] - times[5], times[12] - times[3])


def _sinus(rr: np.ndarray, pr: float) -> Rhythm:
    p = 0.3 + np.cumsum(rr) - rr[0]
    return Rhythm(p, p + pr * np.minimum(1, rr / 0.7) ** 0.35, np.full(len(p), "N"))


def _second_degree(waves: Waves, rng: np.random.Generator, longer: float) -> Rhythm:
    group, sinus = rng.integers(3, 7), _sinus(rng.uniform(0.7, 0.95) * rng.lognormal(0, 0.01, 110), waves.pr)
    place = np.arange(len(sinus.p)) % group
    conducted = place < group - 1
    return Rhythm(sinus.p, (sinus.qrs + longer * (1 - 0.55**place))[conducted], sinus.classes[conducted])


def _complete_block(waves: Waves, rng: np.random.Generator) -> Rhythm:
    qrs = np.arange(0.7, 60, rng.uniform(1.4, 1.9))
    return Rhythm(np.arange(0.1, 60, rng.uniform(0.6, 0.8)), qrs, np.full(len(qrs), "N"), rng.uniform(0.2, 0.45))


def _by_rate(waves: Waves, seconds: np.ndarray, rates: np.ndarray) -> Rhythm:
    cycles = np.cumsum(rates / 60) * (seconds[1] - seconds[0])
    return _sinus(np.diff(np.interp(np.arange(int(cycles[-1])), cycles, seconds))[1:], waves.pr)


def _breathing(waves: Waves, rng: np.random.Generator) -> Rhythm:
    t = np.arange(0, 120, 0.1)
    return _by_rate(waves, t, 75 * (1 + rng.uniform(0.18, 0.3) * np.sin(2 * np.pi * t / rng.uniform(8, 12))))


def _exercise(waves: Waves, rng: np.random.Generator) -> Rhythm:
    t, top = np.arange(0, 300, 0.1), rng.uniform(160, 190)
    return _by_rate(waves, t, np.interp(t, [40, 160, 230, 300], [70, top, top, 120]))


def _svt(waves: Waves, rng: np.random.Generator) -> Rhythm:
    cycle = rng.uniform(0.3, 0.39)
    rr = np.repeat([0.8, cycle, 1.1, 0.8], [40, round(90 / cycle), 1, 30])
    sinus, fast = _sinus(rr * rng.lognormal(0, 0.008, len(rr)), waves.pr), rr == cycle
    return Rhythm(sinus.p[~fast], sinus.qrs, np.where(fast, "S", "N"))


def _atrial_tachycardia(waves: Waves, rng: np.random.Generator) -> Rhythm:
    """From a low focus, whose P waves are inverted, at 100 to 135 a minute."""
    cycle = rng.uniform(0.44, 0.6)
    rr = np.repeat([0.85, cycle, 1.05, 0.85], [60, round(90 / cycle), 1, 60])
    sinus, fast = _sinus(rr * rng.lognormal(0, 0.015, len(rr)), waves.pr), rr == cycle
    return sinus._replace(classes=np.where(fast, "S", "N"), p_gains=np.where(fast, -0.7, 1))


RHYTHMS = {
    "Wenckebach block": lambda waves, rng: _second_degree(waves, rng, rng.uniform(0.1, 0.2)),
    "Mobitz II block": lambda waves, rng: _second_degree(waves, rng, 0),
    "complete block": _complete_block,
    "deep breathing": _breathing,
    "exercise": _exercise,
    "SVT": _svt,
    "atrial tachycardia": _atrial_tachycardia,
}


def built(name: str, waves: Waves, seed: int) -> tuple[Recording, np.ndarray, np.ndarray]:
    """The recording, the time of each beat's peak, and its class. ST and T follow the rate, after Bazett."""
    rng = np.random.default_rng(seed)
    rhythm = RHYTHMS[name](waves, rng)
    x = np.zeros(round((max(rhythm.p[-1], rhythm.qrs[-1]) + 2) * FS))

    def add(wave: np.ndarray, start: float) -> None:
        x[round(start * FS) :][: len(wave)] += wave

    for start, gain in np.broadcast(rhythm.p, rhythm.p_gains):
        add(gain * waves.p * (rhythm.p_height * np.ptp(waves.qrs) / np.ptp(waves.p) if rhythm.p_height else 1), start)
    for start, rr in zip(rhythm.qrs, np.diff(rhythm.qrs, prepend=rhythm.qrs[0] - waves.rr), strict=True):
        stretch = min(1.1, np.sqrt(rr / waves.rr))
        add(waves.qrs, start)
        t_wave = np.interp(np.arange(0, len(waves.t), 1 / stretch), np.arange(len(waves.t)), waves.t)
        add(t_wave, start + len(waves.qrs) / FS + stretch * waves.st)
    x = x[: round((rhythm.qrs[-1] + 0.35) * FS)]
    x += np.ptp(waves.qrs) * (0.008 * rng.standard_normal(len(x)) + 0.03 * np.sin(np.arange(len(x)) / FS * 1.5))
    return Recording(np.float32(x)[:, None], FS, ("II",)), rhythm.qrs + np.abs(waves.qrs).argmax() / FS, rhythm.classes
