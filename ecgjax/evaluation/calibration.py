"""Calibrate a target's probabilities by Platt scaling: a slope and a bias for each class's logit."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from ecgjax.evaluation.metrics import indicators
from ecgjax.targets import UNKNOWN, Target

# The standard deviations of normal priors: of the logarithm of the slope that all classes share, of each class's own
# factor on that, and of each bias. They keep a class with few examples near the others.
_SHARED_SLOPE, _OWN_SLOPE, _BIAS = 0.5, 0.15, 0.5


class Scaling(NamedTuple):
    """A calibrated logit is `slopes * logit + biases`. `positives` counts the examples of each class in the fit."""

    slopes: np.ndarray
    biases: np.ndarray
    positives: np.ndarray


def fit_scaling(target: Target, logits: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Scaling:
    """The most probable scaling. Under a softmax all classes have one slope, which is the inverse of a temperature.

    A class that had one of the `weights` in training has logits too high by its logarithm, which is taken off first.
    """
    logits = logits - np.log(weights)
    classes = len(target.classes)
    truth, known = indicators(labels, classes), (labels != UNKNOWN).reshape(len(labels), -1)
    spreads = np.concatenate([[_SHARED_SLOPE], np.repeat([_OWN_SLOPE * target.multilabel, _BIAS], classes)])

    def scaling(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared, own, biases = np.split(scores * spreads, [1, 1 + classes])
        return np.exp(shared + own), biases

    def loss_and_gradient(scores: np.ndarray) -> tuple[float, np.ndarray]:
        slopes, biases = scaling(scores)
        z = slopes * logits + biases
        if target.multilabel:
            losses, p = np.logaddexp(0, z) - truth * z, special.expit(z)
        else:
            losses, p = -special.log_softmax(z, -1) * truth, special.softmax(z, -1)
        errors = (p - truth) * known
        by_slope = (errors * logits).sum(0) * slopes
        gradient = np.concatenate([[by_slope.sum()], by_slope, errors.sum(0)]) * spreads
        return (losses * known).sum() + scores @ scores / 2, gradient + scores

    best = scipy.optimize.minimize(loss_and_gradient, np.zeros(len(spreads)), jac=True, method="L-BFGS-B").x
    slopes, biases = scaling(best)
    return Scaling(slopes.round(4), (biases - slopes * np.log(weights)).round(4), truth.sum(0))
