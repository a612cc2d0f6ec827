"""Which inputs a score rests on, by integrated gradients (Sundararajan et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import chex
import jax
import numpy as np

# From inputs and a class for each, to each input's score for its class, and the gradient of that score.
Gradients = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Attributions:
    """`values` has the shape of `x`. They should sum to the change in score; `errors` is the share they miss."""

    x: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def class_score(logits: Any, target: Any, multilabel: bool) -> Any:
    """The logit of one class, or of a class for each row. Of one label, the mean is taken off, as a softmax does."""
    return logits[np.arange(len(logits)), target] - (0 if multilabel else logits.mean(1))


def score_gradients(logits: Callable[[Any, jax.Array], jax.Array], multilabel: bool) -> Callable[..., Any]:
    """Compile `logits(variables, x)` into a function that is `Gradients` once it is given the variables."""

    @jax.jit
    def gradients(variables: Any, x: jax.Array, target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def total(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            scores = class_score(logits(variables, x), target, multilabel)
            return scores.sum(), scores

        slopes, scores = jax.grad(total, has_aux=True)(x)
        return scores, slopes

    return lambda variables, x, target: jax.device_get(gradients(variables, x, target))


def integrated_gradients(
    gradients: Gradients,
    x: np.ndarray,
    targets: np.ndarray,
    baseline: np.ndarray,
    steps: int,
    batch_size: int | None = None,
) -> Attributions:
    """Attribute each example's score for its target class to `[time, channels]`, by the midpoint rule.

    The points of all paths go through `gradients` in batches of one size, so that it is compiled once. By default,
    a batch is one path.
    """
    chex.assert_shape([x, targets], [(None, None, None), (len(x),)])
    # A path's two ends add nothing to the integral. They give the change in score, for the completeness error.
    fractions = np.append((np.arange(steps) + 0.5) / steps, [0, 1]).astype(np.float32)
    batch_size = batch_size or len(fractions)
    starts, count = np.broadcast_to(baseline, x.shape), len(x) * len(fractions)
    sums, scores = np.zeros_like(x), np.empty((len(x), len(fractions)))
    for first in range(0, count, batch_size):
        numbers = np.arange(first, first + batch_size)
        rows, points = np.divmod(np.minimum(numbers, count - 1), len(fractions))  # copies of the last end fill up
        inputs = starts[rows] + fractions[points, None, None] * (x[rows] - starts[rows])
        scores[rows, points], slopes = gradients(inputs, targets[rows])
        for row in np.unique(rows):
            sums[row] += slopes[(rows == row) & (points < steps)].sum(0)
    values, changes = (x - starts) * sums / steps, scores[:, -1] - scores[:, -2]
    errors = np.abs(values.sum((1, 2)) - changes) / np.where(changes, np.abs(changes), np.nan)
    return Attributions(x, targets, values, errors)
