"""Join the two stages' probabilities for a beat into calibrated ones.

The logarithms of their probabilities are weighted and added, with a bias for each class. The weights and biases are
fitted on validation patients, whom neither stage has seen.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

_SMALLEST = 1e-5
# A ridge penalty draws the fit towards the plain mean of the stages, so a class without labels gets a finite bias.
_PENALTY = 2.0
# In fine-tuning it is drawn towards the earlier fit, and harder, since one or two patients may be all there is.
_PENALTY_FROM_EARLIER = 100.0


@dataclass(frozen=True)
class Calibration:
    """One target's calibration: a weight for each stage, and a bias for each class."""

    weights: tuple[float, ...]
    biases: tuple[float, ...]

    def __call__(self, stage_probabilities: np.ndarray) -> np.ndarray:
        """Join the stages' `[stages, beats, classes]` into calibrated probabilities, as `[beats, classes]`."""
        return special.softmax(np.tensordot(self.weights, _logs(stage_probabilities), 1) + self.biases, -1)


def fitted(stage_probabilities: np.ndarray, labels: np.ndarray, earlier: Calibration | None = None) -> Calibration:
    """Fit the likeliest calibration. `labels` has a bit for each class that a beat may have, and 0 where unknown."""
    stages, _, classes = stage_probabilities.shape
    logs, possible = _logs(stage_probabilities[:, labels > 0]), labels[labels > 0, None] >> np.arange(classes) & 1 == 1
    plain, penalty = np.append(np.full(stages, 1 / stages), np.zeros(classes)), _PENALTY
    if earlier:
        plain, penalty = np.append(earlier.weights, earlier.biases), _PENALTY_FROM_EARLIER

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        logits = np.tensordot(values[:stages], logs, 1) + values[stages:]
        allowed = np.where(possible, logits, -np.inf)
        loss = (special.logsumexp(logits, -1) - special.logsumexp(allowed, -1)).sum()
        slopes = special.softmax(logits, -1) - special.softmax(allowed, -1)
        gradient = np.append(np.tensordot(logs, slopes, 2), slopes.sum(0))
        return loss + penalty * ((values - plain) ** 2).sum(), gradient + 2 * penalty * (values - plain)

    bounds = [(0.0, None)] * stages + [(None, None)] * classes
    best = scipy.optimize.minimize(loss_and_gradient, plain, jac=True, bounds=bounds).x.round(4).tolist()
    return Calibration(tuple(best[:stages]), tuple(best[stages:]))


def _logs(p: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(p, _SMALLEST), dtype=np.float64)
