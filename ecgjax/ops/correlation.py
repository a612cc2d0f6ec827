"""Pearson's rho between feature maps and feature series: equations 4 and 5 of Ferretti et al. 2020.

Both are `[examples, time, series]`. A sum over examples and time is then one matrix product.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp

from ecgjax.ops import devices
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


def sum_correlations(
    activations: Sequence[jax.Array], series: UnitSeries, counted: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Sum equation 5 over the examples that are `counted`, for several arrays of feature maps side by side.

    Returns:
        The sum of rho and the number of examples in which it is defined, each `[filters, features]`; and for each
        filter, the number of examples in which its feature map varies.
    """
    chex.assert_equal_shape([*activations, series.values], dims=(0, 1))

    def of_examples(maps: Sequence[jax.Array], values: jax.Array, kept: jax.Array) -> tuple[jax.Array, jax.Array]:
        units = unit_series(jnp.concatenate(maps, -1) * kept[..., None, None])
        left = barrier(units.values.reshape(-1, units.values.shape[-1]).T)
        return jnp.matmul(left, values.reshape(-1, values.shape[-1]), precision=_HIGHEST), units.defined

    def add(total: jax.Array, example: Any) -> tuple[jax.Array, jax.Array]:
        rho, defined = of_examples(*example)
        return total + rho, defined

    if devices.on_cpu():  # one example at a time stays in the cache through all its passes
        zeros = jnp.zeros((sum(m.shape[2] for m in activations), series.values.shape[2]))
        with fast_paths():
            total, defined = jax.lax.scan(add, zeros, (activations, series.values, counted))
    else:
        total, defined = of_examples(activations, series.values, counted)
    pairs = jnp.matmul(defined.T.astype(jnp.float32), series.defined.astype(jnp.float32), precision=_HIGHEST)
    return total, pairs, defined.sum(0)
