"""Change the values of a training batch at random: its leads, gain, polarity and noise."""

import numpy as np

from ecgjax.examples.dataset import Layout
from ecgjax.settings import AugmentSettings


def augmented(
    x: np.ndarray, layout: Layout, augment: AugmentSettings, rng: np.random.Generator, size: int, mine: slice
) -> np.ndarray:
    """Change `[rows, window, channels]` in place. They are the rows `mine` of a batch of `size`."""
    leads = len(layout.leads)
    if augment.drop_leads:
        x[..., :leads] *= (rng.random((size, 1, leads)) >= augment.drop_leads)[mine]
    if augment.gain or augment.flip:
        gain = rng.uniform(1 - augment.gain, 1 + augment.gain, size)
        gain[rng.random(size) < augment.flip] *= -1
        x[..., : layout.signal_channels] *= gain[mine, None, None].astype(np.float32)
    if augment.noise:
        x[..., :leads] += augment.noise * rng.standard_normal((size, layout.window, leads), np.float32)[mine]
    return x
