"""Which inputs a score rests on, by integrated gradients (Sundararajan et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

# From inputs and a class to each input's score for that class, and the gradient of that score.
Gradients = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Attributions:
    """`values` has the shape of `x`. They should sum to the change in score; `errors` is the share they miss."""

    x: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def class_score(logits: Any, target: Any, multilabel: bool) -> Any:
    """A class's logit. Of one label, the mean logit is taken off, since a softmax ignores it."""
    return logits[:, target] - (0 if multilabel else logits.mean(1))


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
    gradients: Gradients, x: np.ndarray, targets: np.ndarray, baseline: np.ndarray, steps: int
) -> Attributions:
    """Attribute each example's score for its target class to `[time, channels]`, by the midpoint rule."""
    # The two ends ride along in the same batch, for the completeness error.
    shares = np.append((np.arange(steps) + 0.5) / steps, [0, 1]).astype(np.float32)[:, None, None]
    values, changes = np.empty_like(x), np.empty(len(x))
    for row, start in enumerate(np.broadcast_to(baseline, x.shape)):
        scores, slopes = gradients(start + shares * (x[row] - start), int(targets[row]))
        values[row], changes[row] = (x[row] - start) * slopes[:steps].mean(0), scores[-1] - scores[-2]
    errors = np.abs(values.sum((1, 2)) - changes) / np.where(changes, np.abs(changes), np.nan)
    return Attributions(x, targets, values, errors)
