"""What the host draws at random for a training batch. The device applies it, and adds the noise."""

import numpy as np

from ecgjax.examples.dataset import Layout
from ecgjax.settings import AugmentSettings


def random_gains(layout: Layout, augment: AugmentSettings, rng: np.random.Generator, size: int) -> np.ndarray:
    """`[size, 1, channels]`: zero for a dropped lead, and negative for a flipped example."""
    leads, gains = len(layout.leads), np.ones((size, 1, layout.channels), np.float32)
    if augment.drop_leads:
        gains[..., :leads] = rng.random((size, 1, leads)) >= augment.drop_leads
    if augment.gain or augment.flip:
        gain = rng.uniform(1 - augment.gain, 1 + augment.gain, size)
        gain[rng.random(size) < augment.flip] *= -1
        gains[..., : layout.signal_channels] *= gain[:, None, None].astype(np.float32)
    return gains
