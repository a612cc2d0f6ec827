"""What the analysis asks of a network, whichever library it is written in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ecgjax.analysis.quantity import Quantity
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.ops import devices

# On a CPU. An accelerator's batches grow with its memory, up to a size that few analyses have examples to fill.
_BATCH_VALUES, _MOST_EXAMPLES, _MOST_GROWTH = 8_000_000, 64, 4


@dataclass(frozen=True, eq=False)
class Layer:
    """A named feature map. `centres` are input samples; `kernel` is `[taps, inputs, filters]`, if known."""

    number: int
    name: str
    filters: int
    centres: np.ndarray
    kernel: np.ndarray | None
    # Input samples from one tap of the kernel to the next.
    tap_spacing: float

    @property
    def has_time(self) -> bool:
        """Two points always correlate perfectly, so it takes three to be a series."""
        return len(self.centres) >= 3

    @property
    def places(self) -> np.ndarray:
        """Where to take a feature series. Like an even kernel, an even window at t is centred on t + 1/2."""
        return np.floor(self.centres).astype(np.int32)


class Outputs(NamedTuple):
    """The logits of a batch, or None from a network that has none, and the feature map of each layer."""

    logits: Any
    activations: list[Any]


class Network(ABC):
    """Inputs are `[batch, time, channels]`, and feature maps `[batch, positions, filters]`, one for each layer.

    A method that takes `variables` serves the trained ones and those of `untrained` alike.
    """

    variables: Any
    layers: list[Layer]
    # None for a network that gives only feature maps.
    classes: int | None
    # Whether its feature maps can be replaced, which `logits_without`, `logits_with` and gradients at them need.
    editable: bool
    # Whether two threads may call it at once. A user's own function or module is not trusted with that.
    thread_safe = False
    # What it estimates, if its logits stand for the thirds of a quantity.
    quantity: Quantity | None = None
    # Each class's threshold, if the network does not just call the likeliest.
    thresholds: np.ndarray | None = None

    @abstractmethod
    def untrained(self, count: int, seed: int) -> list[Any]:
        """Initialise `count` networks. None of them is the one from which the training started."""

    def prepared(self, variables: Any) -> Any:
        """Add to some variables whatever makes repeated calls with them faster. `self.variables` have it already."""
        return variables

    @abstractmethod
    def outputs(self, variables: Any, x: np.ndarray) -> Outputs: ...

    def activations(self, variables: Any, x: np.ndarray) -> list[Any]:
        return self.outputs(variables, x).activations

    @abstractmethod
    def logits(self, variables: Any, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def logits_without(self, x: np.ndarray, values: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        """Compute the intact logits, and those with each filter in turn held at its value.

        There are `values` for each layer, and each layer gives one array of `[1 + filters, batch, classes]`.
        """

    @abstractmethod
    def logits_with(self, x: np.ndarray, changes: Sequence[np.ndarray]) -> np.ndarray:
        """Compute the logits when each layer's feature map gets its array of `changes` added."""

    @abstractmethod
    def input_gradients(
        self, variables: Any, x: np.ndarray, targets: np.ndarray, multilabel: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute each example's score for its own class among the `targets`, and its gradient at the input."""

    @abstractmethod
    def activation_gradients(
        self, x: np.ndarray, target: int, multilabel: bool
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """Compute each example's score for `target`, the activations, and the score's gradient at each of them."""

    @property
    def batch_size(self) -> int:
        """The number of examples in every batch: a power of two that keeps a batch's feature maps small."""
        values = sum(len(layer.centres) * layer.filters for layer in self.layers)
        fitting = max(1, _BATCH_VALUES * devices.batch_growth() // values)
        return min(2 ** (fitting.bit_length() - 1), _MOST_EXAMPLES * min(devices.batch_growth(), _MOST_GROWTH))

    def all_logits(self, variables: Any, x: np.ndarray, most: int | None = None) -> np.ndarray:
        """Compute the logits of any number of inputs, in batches of one size, so that one program serves all."""
        size = min(self.batch_size, most or self.batch_size)
        parts = [x.take(np.arange(start, start + size), 0, mode="clip") for start in range(0, len(x), size)]
        return np.concatenate([self.logits(variables, part) for part in parts])[: len(x)].astype(np.float64)

    def probabilities(self, x: np.ndarray, multilabel: bool) -> np.ndarray:
        """Compute what an effect is measured in: the probabilities, or for a regression the signed estimates."""
        logits = self.all_logits(self.variables, x)
        return self.quantity.signed_estimates(logits) if self.quantity else class_probabilities(logits, multilabel)


def class_probabilities(logits: np.ndarray, multilabel: bool) -> np.ndarray:
    return special.expit(logits) if multilabel else special.softmax(logits, -1)


def layers_of(
    shapes: Mapping[str, tuple[int, ...]],
    kernels: Mapping[str, np.ndarray | None],
    time: int,
    centres: Mapping[str, Any] | None,
) -> list[Layer]:
    """Describe each feature map of `(positions, filters)`. Positions lie evenly, unless `centres` places them."""
    for name in (centres or {}).keys() - shapes.keys():
        raise EcgjaxError(f"centres: the model has no feature map {name}. {suggestion(name, shapes)}")
    layers = []
    for number, (name, (positions, filters)) in enumerate(shapes.items(), 1):
        at = _centres(name, positions, time, centres)
        # The first layer reads the signal, whatever its stride; later ones are taken to have no stride.
        spacing = 1.0 if number == 1 or len(at) < 2 else float(at[1] - at[0])
        layers.append(Layer(number, name, filters, at, kernels.get(name), spacing))
    return layers


def _centres(name: str, positions: int, time: int, given: Mapping[str, Any] | None) -> np.ndarray:
    if not given or name not in given:
        return (np.arange(positions) + 0.5) * time / positions - 0.5
    centres = np.asarray(given[name], float)
    if centres.shape != (positions,):
        raise EcgjaxError(f"centres: {name} has {positions} positions, but {centres.size} centres.")
    return centres
