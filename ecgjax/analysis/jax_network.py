"""A JAX network under analysis: a run's model, or a user's own function."""

import copy
import inspect
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.analysis.network import Layer, Network, Outputs, layers_of
from ecgjax.analysis.quantity import Quantity
from ecgjax.errors import EcgjaxError
from ecgjax.models import compiled_initializer
from ecgjax.models.model import DERIVED, Edit, Tap
from ecgjax.ops.attribution import class_score, score_gradients
from ecgjax.ops.cpu import fast_paths
from ecgjax.runs.stored import StoredRun
from ecgjax.targets import Target

# To ablate fewer filters, running a few more layers costs less than compiling a program that starts at their own.
_FILTERS_PER_PROGRAM = 32


class JaxNetwork(Network):
    """`apply(variables, x)` returns logits and named activations, or only those; `init(key)` gives untrained variables.

    To be editable, `apply` must take `edit`, and pass each feature map through `edit(name, feature map)`.
    `derive(variables)` gives further collections, which `apply` would otherwise compute anew in every call.
    """

    def __init__(
        self,
        apply: Callable[..., Any],
        variables: Any,
        init: Callable[[jax.Array], Any],
        shape: tuple[int, int],
        centres: Mapping[str, Any] | None = None,
        derive: Callable[[Any], Any] | None = None,
    ) -> None:
        self._apply, self._init, self._derive = apply, init, derive
        self.variables = self.prepared(jax.device_put(variables))
        logits, activations = jax.eval_shape(self.forward, self.variables, jnp.zeros((2, *shape)))
        self.classes = None if logits is None else logits.shape[-1]
        self.editable = "edit" in inspect.signature(apply).parameters and logits is not None
        kernels = {name: _kernel(variables, name, m.shape[2]) for name, m in activations.items()}
        self.layers = layers_of({name: m.shape[1:] for name, m in activations.items()}, kernels, shape[0], centres)

        def logits_of(variables: Any, x: jax.Array) -> jax.Array:
            return self.forward(variables, x)[0]

        def outputs_of(variables: Any, x: jax.Array) -> Outputs:
            logits, activations = self.forward(variables, x)
            return Outputs(logits, list(activations.values()))

        self.compiled_outputs = jax.jit(outputs_of)
        self._logits = jax.jit(logits_of)
        self._input_gradients = {several: score_gradients(logits_of, several) for several in (False, True)}
        self._with = jax.jit(lambda *arguments: self._changed(*arguments)[0])
        self._without = jax.jit(self._traced_without)
        self._activation_gradients = jax.jit(self._traced_activation_gradients, static_argnums=3)

    @classmethod
    def of_run(cls, run: StoredRun, target: Target | None = None, quantity: Quantity | None = None) -> "JaxNetwork":
        """Wrap a run's model, with the logits of one target. It computes in float32, even if trained in bfloat16."""
        model = run.model.in_float32()

        @fast_paths()
        def apply(variables: Any, x: jax.Array, edit: Edit | None = None) -> Any:
            logits, activations = model.apply(variables, x, tap=Tap(edit))
            logits = model.logits_of(target or run.targets[0], logits)
            return quantity.logits(logits[:, 0]) if quantity else logits, activations

        spec = run.manifest.spec
        shape = spec.window, spec.channels

        @jax.jit
        @fast_paths()
        def derive(variables: Any) -> Any:
            return model.apply(variables, jnp.zeros((1, *shape)), mutable=DERIVED)[1]

        network = cls(apply, run.variables, compiled_initializer(run.model, spec), shape, model.centres(shape), derive)
        network.thread_safe, network.quantity = True, quantity
        network.thresholds = run.thresholds.get((target or run.targets[0]).name)
        return network

    def with_weights(self, variables: Any, thresholds: np.ndarray | None) -> "JaxNetwork":
        """Make the network of another run of the same config. It shares this network's compiled programs."""
        other = copy.copy(self)
        other.variables, other.thresholds = self.prepared(jax.device_put(variables)), thresholds
        other.layers = [replace(one, kernel=_kernel(variables, one.name, one.filters)) for one in self.layers]
        return other

    def forward(self, variables: Any, x: jax.Array, **edit: Edit) -> tuple[Any, OrderedDict[str, jax.Array]]:
        """Compute the logits or None, and each feature map as float32 `[batch, positions, filters]`, in order."""
        # Accelerators round the inputs of matrix products by default, to as few as eight bits.
        with jax.default_matmul_precision("highest"):
            result = self._apply(variables, x, **edit)
        logits, activations = result if isinstance(result, tuple) and len(result) == 2 else (None, result)
        if not isinstance(activations, Mapping) or not activations:
            raise EcgjaxError("the model must return its logits and a dictionary of named activations.")
        for name, m in activations.items():
            if m.ndim not in (2, 3) or len(m) != len(x):
                raise EcgjaxError(f"the feature map {name} has the shape {m.shape}, not [batch, positions, filters].")
        shaped = (
            (str(name), m.reshape(len(x), -1, m.shape[-1]).astype(jnp.float32)) for name, m in activations.items()
        )
        return logits, OrderedDict(shaped)

    def untrained(self, count: int, seed: int) -> list[Any]:
        return [self._init(key) for key in jax.random.split(jax.random.fold_in(jax.random.key(seed), 2**31 - 1), count)]

    def prepared(self, variables: Any) -> Any:
        return {**variables, **self._derive(variables)} if self._derive else variables

    def outputs(self, variables: Any, x: np.ndarray) -> Outputs:
        return self.compiled_outputs(variables, x)

    def logits(self, variables: Any, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._logits(variables, x))

    def logits_without(self, x: np.ndarray, values: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        activations = self.activations(self.variables, x)
        for group in _sharing_a_program(self.layers):
            held = OrderedDict((layer.name, np.float32(values[layer.number - 1])) for layer in group)
            intact, *others = np.asarray(self._without(self.variables, x, activations[group[0].number - 1], held))
            for layer in group:
                yield np.stack([intact, *others[: layer.filters]])
                del others[: layer.filters]

    def logits_with(self, x: np.ndarray, changes: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(self._with(self.variables, x, list(changes)))

    def input_gradients(
        self, variables: Any, x: np.ndarray, targets: np.ndarray, multilabel: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._input_gradients[multilabel](variables, x, targets)

    def activation_gradients(
        self, x: np.ndarray, target: int, multilabel: bool
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        return jax.device_get(self._activation_gradients(self.variables, x, target, multilabel))

    def _changed(self, variables: Any, x: jax.Array, changes: list[jax.Array]) -> tuple[Any, Mapping[str, jax.Array]]:
        by_name = {layer.name: change for layer, change in zip(self.layers, changes, strict=True)}
        return self.forward(variables, x, edit=lambda name, m: m + by_name[name].reshape(m.shape))

    def _traced_without(
        self, variables: Any, x: jax.Array, stored: jax.Array, values: OrderedDict[str, jax.Array]
    ) -> jax.Array:
        """Compute the intact logits, and those without each filter of the layers that have `values`.

        The first layer's activations are `stored`. So nothing reads the layers before it, and they are not compiled.
        """
        counts = [len(held) for held in values.values()]
        first, filters = next(iter(values)), np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        numbers = dict(zip(values, filters, strict=True))

        def without(number: jax.Array) -> jax.Array:
            def edit(name: str, m: jax.Array) -> jax.Array:
                if name not in values:
                    return m
                return jnp.where(numbers[name] == number, values[name], stored.reshape(m.shape) if name == first else m)

            return self.forward(variables, x, edit=edit)[0]

        # No filter is numbered -1, so that is the intact network through the very same program.
        return jax.lax.map(without, jnp.arange(-1, sum(counts)))

    def _traced_activation_gradients(
        self, variables: Any, x: jax.Array, target: int, multilabel: bool
    ) -> tuple[Any, ...]:
        """The gradient at a feature map is that at zeros which are added to it."""

        def total(zeros: list[jax.Array]) -> tuple[jax.Array, Any]:
            logits, activations = self._changed(variables, x, zeros)
            scores = class_score(logits, target, multilabel)
            return scores.sum(), (scores, list(activations.values()))

        zeros = [jnp.zeros((len(x), len(layer.centres), layer.filters)) for layer in self.layers]
        slopes, (scores, activations) = jax.grad(total, has_aux=True)(zeros)
        return scores, activations, slopes


def _sharing_a_program(layers: list[Layer]) -> list[list[Layer]]:
    """Group consecutive layers, so that each group but the last has enough filters to be worth compiling for."""
    groups: list[list[Layer]] = [[]]
    for layer in layers:
        if sum(member.filters for member in groups[-1]) >= _FILTERS_PER_PROGRAM:
            groups.append([])
        groups[-1].append(layer)
    return groups


def _kernel(variables: Any, name: str, filters: int) -> np.ndarray | None:
    """Find the array of `[taps, inputs, filters]` that is stored under the feature map's name, if there is one."""
    for path, array in jax.tree.leaves_with_path(variables):
        named = name in [getattr(key, "key", None) for key in path]
        if named and np.ndim(array) == 3 and array.shape[2] == filters:
            return np.asarray(array)
    return None
