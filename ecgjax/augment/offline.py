"""The training split with the further examples that `[augment]` asks for, which are made once, before training."""

from ecgjax.augment.recordings import augmented_recordings
from ecgjax.augment.splices import with_spliced_segments
from ecgjax.augment.variants import with_variants
from ecgjax.augment.waves import augmented_waves
from ecgjax.config.sections import AugmentSettings, Config, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import concatenate
from ecgjax.data.splits import Split, training_split
from ecgjax.datasets.dense_labels import WAVES


def training_examples(dataset: Dataset, split: Split, config: Config) -> Dataset:
    train = with_spliced_segments(training_split(dataset, split), config.data, config.augment, config.seed)
    train = with_variants(train, config.data, config.augment, config.seed)
    return with_augmented_hours(train, config.data, config.augment, config.seed)


def with_augmented_hours(train: Dataset, data: DataSettings, augment: AugmentSettings, seed: int) -> Dataset:
    """The training examples, and those of `augment.altered_hours` of augmented excerpts."""
    if not augment.altered_hours:
        return train
    augmented = augmented_waves if WAVES.name in train.position_labels else augmented_recordings
    return concatenate([train, *augmented(train, data, augment.altered_hours, [seed, 4], augment.recorded_noise)])
