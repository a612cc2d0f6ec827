"""`ecgjax.load_data` and `ecgjax.build_model`: the data and the model of a config, for a user's own training loop."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ecgjax.augment.offline import training_examples
from ecgjax.config.reading import ConfigSource, Overrides, as_in_toml, load_config
from ecgjax.config.sections import Config
from ecgjax.config.sections.models import ModelSettings
from ecgjax.data.batches import Batches, gather_batch, training_batches
from ecgjax.data.dataset import Dataset, position_centres
from ecgjax.data.fitting import fitted_to
from ecgjax.data.splits import draw_split
from ecgjax.datasets.in_memory import DataSource
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.models import create_model, output_positions
from ecgjax.models.model import Model
from ecgjax.runs.data import new_data
from ecgjax.training.augmentation import augmentation_of

Labels = np.ndarray | dict[str, np.ndarray]


class Data:
    """The examples of a config, split as `train` splits them.

    Attributes:
        classes: The names of the first target's classes, in the order of the logits.
        fs: The sampling rate of the windows in Hz, or None for a table that states none.
        leads: The names of the leads, which are the first channels of a window.
    """

    def __init__(self, source: ConfigSource, config: Config, dataset: Dataset) -> None:
        self.classes, self.fs, self.leads = dataset.classes, dataset.spec.fs, dataset.spec.leads
        self._source, self._config, self._split = source, config, draw_split(dataset, config, None)
        self._dataset = fitted_to(dataset, self._split.train, config)

    def batches(self, split: str, *, epoch: int = 0, patients: bool = False) -> Iterator[tuple[Any, ...]]:
        """One epoch of batches, as the model gets them in `ecgjax.train`.

        Training batches are shuffled and augmented, and all have `train.batch_size` rows. The others are neither:
        they hold each window once, in order, and the last may be shorter. A recording that is longer than a window
        gives several of those, each with the recording's label.

        Args:
            split: `"train"`, `"validation"` or `"test"`.
            epoch: From 0. With the config's seed, it decides the order and the augmentation of training batches.
            patients: Whether each batch has a third item: the name of each row's patient.

        Returns:
            Pairs of `x`, which is `[batch, time, channels]`, and `labels`. Multiclass labels are `[batch]` of class
            numbers, and multilabel ones `[batch, classes]` of 0 and 1; in both, -1 is unknown. Quantities are
            `[batch, quantities]` in their own units, and NaN is unknown. Dense labels are
            `[batch, positions]`, in which bit `i` says that class `i` is possible, and 0 is unknown. With several
            targets, `labels` is a dictionary by their names.

        Example:
            >>> x, labels = next(ecgjax.load_data("demo").batches("train"))
            >>> x.ndim, labels.shape == x.shape[:1]
            (3, True)
        """
        if split not in (splits := vars(self._split)):
            raise EcgjaxError(f"there is no split {split!r}. {suggestion(str(split), splits)}")
        if not isinstance(epoch, int | np.integer) or epoch < 0:
            raise EcgjaxError(f"epoch must be a whole number from 0, not {epoch!r}.")
        batches = self._training(int(epoch)) if split == "train" else self._held_out(splits[split])
        return (batch if patients else batch[:2] for batch in batches)

    def _training(self, epoch: int) -> Iterator[tuple[np.ndarray, Labels, np.ndarray]]:
        size, examples = self._batches.steps_per_epoch, self._batches.dataset
        for step in range(epoch * size, (epoch + 1) * size):
            batch = gather_batch(examples, draw := self._batches.draw(step), self._positions)
            patients = examples.patients[examples.index["record"][draw.rows]]
            yield np.array(self._augmented(np.int32(step), batch)), self._named(batch.labels), patients

    def _held_out(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Labels, np.ndarray]]:
        windows, size = self._dataset.select(rows).windows()[0], self._config.train.batch_size
        centres = position_centres(windows.spec.window, self._positions)
        for start in range(0, len(windows), size):
            some = np.arange(start, min(start + size, len(windows)))
            labels = tuple(windows.labels_of(target, some, centres) for target in windows.targets)
            yield windows.inputs(some), self._named(labels), windows.patients[windows.index["record"][some]]

    def _model(self, settings: ModelSettings) -> Model:
        return create_model(settings, self._dataset.targets, self._dataset.spec.covariate_channels)

    def _named(self, labels: tuple[np.ndarray, ...]) -> Labels:
        names = [target.name for target in self._dataset.targets]
        return labels[0] if len(names) == 1 else dict(zip(names, labels, strict=True))

    @cached_property
    def _positions(self) -> int:
        return output_positions(self._model(self._config.model), self._dataset.spec)

    @cached_property
    def _batches(self) -> Batches:
        train = training_examples(self._dataset, self._split, self._config)
        return training_batches(self._config, train, self._positions)

    @cached_property
    def _augmented(self) -> Callable[..., Any]:
        return jax.jit(augmentation_of(self._config, self._dataset.spec).__call__)


def load_data(config: ConfigSource, *, data: DataSource | None = None, overrides: Overrides | None = None) -> Data:
    """Read and split the data of a config, for a training loop of your own.

    Args:
        config: A TOML file, the name of a shipped config, a dictionary, or a run's `config`.
        data: Where the data set lies, or the data itself: a data frame, `(x, labels, patients)`, or a dictionary of
            arrays. The default is the config's `data.path`, then `$ECGJAX_DATA` and the cache.
        overrides: Changes to the config, such as `{"train.batch_size": 32}`.

    Returns:
        An object with `classes`, `fs`, `leads` and `batches(split, *, epoch=0, patients=False)`.

    Example:
        >>> data = ecgjax.load_data("demo", overrides={"train.batch_size": 32})
        >>> x, labels = next(data.batches("validation"))
        >>> len(x), len(data.leads)
        (32, 1)
    """
    settings = load_config(config, overrides, data)
    return Data(config, settings, new_data(settings))


def build_model(config: ConfigSource, data: Data) -> Model:
    """Build the untrained model of a config, with a logit for each class of the data.

    Args:
        config: The config whose `[model]` is built. If `data` was loaded from it, the overrides given there apply.
        data: What `load_data` returned.

    Returns:
        A `flax.linen.Module` in plain JAX. `init(key, x)` gives its variables, and `apply(variables, x)` its logits
        and a dictionary of activations. To train it, pass `train=True, rngs=key, mutable="batch_stats"` too.

    Example:
        >>> data = ecgjax.load_data("demo")
        >>> model = ecgjax.build_model("demo", data)
        >>> x, _ = next(data.batches("test"))
        >>> logits, activations = model.apply(model.init(jax.random.key(0), x), x)
        >>> logits.shape == (len(x), len(data.classes))
        True
    """
    if not isinstance(data, Data):
        raise EcgjaxError(f"data must be what ecgjax.load_data returned, not {type(data).__name__}.")
    settings = (
        data._config
        if config is data._source or as_in_toml(config) == as_in_toml(data._source)
        else load_config(config)
    ).model
    if (needed := settings.needs_windowing()) not in (None, data._dataset.spec.cut):
        raise EcgjaxError(f'the model {settings.name} needs data that was loaded with data.cut = "{needed}".')
    return data._model(settings)
