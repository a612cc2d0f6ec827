"""Pearson's rho between feature maps and feature series: equations 4 and 5 of Ferretti et al. 2020."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

_HIGHEST = jax.lax.Precision.HIGHEST
# A series that moves by less than this share of its size has only rounding noise to correlate.
_FLAT = 2e-6


class UnitSeries(NamedTuple):
    """`values` is `[examples, series, time]`, centred and of length one, or zeros where not `defined`."""

    values: jax.Array
    defined: jax.Array


def unit_series(x: jax.Array, noise: jax.Array | float = 0.0) -> UnitSeries:
    """Prepare `[examples, series, time]`, so that rho is a dot product. Moves within `noise` count as none."""
    x = x.astype(jnp.float32)
    offset = x - x[..., :1]  # so that a constant series is exactly zero
    centred = offset - offset.mean(-1, keepdims=True)
    length = jnp.sqrt(jnp.square(centred).sum(-1, keepdims=True))
    defined = length > (_FLAT * jnp.abs(x[..., :1]) + noise) * x.shape[-1] ** 0.5
    return UnitSeries(centred * jnp.where(defined, 1 / jnp.where(defined, length, 1), 0), defined[..., 0])


def correlate(maps: UnitSeries, series: UnitSeries) -> tuple[jax.Array, jax.Array]:
    """Equation 4: rho as `[examples, filters, features]`, 0 where undefined, and where it is defined."""
    chex.assert_equal_shape([maps.values, series.values], dims=(0, 2))
    rho = jnp.einsum("bct,bft->bcf", maps.values, series.values, precision=_HIGHEST)
    return rho, maps.defined[:, :, None] & series.defined[:, None, :]


@jax.jit
def mean_correlation(maps: jax.Array, series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Equation 5 for `[examples, filters, time]` and `[examples, features, time]`.

    Returns the mean rho, `[filters, features]`, over the examples where neither is constant, and their number.
    """
    rho, defined = correlate(unit_series(maps), unit_series(series))
    return rho.sum(0) / defined.sum(0).astype(jnp.float32), defined.sum(0)
