"""What happens to a signal on its way from the skin: noise, motion, a lead that comes off, and other amplifiers.

Sizes are in heights of the usual QRS complex.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ecgjax.augment.excerpt import NO_BEAT, LabelledExcerpt, drift, log_uniform, qrs_band, some_span
from ecgjax.config.sections import DataSettings
from ecgjax.datasets import nstdb
from ecgjax.datasets.dense_labels import NOISE, RHYTHM
from ecgjax.signals.filters import bandpass

# Recorded noise of `[channels, time]` by its kind: baseline wander "bw", electrode motion "em", and muscle "ma".
Noises = dict[str, np.ndarray]
CLEAN, NOISY = NOISE.bits("clean"), NOISE.bits("noise")
_VF, NOT_VF = RHYTHM.bits("VF"), RHYTHM.bits("other", "AF", "VT")
# By the root mean square of noise in the QRS band. Its peaks reach the complexes near the first. Between the two,
# either answer is right.
_READABLE, _UNREADABLE = 0.22, 0.4


def with_noise(excerpt: LabelledExcerpt, noises: Noises, loudness: float, rng: np.random.Generator) -> LabelledExcerpt:
    """Add a little noise throughout, and in a fraction `loudness` of excerpts much noise that comes and goes."""
    length, fs = len(excerpt.signal), excerpt.fs
    added = recorded(noises["bw"], length, rng) * log_uniform(rng, 0.01, 0.4)
    added += recorded(noises["ma"], length, rng) * log_uniform(rng, 0.004, 0.04)
    added += rng.standard_normal(length, np.float32) * log_uniform(rng, 0.001, 0.02)
    if rng.random() < loudness:
        for _ in range(rng.integers(1, 3)):
            added += _any_noise(noises, length, fs, rng) * _envelope(length, fs, rng)
    if rng.random() < loudness / 2:
        for _ in range(rng.poisson(excerpt.seconds / 15)):
            _add_jolt(added, fs, rng)
    if rng.random() < (loudness if (excerpt.rhythm == _VF).any() else loudness / 6):
        span = some_span(rng, length, fs * log_uniform(rng, 4, 90))
        added[span] += _rocking(span.stop - span.start, fs, rng)

    level = np.sqrt(np.abs(ndimage.uniform_filter1d(qrs_band(added, fs) ** 2, round(fs))))
    in_vf, unreadable = excerpt.rhythm == _VF, level > _UNREADABLE
    noise = np.where((level < _READABLE) | (excerpt.noise == NOISY), excerpt.noise, 0)
    noise[unreadable & ~in_vf] = NOISY
    rhythm = np.where(unreadable, np.where(in_vf | (excerpt.rhythm == 0), 0, NOT_VF), excerpt.rhythm)
    return replace(excerpt, signal=excerpt.signal + added, noise=noise, rhythm=rhythm.astype(np.uint8))


def with_lost_contact(excerpt: LabelledExcerpt, noises: Noises, rng: np.random.Generator) -> LabelledExcerpt:
    """Replace a span with the signal of a lead that is off, which shows nothing of the heart."""
    fs, signal = excerpt.fs, excerpt.signal.copy()
    recovers = rng.random() < 0.35
    span = some_span(rng, len(signal), fs * log_uniform(rng, 1.5, 9 if recovers else 40))
    size = span.stop - span.start
    if size < fs:
        return excerpt
    if recovers:
        signal[span] = signal[span.start] + _recovery(size, fs, rng)
        signal[span.stop :] += (signal[span.stop - 1] - excerpt.signal[span.stop - 1]) * _decay(signal[span.stop :], fs)
    else:
        jump = rng.normal(0, rng.choice([0, 0.3, 3]))
        signal[span] = np.median(signal[span]) + jump + _no_heart(noises, size, fs, rng)
    labels = {"beats": excerpt.beats.copy(), "rhythm": excerpt.rhythm.copy(), "noise": excerpt.noise.copy()}
    labels["beats"][max(0, span.start - round(0.1 * fs)) : span.stop + round(0.1 * fs)] = 0  # a beat may be cut
    labels["beats"][span], labels["rhythm"][span], labels["noise"][span] = NO_BEAT, NOT_VF, NOISY
    return LabelledExcerpt(signal, fs, **labels)


def through_another_amplifier(excerpt: LabelledExcerpt, rng: np.random.Generator) -> LabelledExcerpt:
    """Sometimes with a narrower band, a gain that drifts or jumps, or a range that cuts the peaks off."""
    x, fs = excerpt.signal, excerpt.fs
    if rng.random() < 0.25:
        x = bandpass(x - x[0], fs, log_uniform(rng, 0.3, 2.5), round(log_uniform(rng, 14, 50)))
    if rng.random() < 0.2:
        x = x * np.exp(0.4 * drift(len(x), fs * rng.uniform(2, 10), rng))
    if rng.random() < 0.2 * min(1, excerpt.seconds / 30):
        steps = np.ones(len(x), np.float32)
        for _ in range(1 + round(excerpt.seconds / 60)):
            steps[some_span(rng, len(x), fs * rng.uniform(4, 40))] = log_uniform(rng, 0.07, 1)
        x = (x - np.median(x)) * ndimage.uniform_filter1d(steps, round(fs * log_uniform(rng, 0.02, 2)))
    if rng.random() < 0.1:
        x = np.clip(x, *(np.median(x) + np.array([-1, 1]) * rng.uniform(1.5, 4, 2)))
    return replace(excerpt, signal=x.astype(np.float32))


def training_noises(data: DataSettings, fs: float, recorded_noise: bool, rng: np.random.Generator) -> Noises:
    return nstdb.noises(data, fs, "train") if recorded_noise else simulated_noises(fs, rng)


def simulated_noises(fs: float, rng: np.random.Generator) -> Noises:
    """Simulate ten minutes of each kind of noise, which swell and fade, in place of recorded noise."""
    length, noises = round(600 * fs), {}
    for kind, band in {"bw": (0.05, 0.6), "em": (0.5, 6), "ma": (3, 50)}.items():
        noise = bandpass(rng.standard_normal(length), fs, *band) * np.exp(0.6 * drift(length, fs, rng))
        noises[kind] = (noise / noise.std())[None].astype(np.float32)
    return noises


def recorded(noise: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Cut `length` samples of noise from anywhere in one channel, either way up, forwards or backwards."""
    channel = noise[rng.integers(len(noise)), :: rng.choice([1, -1])]
    places = rng.integers(max(1, len(channel) - length)) + np.arange(length)
    return channel.take(places, mode="wrap") * np.float32(rng.choice([1, -1]))


def _any_noise(noises: Noises, length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Draw `length` samples of some kind of noise, with a root mean square of 1 in the QRS band."""
    kind = rng.choice(["em", "ma", "band"], p=[0.5, 0.2, 0.3])
    if kind == "band":
        low = round(log_uniform(rng, 0.5, 12), 1)
        noise = bandpass(rng.standard_normal(length, np.float32), fs, low, round(max(7, low * rng.uniform(3, 10))))
    else:
        speed = log_uniform(rng, 0.8, 1.8)
        noise = recorded(noises[kind], round(length * speed) + 2, rng)
        noise = np.interp(np.arange(length) * speed, np.arange(len(noise)), noise).astype(np.float32)
    return noise / (qrs_band(noise, fs).std() or 1)


def _envelope(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """How loud a noise is at each sample: it swells and fades, or comes in bursts."""
    if rng.random() < 0.4:
        return log_uniform(rng, 0.02, 0.17) * np.exp(rng.uniform(0, 0.8) * drift(length, 4 * fs, rng))
    bursts = np.zeros(length, np.float32)
    usual_seconds = log_uniform(rng, 0.4, 6)
    for _ in range(1 + rng.poisson(length / fs / usual_seconds * log_uniform(rng, 0.04, 0.4))):
        bursts[some_span(rng, length, fs * usual_seconds * rng.lognormal(0, 0.5) + 2)] = log_uniform(rng, 0.08, 1.5)
    return ndimage.uniform_filter1d(bursts, round(fs * rng.uniform(0.05, 0.4)))


def _add_jolt(x: np.ndarray, fs: float, rng: np.random.Generator) -> None:
    """A step that dies away, a spike, or the few large swings of a moving arm."""
    rest, kind = x[rng.integers(len(x)) :], rng.random()
    height = rng.choice([-1, 1]) * log_uniform(rng, 0.4, 5)
    if kind < 0.3:
        rest += height * _decay(rest, fs * log_uniform(rng, 0.05, 1))
    elif kind < 0.4:
        rest[: rng.integers(1, 3)] += height
    else:
        corners = np.cumsum(np.append(0, fs * log_uniform(rng, 0.12, 0.6) * rng.lognormal(0, 0.3, rng.integers(2, 7))))
        tops = 3 * height * (-1) ** np.arange(len(corners)) * rng.uniform(0.3, 1, len(corners))
        tops[[0, -1]] = 0
        swings = np.interp(np.arange(min(len(rest), int(corners[-1]) + 1)), corners, tops)
        rest[: len(swings)] += ndimage.uniform_filter1d(swings, round(fs * log_uniform(rng, 0.01, 0.2)))


def _rocking(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """The slow and steady swings of walking, or of chest compressions."""
    phase = 2 * np.pi * np.cumsum(log_uniform(rng, 0.6, 2.2) * np.exp(0.08 * drift(length, fs, rng))) / fs
    waves = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    fade = np.minimum(1, np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.3 * fs))
    return log_uniform(rng, 0.2, 2.5) * waves * fade * np.exp(0.2 * drift(length, fs, rng))


def _decay(like: np.ndarray, samples: float) -> np.ndarray:
    return np.exp(-np.arange(len(like)) / samples)


def _recovery(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """An amplifier is driven to its limit, stays there a moment, and creeps back."""
    t = np.arange(length) / fs
    rise, stay, decay = log_uniform(rng, 0.01, 0.6), rng.choice([0, rng.uniform(0, 2)]), log_uniform(rng, 0.3, 3)
    shape = np.minimum(t / rise, 1) ** 2 * np.exp(-np.maximum(t - rise - stay, 0) / decay)
    hiss = rng.standard_normal(length) * log_uniform(rng, 0.001, 0.02)
    return rng.choice([-1, 1]) * log_uniform(rng, 0.8, 10) * shape + hiss


def _no_heart(noises: Noises, length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """What an open input shows: hiss, hum, drift, jumps between its limits, or the noise of the electrodes alone."""
    hiss, t = rng.standard_normal(length), np.arange(length) / fs
    kind = rng.choice(["hiss", "steps", "hum", "drift", "limits", "noise"], p=[0.3, 0.05, 0.1, 0.1, 0.1, 0.35])
    if kind == "hiss":
        return hiss * log_uniform(rng, 0.001, 1)
    if kind == "steps":  # the last bit of a converter
        return np.round(hiss * rng.uniform(0.1, 0.5)) * log_uniform(rng, 0.002, 0.02)
    if kind == "hum":
        hertz = rng.choice([50, 60, 16.7, rng.uniform(10, 60), rng.uniform(0.1, 1.5)])
        return (np.sin(2 * np.pi * hertz * t) + hiss * log_uniform(rng, 0.001, 0.3)) * log_uniform(rng, 0.02, 3)
    if kind == "drift":
        return np.cumsum(hiss) * log_uniform(rng, 0.02, 0.3)
    if kind == "limits":
        return np.clip(drift(length, fs * log_uniform(rng, 0.1, 2), rng) * log_uniform(rng, 3, 100), -3, 3)
    return _any_noise(noises, length, fs, rng) * log_uniform(rng, 0.04, 1)
