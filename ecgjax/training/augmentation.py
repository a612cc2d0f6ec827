"""The augmentations that run on the device, inside a training step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.config.plugins import custom_augmentations, users_code
from ecgjax.config.sections import Config
from ecgjax.data.batches import Batch
from ecgjax.data.dataset import InputSpec
from ecgjax.errors import EcgjaxError
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.ops.normalization import device_axis

# A printout has ten seconds in two or four columns, and may have rhythm strips that run its whole width.
_PRINTED_SECONDS = 10
_STRIPS = np.array([np.isin(TWELVE_LEADS, names) for names in ((), ("II",), ("II",), ("II", "V1", "V5"))])


@dataclass(frozen=True)
class Augmentation:
    """`noise` is a standard deviation. It and the `custom` functions act on the first channels, which are `leads`.

    The fraction `layouts` of the windows keeps its leads only where a printout at the rate `fs` has them.
    """

    seed: int = 0
    leads: int = 1
    noise: float = 0.0
    custom: tuple[tuple[str, Callable[..., Any]], ...] = ()
    layouts: float = 0.0
    fs: float = 1.0

    def __call__(self, step: jax.Array, batch: Batch) -> jax.Array:
        """The `[batch, time, channels]` that the model sees at this step. Under `pmap`, one device's shard of it."""
        x: Any = batch.x
        if batch.roll_offsets is not None:
            x = jax.vmap(partial(jnp.roll, axis=0))(x, -batch.roll_offsets)
        x = x * batch.gains
        if not (self.noise or self.custom or self.layouts):
            return x
        # A key for each row of the whole batch, so that the result does not depend on the number of devices.
        first = jax.lax.axis_index(axis) * len(x) if (axis := device_axis()) else 0
        key = jax.random.fold_in(jax.random.key(self.seed), ~step)
        keys = jax.vmap(partial(jax.random.fold_in, key))(first + jnp.arange(len(x)))
        return x.at[..., : self.leads].set(jax.vmap(self.of_window)(keys, x[..., : self.leads]))

    def of_window(self, key: jax.Array, x: jax.Array) -> jax.Array:
        """The layout, the noise and then each custom augmentation, for one `[time, leads]`."""
        if self.layouts:
            x = x * self._printed(jax.random.fold_in(key, len(self.custom) + 1), len(x))
        if self.noise:
            x = x + self.noise * jax.random.normal(key, x.shape)
        for number, (name, function) in enumerate(self.custom, 1):
            with users_code(f"the augmentation {name} fails on a window of {x.shape}", function):
                y = function(jax.random.fold_in(key, number), x)
            if getattr(y, "shape", None) != x.shape:
                returned = getattr(y, "shape", type(y).__name__)
                raise EcgjaxError(f"the augmentation {name} must return an array of {x.shape}, not {returned}.")
            x = y.astype(x.dtype)
        return x

    def _printed(self, key: jax.Array, length: int) -> jax.Array:
        """The `[time, 12]` that a random printout shows from a random moment on, or else all of the window."""
        is_printed, is_wide, strips, start = jax.random.uniform(key, (4,))
        columns = jnp.where(is_wide < 0.25, 2, 4)
        place = (start + jnp.arange(length) / (self.fs * _PRINTED_SECONDS)) % 1
        shown = (place * columns).astype(int)[:, None] == jnp.arange(self.leads) * columns // self.leads
        return shown | jnp.asarray(_STRIPS)[(strips * len(_STRIPS)).astype(int)] | (is_printed >= self.layouts)


def augmentation_of(config: Config, spec: InputSpec) -> Augmentation:
    """Build a config's augmentation, and trace it once so that a fault in a user's function shows before training."""
    augment, custom = config.augment, custom_augmentations(config)
    augmentation = Augmentation(config.seed, len(spec.leads), augment.noise, custom, augment.layouts, spec.fs or 1)
    if augmentation.custom:
        jax.eval_shape(augmentation.of_window, jax.random.key(0), jnp.zeros((spec.window, len(spec.leads))))
    return augmentation
