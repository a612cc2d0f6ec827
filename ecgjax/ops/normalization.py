"""Batch statistics of a feature map, or of a convolution's output without computing it."""

import jax
import jax.numpy as jnp
from jax import lax

# The axis over which `pmap` spreads a batch, and so over which batch statistics are averaged.
DEVICES = "devices"


def device_axis() -> str | None:
    """Give `DEVICES` inside a transformation that has an axis of that name, and None elsewhere."""
    try:
        lax.axis_size(DEVICES)
    except NameError:
        return None
    return DEVICES


def moments(x: jax.Array, axis_name: str | None) -> tuple[jax.Array, jax.Array]:
    """Mean and variance of each channel of `[..., channels]`, over the devices of `axis_name` too."""
    x = x.astype(jnp.float32).reshape(-1, x.shape[-1])
    mean, square = _over_devices((x.mean(0), jnp.square(x).mean(0)), axis_name)
    return mean, jnp.maximum(square - jnp.square(mean), 0)


def product_moments(x: jax.Array, weights: jax.Array, axis_name: str | None) -> tuple[jax.Array, jax.Array]:
    """Compute `moments(x @ weights)` from the covariance of `x`.

    Where `x` is narrower than the product, as in a first layer, this spares every pass over the large feature map,
    forward and backward.
    """
    x = x.astype(jnp.float32).reshape(-1, x.shape[-1])
    with jax.default_matmul_precision("highest"):
        mean, outer = _over_devices((x.mean(0), x.T @ x / len(x)), axis_name)
        variance = (weights * ((outer - jnp.outer(mean, mean)) @ weights)).sum(0)
        return mean @ weights, jnp.maximum(variance, 0)


def _over_devices(means: tuple[jax.Array, jax.Array], axis_name: str | None) -> tuple[jax.Array, jax.Array]:
    return lax.pmean(means, axis_name) if axis_name else means
