"""Pearson's rho between feature maps and feature series: equations 4 and 5 of Ferretti et al. 2020."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

_HIGHEST = jax.lax.Precision.HIGHEST
# A series that moves by less than this share of its size has only rounding noise to correlate.
_FLAT = 4e-7


class UnitSeries(NamedTuple):
    """`values` is `[examples, series, time]`, centred and of length one, or zeros where not `defined`."""

    values: jax.Array
    defined: jax.Array


def unit_series(x: jax.Array) -> UnitSeries:
    """Prepare `[examples, series, time]`, so that rho is a dot product."""
    x = x.astype(jnp.float32)
    offset = x - x[..., :1]  # so that a constant series is exactly zero
    centred = offset - offset.mean(-1, keepdims=True)
    length = jnp.sqrt(jnp.square(centred).sum(-1, keepdims=True))
    defined = length > _FLAT * jnp.abs(x[..., :1]) * x.shape[-1] ** 0.5
    return UnitSeries(centred * jnp.where(defined, 1 / jnp.where(defined, length, 1), 0), defined[..., 0])


def correlate(maps: UnitSeries, series: UnitSeries) -> tuple[jax.Array, jax.Array]:
    """Equation 4: rho as `[examples, filters, features]`, 0 where undefined, and where it is defined."""
    chex.assert_equal_shape([maps.values, series.values], dims=(0, 2))
    rho = jnp.einsum("bct,bft->bcf", maps.values, series.values, precision=_HIGHEST)
    return rho, maps.defined[:, :, None] & series.defined[:, None, :]


def sum_correlations(maps: UnitSeries, series: UnitSeries) -> tuple[jax.Array, jax.Array]:
    """The parts of equation 5, each `[filters, features]`: the sum of rho, and the examples where it is defined.

    Summing over examples and time at once makes it one matrix product.
    """
    chex.assert_equal_shape([maps.values, series.values], dims=(0, 2))
    total = jnp.einsum("bct,bft->cf", maps.values, series.values, precision=_HIGHEST)
    return total, jnp.matmul(maps.defined.T.astype(jnp.float32), series.defined.astype(jnp.float32), precision=_HIGHEST)
