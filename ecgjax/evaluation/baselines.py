"""What a network has to beat: the prevalence, and a linear model of covariates and of features made by hand."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from ecgjax.data.auxiliary import without_beat_points
from ecgjax.data.batches import input_batches, segment_mean
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.evaluation.metrics import indicators
from ecgjax.ops.features import temporal_features
from ecgjax.targets import Target
from ecgjax.terminal import without_library_warnings

_MOST_EXAMPLES, _VALUES_AT_ONCE = 20_000, 1 << 19
# Inverse strengths of the penalty, of which validation data chooses one. Without any, the middle one is taken.
_INVERSE_PENALTIES = (0.003, 0.1, 3.0)
_BANDS, _CLIPPED = 6, 5.0
_SHORTEST_BEAT_SECONDS, _LONGEST_BEAT_SECONDS = 0.27, 2.0


class Baseline(NamedTuple):
    """A linear model of the last of the `features`, as many as it has `means`, after scaling and clipping them."""

    means: np.ndarray
    deviations: np.ndarray
    weights: np.ndarray
    biases: np.ndarray

    def outputs(self, features: np.ndarray, target: Target) -> np.ndarray:
        """Probabilities or estimates, as the network gives them."""
        x = _scaled(features[:, features.shape[1] - len(self.means) :], self.means, self.deviations)
        values = x @ self.weights.reshape(len(self.means), len(self.biases)) + self.biases
        if target.regression:
            return values
        p = scipy.special.expit(values)
        return p if target.multilabel else p / p.sum(1, keepdims=True)


def fit_baselines(train: Dataset, validation: Dataset) -> dict[str, Baseline]:
    """Fit the first target's baselines: `prevalence` or `median`, `covariates` alone, and all `features`."""
    train, validation = without_beat_points(train), without_beat_points(validation)
    target, constant = train.targets[0], _constant(train)
    train, validation = (_sample(examples) for examples in (train, validation))
    x, held_out = features_of(train), features_of(validation)
    widths = {"covariates": train.spec.covariate_channels, "features": x.shape[1]}
    result = {"median" if target.regression else "prevalence": constant}
    for name, width in widths.items():
        if width and len(train):
            candidates = _linear_models(x[:, -width:], train.labels, target, constant)
            losses = [_loss(one.outputs(held_out, target), validation.labels, target) for one in candidates]
            result[name] = candidates[int(np.argmin(losses)) if len(validation) else 1]
    return result


def features_of(examples: Dataset) -> np.ndarray:
    """Compute the baselines' `[examples, features]` from the network's inputs, averaged over each example's windows.

    Covariates come last.

    Each lead has the 15 temporal features of Ferretti et al. and the power in six octaves. All leads together give
    a heart rate and its regularity. A beat also has the intervals before and after it.
    """
    spec, (windows, segment_ids) = examples.spec, examples.windows()
    size = max(1, _VALUES_AT_ONCE // (spec.window * spec.channels))
    size = min(size, 1 << max(len(windows) - 1, 255).bit_length())
    batches = (
        input_batches(windows, size) if len(windows) else [np.zeros((size, spec.window, spec.channels), np.float32)]
    )
    rows = np.concatenate([_of_windows(x, spec.signal_channels, spec.fs) for x in batches])[: len(windows)]
    rr = examples.extras.get("rr", np.empty((len(examples), 0)))
    return np.hstack([np.log(np.clip(rr, 0.1, 5)), segment_mean(rows, segment_ids) if len(rows) else rows])


def _of_windows(x: np.ndarray, series: int, fs: float | None) -> np.ndarray:
    leads = np.ascontiguousarray(x[..., :series].swapaxes(1, 2))
    power = np.abs(scipy.fft.rfft(leads)) ** 2 / leads.shape[2]
    edges = np.maximum(power.shape[2] >> np.arange(_BANDS, -1, -1), 1)
    bands = np.stack([power[..., low:high].sum(-1) for low, high in pairwise(edges)], -1)
    each = np.concatenate([np.arcsinh(np.asarray(temporal_features(leads))), np.log(bands + 1e-9)], -1)
    return np.hstack([each.reshape(len(x), -1), _rhythm(leads, fs), x[:, 0, series:]])


def _rhythm(leads: np.ndarray, fs: float | None) -> np.ndarray:
    """The lag and the height of the highest peak in the autocorrelation of the slope's energy, if two beats fit."""
    time = leads.shape[2]
    if not fs or time < _LONGEST_BEAT_SECONDS * fs:
        return np.empty((len(leads), 0))
    energy = scipy.ndimage.uniform_filter1d(np.square(np.diff(leads)).sum(1), round(0.06 * fs) | 1)
    spectrum = scipy.fft.rfft(energy - energy.mean(1, keepdims=True), 2 * time)
    correlation = scipy.fft.irfft(np.abs(spectrum) ** 2)
    lags = np.arange(round(_SHORTEST_BEAT_SECONDS * fs), round(_LONGEST_BEAT_SECONDS * fs))
    within = correlation[:, lags] / np.maximum(correlation[:, :1], 1e-30)
    return np.column_stack([np.log(lags[within.argmax(1)] / fs), within.max(1)])


def _sample(examples: Dataset) -> Dataset:
    rows = np.flatnonzero(is_known(examples.labels))
    return examples.select(np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_EXAMPLES]))


def _by_output(labels: np.ndarray, target: Target) -> np.ndarray:
    """Turn labels into `[examples, outputs]` of floats, with NaN for what is unknown."""
    if target.regression:
        return labels
    known = labels >= 0 if target.multilabel else labels[:, None] >= 0
    return np.where(known, indicators(labels, len(target.classes)), np.nan)


def _constant(train: Dataset) -> Baseline:
    target, none = train.targets[0], np.empty(0)
    y = _by_output(train.labels, target)
    if target.regression:
        return Baseline(none, none, none, np.nanmedian(y, 0).astype(np.float64))
    prevalence = np.nansum(y, 0) / np.maximum(np.isfinite(y).sum(0), 1)
    return Baseline(none, none, none, scipy.special.logit(np.clip(prevalence, 1e-9, 1 - 1e-9)))


def _scaled(x: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.clip((x - means) / deviations, -_CLIPPED, _CLIPPED))


def _linear_models(x: np.ndarray, labels: np.ndarray, target: Target, constant: Baseline) -> list[Baseline]:
    """Fit a model for each penalty: a ridge regression, or a logistic one of each class against the rest."""
    from sklearn.linear_model import LogisticRegression, Ridge

    masked = np.ma.masked_invalid(x.astype(np.float64))
    means, deviations = masked.mean(0).filled(0), masked.std(0).filled(0)
    # A feature that scaling has made constant has only rounding noise left.
    deviations = np.where(deviations > 1e-5 * (1 + np.abs(means)), deviations, 1)
    x, shape = _scaled(x, means, deviations), (x.shape[1], len(target.classes))
    result = [Baseline(means, deviations, np.zeros(shape), constant.biases.copy()) for _ in _INVERSE_PENALTIES]
    for column, y in enumerate(_by_output(labels, target).T):
        known, logistic = np.isfinite(y), LogisticRegression(solver="newton-cholesky", tol=1e-3, warm_start=True)
        for baseline, inverse in (
            zip(result, _INVERSE_PENALTIES, strict=True) if len(set(y[known].tolist())) > 1 else ()
        ):
            model: Any = Ridge(1 / inverse) if target.regression else logistic.set_params(C=inverse)
            with without_library_warnings():
                model.fit(x[known], y[known])
            baseline.weights[:, column], baseline.biases[column] = model.coef_.ravel(), np.ravel(model.intercept_)[0]
    return result


def _loss(outputs: np.ndarray, labels: np.ndarray, target: Target) -> float:
    y = _by_output(labels, target)
    if target.regression:
        return float(np.nansum(np.square((outputs - y) / target.deviations)))
    return float(-np.nansum(np.log(np.maximum(1 - np.abs(outputs - y), 1e-12))))
