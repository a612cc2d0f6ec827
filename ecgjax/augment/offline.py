"""`augment.altered_hours`: the augmentations that suit a run's targets."""

from ecgjax.augment.recordings import augmented_recordings
from ecgjax.augment.waves import augmented_waves
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import concatenate
from ecgjax.datasets.dense_labels import WAVES


def with_augmented_hours(train: Dataset, data: DataSettings, hours: float, seed: int) -> Dataset:
    """The training examples, and those of so many `hours` of augmented excerpts."""
    if not hours:
        return train
    augmented = augmented_waves if WAVES.name in train.position_labels else augmented_recordings
    return concatenate([train, *augmented(train, data, hours, [seed, 4])])
