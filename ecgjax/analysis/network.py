"""The network under analysis: a run's model or a user's own function, behind one interface."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.models import initialize
from ecgjax.models.model import Edit, Tap
from ecgjax.runs.run import Run
from ecgjax.sources.label_sets import Target

_BATCH_VALUES = 3_000_000


@dataclass(frozen=True, eq=False)
class Layer:
    """A named map. `centres` are input samples; `kernel` is `[taps, inputs, filters]`, if known."""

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


class Network:
    """`apply(variables, x)` returns logits and named maps, or only the maps; `init(key)` gives untrained variables.

    Ablation needs `apply` to take `edit`, and to pass each map through `edit(name, map)`.
    """

    def __init__(
        self,
        apply: Callable[..., Any],
        variables: Any,
        init: Callable[[jax.Array], Any],
        shape: tuple[int, int],
        centres: Mapping[str, Any] | None = None,
    ) -> None:
        self._apply, self._init, self.variables = apply, init, jax.device_put(variables)
        logits, maps = jax.eval_shape(self.forward, variables, jnp.zeros((2, *shape)))
        self.classes = None if logits is None else logits.shape[-1]
        self.editable = "edit" in inspect.signature(apply).parameters and logits is not None
        for name in (centres or {}).keys() - maps.keys():
            raise EcgjaxError(f"centres: the model has no map {name}. {suggestion(name, maps)}")
        self.layers = []
        for number, (name, m) in enumerate(maps.items(), 1):
            at = _centres(name, m.shape[1], shape[0], centres)
            # The first layer reads the signal, whatever its stride; later ones are taken to have no stride.
            spacing = 1.0 if number == 1 or len(at) < 2 else float(at[1] - at[0])
            self.layers.append(Layer(number, name, m.shape[2], at, _kernel(variables, name, m), spacing))
        self.maps = jax.jit(lambda variables, x: list(self.forward(variables, x)[1].values()))

    @classmethod
    def of_run(cls, run: Run, target: Target | None = None) -> "Network":
        """The run's model with the logits of one target, computing in float32 even if it was trained in bfloat16."""
        model = run.model.clone(settings=run.model.settings.model_copy(update={"dtype": "float32"}))

        def apply(variables: Any, x: jax.Array, edit: Edit | None = None) -> Any:
            logits, maps = model.apply(variables, x, tap=Tap(edit))
            return model.logits_of(target or run.targets[0], logits), maps

        layout = run.manifest.layout
        shape = layout.window, layout.channels
        return cls(
            apply,
            run.variables,
            jax.jit(partial(initialize, run.model, layout)),
            shape,
            run.model.centres(shape),
        )

    def forward(self, variables: Any, x: jax.Array, **edit: Edit) -> tuple[Any, OrderedDict[str, jax.Array]]:
        """Logits or None, and each map as float32 `[batch, positions, filters]`, in the model's order."""
        # Accelerators round the inputs of matrix products by default, to as few as eight bits.
        with jax.default_matmul_precision("highest"):
            result = self._apply(variables, x, **edit)
        logits, maps = result if isinstance(result, tuple) and len(result) == 2 else (None, result)
        if not isinstance(maps, Mapping) or not maps:
            raise EcgjaxError("the model must return its logits and a dictionary of named maps.")
        for name, m in maps.items():
            if m.ndim not in (2, 3) or len(m) != len(x):
                raise EcgjaxError(f"the map {name} has the shape {m.shape}, not [batch, positions, filters].")
        shaped = ((str(name), m.reshape(len(x), -1, m.shape[-1]).astype(jnp.float32)) for name, m in maps.items())
        return logits, OrderedDict(shaped)

    def untrained(self, count: int, seed: int) -> list[Any]:
        """Fresh variables, none of which is the start of the training itself."""
        return [self._init(key) for key in jax.random.split(jax.random.fold_in(jax.random.key(seed), 2**31 - 1), count)]

    @property
    def batch_size(self) -> int:
        """As many examples as keep the maps of one batch small."""
        return int(np.clip(_BATCH_VALUES // sum(len(la.centres) * la.filters for la in self.layers), 1, 64))


def _centres(name: str, positions: int, time: int, given: Mapping[str, Any] | None) -> np.ndarray:
    if not given or name not in given:
        return (np.arange(positions) + 0.5) * time / positions - 0.5
    centres = np.asarray(given[name], float)
    if centres.shape != (positions,):
        raise EcgjaxError(f"centres: {name} has {positions} positions, but {centres.size} centres.")
    return centres


def _kernel(variables: Any, name: str, shape: Any) -> np.ndarray | None:
    """The array of `[taps, inputs, filters]` that is stored under the map's name, if there is one."""
    for path, array in jax.tree.leaves_with_path(variables):
        named = name in [getattr(key, "key", None) for key in path]
        if named and np.ndim(array) == 3 and array.shape[2] == shape.shape[2]:
            return np.asarray(array)
    return None
