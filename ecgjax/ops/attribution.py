"""Which inputs a score rests on, by integrated gradients (Sundararajan et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Logits = Callable[[Any, jax.Array], jax.Array]


@dataclass(frozen=True, eq=False)
class Attributions:
    """`values` has the shape of `x`. They should sum to the change in score; `errors` is the share they miss."""

    x: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def integrated_gradients(
    logits: Logits,
    variables: Any,
    x: np.ndarray,
    targets: np.ndarray,
    baseline: np.ndarray,
    steps: int,
    multilabel: bool,
) -> Attributions:
    """Attribute each example's score for its target class to `[time, channels]`, by the midpoint rule.

    Of one label, the score is the class's logit less the mean logit, since a softmax ignores that mean.
    """

    @jax.jit
    def attribute(variables: Any, x: jax.Array, baseline: jax.Array, target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def score(path: jax.Array) -> tuple[jax.Array, jax.Array]:
            z = logits(variables, path)
            scores = z[:, target] - (0 if multilabel else z.mean(1))
            return scores.sum(), scores

        # The two ends ride along in the same batch, for the completeness error.
        shares = jnp.concatenate([(jnp.arange(steps) + 0.5) / steps, jnp.array([0.0, 1.0])])
        gradients, scores = jax.grad(score, has_aux=True)(baseline + shares[:, None, None] * (x - baseline))
        return (x - baseline) * gradients[:steps].mean(0), scores[-1] - scores[-2]

    examples = zip(x, np.broadcast_to(baseline, x.shape), targets, strict=True)
    results = [jax.device_get(attribute(variables, *example)) for example in examples]
    values, changes = map(np.array, zip(*results, strict=True))
    return Attributions(
        x, targets, values, np.abs(values.sum((1, 2)) - changes) / np.where(changes, np.abs(changes), np.nan)
    )
