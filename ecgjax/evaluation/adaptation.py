"""Move a linear head towards a user's labels, as far as cross-validation over patients supports.

A class's new logit is `slope * logit + bias + features @ weights`, with normal priors that leave it where it was.
"""

from collections.abc import Collection
from typing import NamedTuple

import chex
import numpy as np
import scipy
from scipy import special

from ecgjax.evaluation.metrics import indicators
from ecgjax.targets import UNKNOWN, Target

# A class is fitted if so many patients have it, and as many lack it. A new class has nothing to lose.
FEWEST_PATIENTS, FEWEST_FOR_NEW = 5, 2
# The priors' standard deviations: of the slope and the bias, and the choices for what the features add to a logit.
_SLOPE, _BIAS, _REACHES = 0.25, 3.0, (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)
_FOLDS, _MOST_COMPONENTS, _MOST_DECOMPOSED = 5, 256, 4000


class Move(NamedTuple):
    """`slopes` and `biases` are `[classes]`, and `weights` is `[features, classes]`."""

    slopes: np.ndarray
    biases: np.ndarray
    weights: np.ndarray

    def logits(self, logits: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self.slopes * logits + self.biases + features @ self.weights


class Adaptation(NamedTuple):
    """The `move`, which classes have `moved`, and each example's logits from the fold that held it out."""

    move: Move
    moved: np.ndarray
    held_out: np.ndarray


def have_enough(target: Target, labels: np.ndarray, patients: np.ndarray, earlier: Collection[str]) -> np.ndarray:
    """Say for each class whether enough patients have it and enough lack it. The head knows the `earlier` classes."""
    truth, known = _truth_and_known(target, labels)
    counts = [[len(np.unique(patients[rows])) for rows in (side & known).T] for side in (truth, ~truth)]
    return np.min(counts, 0) >= np.where(np.isin(target.classes, list(earlier)), FEWEST_PATIENTS, FEWEST_FOR_NEW)


def adapted_head(
    target: Target, logits: np.ndarray, features: np.ndarray, labels: np.ndarray, patients: np.ndarray, free: np.ndarray
) -> Adaptation:
    """Fit the `free` classes to the labels. Each takes the reach with the least held-out loss, or else stays.

    Under a softmax, the classes depend on each other, and so all take the same reach.
    """
    chex.assert_shape(logits, (len(features), len(target.classes)))
    chex.assert_equal_shape_prefix([features, labels, patients], 1)
    truth, known = _truth_and_known(target, labels)
    centre, basis = _components(features)
    problem = _Problem(target.multilabel, logits, (features - centre) @ basis, truth, known, free)
    folds = _folds(patients, truth[:, free])
    held_out = np.repeat(logits[None].astype(np.float64), 1 + len(_REACHES), 0)
    for fold in np.unique(folds):
        inside, outside = problem.select(folds != fold), problem.select(folds == fold)
        for each, reach in zip(held_out[1:], _REACHES, strict=True):
            each[folds == fold] = inside.solved(reach).logits(outside.logits, outside.features)
    losses = np.stack([problem.losses(each).sum(0) for each in held_out])
    choices = (losses if target.multilabel else losses.sum(1, keepdims=True)).argmin(0) * free
    slopes, biases, weights = problem._replace(free=choices > 0).solved(np.append(0, _REACHES)[choices])
    move = Move(slopes, biases - centre @ basis @ weights, basis @ weights)
    return Adaptation(move, choices > 0, np.take_along_axis(held_out, choices[None, None], 0)[0])


class _Problem(NamedTuple):
    multilabel: bool
    logits: np.ndarray
    features: np.ndarray
    truth: np.ndarray
    known: np.ndarray
    free: np.ndarray

    def select(self, rows: np.ndarray) -> "_Problem":
        return self._replace(**{name: getattr(self, name)[rows] for name in ("logits", "features", "truth", "known")})

    def losses(self, logits: np.ndarray) -> np.ndarray:
        """`[examples, classes]` of cross-entropy."""
        if self.multilabel:
            return (np.logaddexp(0, logits) - self.truth * logits) * self.known
        return -special.log_softmax(logits, -1) * self.truth

    def solved(self, reach: float | np.ndarray) -> Move:
        """The most probable move. Each parameter is counted in standard deviations of its prior."""
        classes, width = len(self.free), self.features.shape[1]
        spreads = np.vstack([np.full(classes, _SLOPE), np.full(classes, _BIAS), np.full((width, classes), reach)])[
            :, self.free
        ]
        # Classes that do not move matter only under a softmax.
        columns = self.free if self.multilabel else np.ones(classes, bool)
        own = self._replace(truth=self.truth[:, columns], known=self.known[:, columns])
        start, moving = self.logits[:, self.free], self.free[columns]

        def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            values, z = flat.reshape(spreads.shape) * spreads, self.logits[:, columns].astype(np.float64)
            z[:, moving] = Move(1 + values[0], values[1], values[2:]).logits(start, self.features)
            p = special.expit(z) if self.multilabel else special.softmax(z, -1)
            errors = ((p - own.truth) * own.known)[:, moving]
            gradient = np.vstack([(errors * start).sum(0), errors.sum(0), self.features.T @ errors]) * spreads
            return own.losses(z).sum() + flat @ flat / 2, gradient.ravel() + flat

        values = np.zeros((2 + width, classes))
        if self.free.any():
            best = scipy.optimize.minimize(
                loss_and_gradient, np.zeros(spreads.size), jac=True, method="L-BFGS-B", tol=1e-6
            )
            values[:, self.free] = best.x.reshape(spreads.shape) * spreads
        return Move(1 + values[0], values[1], values[2:])


def _truth_and_known(target: Target, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    truth = indicators(labels, len(target.classes))
    return truth, np.broadcast_to((labels != UNKNOWN).reshape(len(labels), -1), truth.shape)


def _components(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the features, and a `[features, components]` basis in which their variances add up to about 1."""
    centre, spread = features.mean(0, dtype=np.float64), features.std(0, dtype=np.float64)
    # A feature that is all but constant here must not get a large weight, since it may vary elsewhere.
    scale = np.maximum(spread, 0.1 * spread.mean() + 1e-12) * np.sqrt(len(spread))
    axes = np.linalg.svd((features[:: 1 + len(features) // _MOST_DECOMPOSED] - centre) / scale, full_matrices=False)[2]
    return centre, axes[:_MOST_COMPONENTS].T / scale[:, None]


def _folds(patients: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each example's fold. Patients are dealt out in the order of their rarest class, which spreads each evenly."""
    _, patient = np.unique(patients, return_inverse=True)
    rarity = np.zeros(patient.max() + 1)
    np.maximum.at(rarity, patient, (truth / np.maximum(truth.sum(0), 1)).max(1, initial=0))
    order = np.lexsort([np.random.default_rng(0).random(len(rarity)), rarity])
    return (np.argsort(order) % _FOLDS)[patient]
