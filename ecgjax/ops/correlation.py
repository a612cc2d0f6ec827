"""Pearson's rho between feature maps and feature series: equations 4 and 5 of Ferretti et al. 2020.

Both are `[examples, time, series]`. A sum over examples and time is then one matrix product.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from ecgjax.ops.cpu import barrier, fast_paths

_HIGHEST = jax.lax.Precision.HIGHEST
# A series that moves by less than this fraction of its size has only rounding noise to correlate.
_FLAT = 4e-7
# Fewer series do not fill the processor's vectors, which then had better run along time.
_FEWEST_SIDE_BY_SIDE = 16


class UnitSeries(NamedTuple):
    """`values` are centred and of length one along time, or zeros where not `defined`."""

    values: jax.Array
    defined: jax.Array


def unit_series(x: jax.Array) -> UnitSeries:
    """Prepare `[..., time, series]`, so that rho is a dot product."""
    if x.shape[-1] >= _FEWEST_SIDE_BY_SIDE:
        return _unit_along(x.astype(jnp.float32), -2)
    values, defined = _unit_along(x.astype(jnp.float32).swapaxes(-1, -2), -1)
    return UnitSeries(values.swapaxes(-1, -2), defined)


def _unit_along(x: jax.Array, time: int) -> UnitSeries:
    first = jax.lax.index_in_dim(x, 0, time)
    offset = x - first  # so that a constant series is exactly zero
    centred = offset - offset.mean(time, keepdims=True)
    length = jnp.sqrt(jnp.square(centred).sum(time, keepdims=True))
    defined = length > _FLAT * jnp.abs(first) * x.shape[time] ** 0.5
    return UnitSeries(centred * jnp.where(defined, 1 / jnp.where(defined, length, 1), 0), defined.squeeze(time))


@fast_paths()
def correlate(activations: UnitSeries, series: UnitSeries) -> tuple[jax.Array, jax.Array]:
    """Equation 4: rho as `[examples, filters, features]`, 0 where undefined, and where it is defined."""
    chex.assert_equal_shape([activations.values, series.values], dims=(0, 1))
    if activations.values.shape[2] > series.values.shape[2]:  # the left side is transposed, so let it be the narrower
        rho, defined = correlate(series, activations)
        return rho.swapaxes(1, 2), defined.swapaxes(1, 2)
    rho = barrier(jnp.matmul(barrier(activations.values.swapaxes(1, 2)), series.values, precision=_HIGHEST))
    return rho, activations.defined[:, :, None] & series.defined[:, None, :]


def sum_correlations(activations: UnitSeries, series: UnitSeries) -> tuple[jax.Array, jax.Array]:
    """The parts of equation 5, each `[filters, features]`: the sum of rho, and the examples where it is defined."""
    chex.assert_equal_shape([activations.values, series.values], dims=(0, 1))
    total = jnp.einsum("btc,btf->cf", activations.values, series.values, precision=_HIGHEST)
    return total, jnp.matmul(
        activations.defined.T.astype(jnp.float32), series.defined.astype(jnp.float32), precision=_HIGHEST
    )
