"""Spread answers about a few beats to the beats that are like them, and choose the beats to ask about.

Each beat is a point, made of its shape, its timing and the detector's log probabilities. A Gaussian process over
these points adds to those log probabilities whatever the answers call for.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.io.corrections import CLASSES, NO_BEAT
from ecgjax.io.recording import Recording
from ecgjax.reading.beat_points import BeatPoints, beat_points
from ecgjax.reading.beats.found import Beats

# These were chosen on validation records: how far the answers may move a logit, how often one is taken to be wrong,
# how little one answer tells of its neighbours, and the doubt that is left in a beat of which the detector is sure.
_AMPLITUDE, _WRONG, _NOISE, _LEAST_DOUBT = 2.5, 0.03, 0.3, 0.0015
# In the first steps of the fit, every answer is trusted.
_TRUSTING_STEPS, _STEPS = 5, 16
# An answer decides the beats whose kernel with its own is above this, unless they are too sure for one answer.
_SIMILAR, _TOO_SURE = 0.6, 0.998
# A review can end once the next answer is expected to mend fewer labels than this, or this fraction of the ectopic.
_LITTLE_BEATS, _LITTLE_FRACTION = 0.5, 0.005
# So many answers are spread, so many beats compete to be the next question, and so many are in a compiled call.
_MOST_ANSWERS, _CANDIDATES, _BLOCK = 512, 512, 4096
_EXACT = jax.lax.Precision.HIGHEST


class Question(NamedTuple):
    """A beat's row; those of the similar beats, the likest first; and how many of them are expected to be wrong."""

    row: int
    similar: np.ndarray
    stake: float

    def changes_little(self, ectopic_beats: int) -> bool:
        """Whether so little is at stake in the best question that a review of so many S and V beats can end."""
        return self.stake < max(_LITTLE_BEATS, _LITTLE_FRACTION * ectopic_beats)


@dataclass(frozen=True, eq=False)
class Spreading:
    """The beats of one recording, with their labels before any answer. Answers are labels by the rows of the beats."""

    recording: Recording
    beats: Beats
    first_labels: np.ndarray
    are_given: bool = False

    def labels(self, answers: Mapping[int, str]) -> np.ndarray:
        """The likeliest label of each beat after these answers. A beat that cannot be judged stays so."""
        if all(label == NO_BEAT for label in answers.values()):
            return self.first_labels
        return np.where(self._is_open, np.array(CLASSES)[self._belief(answers)[0].argmax(1)], self.first_labels)

    def questions(self, answers: Mapping[int, str], count: int, left_out: Collection[int] = ()) -> list[Question]:
        """Choose the beats that have the most doubt around them. Each takes away from the doubt near it."""
        is_open, found = self._is_open.copy(), list[Question]()
        is_open[[*answers, *left_out]] = False
        if not is_open.any():
            return found
        (p, variance), points = self._belief(answers), self._described.points
        wrong = (1 - p.max(1)) * variance * is_open
        doubt = wrong + _LEAST_DOUBT * variance * is_open
        for _ in range(min(count, is_open.sum())):
            # Beats are drawn at even steps of the summed doubt, so each candidate stands for an equal part of it.
            summed = np.cumsum(doubt, dtype=np.float64)
            rows = np.searchsorted(summed, (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES * summed[-1])
            row = int(rows[int(_best_candidate(points[rows], doubt[rows]))])
            likeness = np.exp(-0.5 * np.square(points - points[row]).sum(1))
            stake, is_open[row] = float(likeness**2 @ wrong), False
            similar = np.flatnonzero((likeness > _SIMILAR) & is_open & (p.max(1) < _TOO_SURE))
            found.append(Question(row, similar[np.argsort(-likeness[similar], kind="stable")], stake))
            doubt = np.maximum(doubt * (1 - likeness**2 / (1 + _NOISE)), np.float32(1e-20)) * is_open
        return found

    @cached_property
    def _is_open(self) -> np.ndarray:
        return np.isin(self.first_labels, CLASSES)

    @cached_property
    def _described(self) -> BeatPoints:
        return beat_points(self.recording, self.beats, self.first_labels, self.are_given)

    def _belief(self, answers: Mapping[int, str]) -> tuple[np.ndarray, np.ndarray]:
        """Give `[beats, classes]` of probabilities after the answers, and each beat's fraction of prior variance."""
        # Of too many answers, those that contradict the detector say the most, and then the latest.
        rows = sorted(answers, key=lambda row: answers[row] != self.first_labels[row])[-_MOST_ANSWERS:]
        size = max(64, 1 << (len(rows) - 1).bit_length())
        classes = np.array([[answers[row] == name for name in CLASSES] for row in rows], np.float32)
        points, logits = self._described
        known = points[rows], logits[rows], classes.reshape(-1, len(CLASSES))
        fit = _fitted(*(_padded(x, size) for x in known), np.arange(size) < len(rows))
        blocks = [
            _posterior(fit, *(_padded(x[start : start + _BLOCK], _BLOCK) for x in (points, logits)))
            for start in range(0, len(points), _BLOCK)
        ]
        p, variance = (np.concatenate(parts)[: len(points)] for parts in zip(*blocks, strict=True))
        return p, variance


class _Fit(NamedTuple):
    """The answered `[answers, features]`, their `[answers, classes]` of weights, and the inverse of their kernel."""

    points: jax.Array
    weights: jax.Array
    inverse: jax.Array


def _kernel(a: jax.Array, b: jax.Array) -> jax.Array:
    """The RBF kernel of `[n, features]` and `[m, features]`, as `[n, m]`."""
    squares = (a**2).sum(1)[:, None] + (b**2).sum(1) - 2 * jnp.matmul(a, b.T, precision=_EXACT)
    return jnp.exp(-0.5 * jnp.maximum(squares, 0))


@jax.jit
def _fitted(points: jax.Array, logits: jax.Array, classes: jax.Array, is_answer: jax.Array) -> _Fit:
    """Find the mode of the posterior. `classes` is one-hot, and zero for padding and for a beat that is none.

    Each answer counts by its chance of being right, given the detector and all other answers.
    """
    chex.assert_equal_shape([logits, classes])
    chex.assert_equal_shape_prefix([points, logits, is_answer], 1)
    pairs, identity = is_answer[:, None] & is_answer, jnp.eye(len(points))
    kernel = _kernel(points, points) * pairs
    covariance = _AMPLITUDE**2 * kernel

    def step(state: tuple[jax.Array, jax.Array], wrong: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        weights, trust = state
        p = jax.nn.softmax(logits + jnp.matmul(covariance, weights, precision=_EXACT))
        right = (p * classes).sum(1, keepdims=True)
        # One bound on the curvature serves all classes, so that a step of Newton's method is one linear system.
        inverse = jnp.linalg.inv(identity + 2 * trust * (1 - right) * jnp.maximum(right, 0.3) * covariance)
        weights += jnp.matmul(inverse, trust * (classes - p) - weights, precision=_EXACT)
        # What the others say of each answered beat, by Laplace's approximation without its own answer.
        variance = ((covariance * inverse.T).sum(1) / jnp.diag(inverse))[:, None]
        mean = logits + jnp.matmul(covariance, weights, precision=_EXACT) - variance * weights
        expected = (jax.nn.softmax(mean / jnp.sqrt(1 + jnp.pi / 4 * variance)) * classes).sum(1, keepdims=True)
        if_right, if_wrong = (1 - wrong) * expected, wrong * (1 - expected) / (len(CLASSES) - 1)
        return (weights, if_right / (if_right + if_wrong + 1e-20)), None

    start = jnp.zeros_like(logits), classes.sum(1, keepdims=True)
    (weights, _), _ = jax.lax.scan(step, start, _WRONG * (jnp.arange(_STEPS) >= _TRUSTING_STEPS))
    return _Fit(points, _AMPLITUDE**2 * weights, jnp.linalg.inv(kernel + _NOISE * identity) * pairs)


@jax.jit
def _posterior(fit: _Fit, points: jax.Array, logits: jax.Array) -> tuple[jax.Array, jax.Array]:
    kernel = _kernel(points, fit.points)
    explained = (jnp.matmul(kernel, fit.inverse, precision=_EXACT) * kernel).sum(1)
    return jax.nn.softmax(logits + jnp.matmul(kernel, fit.weights, precision=_EXACT)), jnp.maximum(1 - explained, 1e-3)


@jax.jit
def _best_candidate(points: jax.Array, doubt: jax.Array) -> jax.Array:
    """The candidate whose answer tells the most of the others, and which is doubtful itself."""
    return jnp.argmax((_kernel(points, points) ** 2).sum(1) * jnp.sqrt(doubt))


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows, [(0, size - len(rows)), (0, 0)])
