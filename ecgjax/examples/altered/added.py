"""`augment.altered_hours`: the alterations that suit a run's targets."""

from ecgjax.examples.altered.recordings import altered_recordings
from ecgjax.examples.altered.waves import altered_waves
from ecgjax.examples.dataset import Dataset
from ecgjax.examples.joining import concatenate
from ecgjax.settings import DataSettings
from ecgjax.sources.positions import WAVES


def with_altered_recordings(train: Dataset, data: DataSettings, hours: float, seed: int) -> Dataset:
    """The training examples, and those of so many `hours` of altered excerpts."""
    if not hours:
        return train
    altered = altered_waves if WAVES.name in train.position_labels else altered_recordings
    return concatenate([train, *altered(train, data, hours, [seed, 4])])
