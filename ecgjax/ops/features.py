"""The 15 temporal features of Ferretti et al. 2020, of a whole series and of a sliding window."""

from collections.abc import Callable, Sequence
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ecgjax.ops.cpu import fast_paths_are_on

FEATURES = {
    "F1": "mean",
    "F2": "maximum",
    "F3": "root mean square",
    "F4": "square mean root",
    "F5": "standard deviation",
    "F6": "variance",
    "F7": "shape factor (RMS)",
    "F8": "shape factor (SMR)",
    "F9": "crest factor",
    "F10": "latitude factor",
    "F11": "impulse factor",
    "F12": "skewness",
    "F13": "kurtosis",
    "F14": "5th central moment",
    "F15": "6th central moment",
}
# A loop over a sliding window adds this many of its samples a turn. More would take long to compile.
_UNROLLED = 4
# Up to this length, sums are taken side by side in one loop. It adds in order, which would round too much over more.
_MAX_SUMMED_IN_ORDER = 512

# From samples to some terms of each, and from such a function to the mean of each of its terms.
Terms = Callable[[jax.Array], Sequence[jax.Array]]
Means = Callable[[Terms], Sequence[jax.Array]]


@jax.jit
def temporal_features(x: ArrayLike) -> jax.Array:
    """Compute the 15 temporal features of Ferretti et al. 2020 for each series.

    In order: mean, maximum, root mean square (RMS), square mean root (SMR), standard deviation, variance, the shape
    factors by RMS and by SMR, the crest, latitude and impulse factors, and the standardised moments of orders 3 to 6.

    Args:
        x: Series of shape `[..., time]`.

    Returns:
        `[..., 15]`. A feature whose denominator is zero is 0.

    Example:
        >>> ecgjax.temporal_features(np.array([1.0, -1.0, 1.0, -1.0]))[:3].tolist()
        [0.0, 1.0, 1.0]
    """
    x = _as_float(x)
    peak = x.max(-1, keepdims=True)
    return jnp.concatenate(_features(lambda terms: _means(terms(x)), x[..., :1], peak, x.shape[-1]), -1)


@partial(jax.jit, static_argnames="window")
def sliding_features(x: ArrayLike, window: int) -> jax.Array:
    """Compute the `temporal_features` of the window around each sample.

    Args:
        x: Series of shape `[..., time]`.
        window: Its length in samples. At `t` it spans `t - (window - 1) // 2` to `t + window // 2`, and the edge
            samples are repeated.

    Returns:
        `[..., time, 15]`.

    Example:
        >>> ecgjax.sliding_features(np.array([0.0, 3.0, 0.0, 0.0]), window=3)[:, 1].tolist()  # the maximum
        [3.0, 3.0, 3.0, 0.0]
    """
    return jnp.moveaxis(feature_series(_as_float(x), window), -2, -1)


def feature_series(x: jax.Array, window: int) -> jax.Array:
    """Compute `sliding_features` with time last, as `[..., 15, time]`."""
    if window > _MAX_SUMMED_IN_ORDER:
        return jnp.moveaxis(temporal_features(windows(x, window)), -1, -2)
    # Sums of shifted copies fuse into loops along time; a reduction over a short last axis is far slower.
    padded = edge_padded(x, window)

    def shifted(tap: ArrayLike) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(padded, tap, x.shape[-1], -1)

    def over_window(combine: Callable[..., jax.Array], terms: Terms) -> Sequence[jax.Array]:
        def with_tap(tap: jax.Array, so_far: Sequence[jax.Array]) -> Sequence[jax.Array]:
            return jax.tree.map(combine, so_far, terms(shifted(tap)))

        return jax.lax.fori_loop(1, window, with_tap, terms(shifted(0)), unroll=_UNROLLED)

    def means(terms: Terms) -> list[jax.Array]:
        return [total / window for total in over_window(jnp.add, terms)]

    (peak,) = over_window(jnp.maximum, lambda v: [v])
    return jnp.stack(_features(means, shifted(0), peak, window), -2)


def windows(x: jax.Array, window: int) -> jax.Array:
    """The window around each sample: `[..., time]` to `[..., time, window]`."""
    return edge_padded(x, window)[..., jnp.arange(x.shape[-1])[:, None] + jnp.arange(window)]


def edge_padded(x: jax.Array, window: int) -> jax.Array:
    """Repeat the edge samples of `[..., time]`, so that each sample has a whole window around it."""
    chex.assert_scalar_positive(window)
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [((window - 1) // 2, window // 2)], "edge")


def _as_float(x: ArrayLike) -> jax.Array:
    x = jnp.asarray(x)
    chex.assert_axis_dimension_gt(x, -1, 0)
    return x if x.dtype == jnp.float64 else x.astype(jnp.float32)


def _reciprocal(x: jax.Array) -> jax.Array:
    return jnp.where(x > 0, 1 / jnp.where(x > 0, x, 1), 0)


def _root(x: jax.Array) -> jax.Array:
    """A square root whose gradient at zero is zero, not infinite."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def _means(terms: Sequence[jax.Array]) -> list[jax.Array]:
    """The mean of each `[..., time]`, as `[..., 1]`."""
    *others, count = terms[0].shape
    if count > _MAX_SUMMED_IN_ORDER or not fast_paths_are_on():
        return [term.mean(-1, keepdims=True) for term in terms]
    zeros = [np.zeros((), term.dtype) for term in terms]
    sums = jax.lax.reduce(list(terms), zeros, partial(jax.tree.map, jnp.add), [len(others)])
    return [total[..., None] / count for total in sums]


def _features(means: Means, first: jax.Array, peak: jax.Array, count: int) -> list[jax.Array]:
    """Apply the formulas of the 15 features to windows of `count` samples."""
    # Measured from its first sample, a constant window is exactly zero, and rounding noise is no skewness.
    drift, reach, square, magnitude, root = means(
        lambda v: (v - first, jnp.square(v - first), jnp.square(v), jnp.abs(v), _root(jnp.abs(v)))
    )
    # All central moments are summed in one pass, in a unit that keeps the sixth power within float32.
    unit = jax.lax.stop_gradient(_root(reach))
    per_unit = _reciprocal(unit)
    second, *higher = means(lambda v: [((v - first - drift) * per_unit) ** order for order in range(2, 7)])
    spread = _root(second * (count / max(count - 1, 1)))
    deviation, rms, smr, per_magnitude = spread * unit, _root(square), root**2, _reciprocal(magnitude)
    moments = [moment * _reciprocal(spread) ** order for order, moment in enumerate(higher, 3)]
    shapes = rms * per_magnitude, smr * per_magnitude
    peaks = peak * _reciprocal(rms), peak * _reciprocal(smr), peak * per_magnitude
    return [first + drift, peak, rms, smr, deviation, deviation**2, *shapes, *peaks, *moments]
