"""Run a Flax NNX module as a Linen one, so that training, checkpoints and the analysis treat the two alike.

`nnx.bridge.ToLinen` does not serve here. It keeps the numbers of a list's entries as keys, which a checkpoint turns
into text, and it has no hook for the outputs of layers.
"""

from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, cast

import jax
import jax.numpy as jnp
from flax import linen as nn
from flax import nnx, traverse_util
from jax.extend.core import get_opaque_trace_state

_CONTAINERS = nnx.List, nnx.Dict, nnx.Sequential
Path = tuple[Any, ...]
# From a layer and its output to the output to go on with, while a module runs.
_visit: ContextVar[Callable[[nnx.Module, Any], Any]] = ContextVar("visit")


class NnxModule(nn.Module):
    """`construct(rngs=...)` gives the module. Its `Param`s become `params`, and its other variables `batch_stats`.

    Its layers are its own submodules. The entries of a list `convs` are the layers `convs_0`, `convs_1` and so on.
    """

    construct: Callable[..., nnx.Module]

    @nn.compact
    def __call__(
        self,
        x: jax.Array,
        train: bool,
        modes: dict[str, bool],
        visit: Callable[[str, Any], Any],
        *,
        frozen_layers: Collection[str] = (),
    ) -> Any:
        """Call the module, with `modes` as its arguments.

        `visit(name, output)` may replace the output of each layer.
        """
        module = self.construct(rngs=nnx.Rngs(self.make_rng("params") if self.is_initializing() else 0))
        parts = dict(nnx.iter_graph(module))
        layers = {_name(path): part for path, part in parts.items() if _is_layer(path, parts)}
        if self.is_initializing():
            self._store(module, parts)
        else:
            self._restore(module, parts)

        module.train() if train else module.eval()
        for name in layers.keys() & frozen_layers:
            layers[name].set_attributes(use_running_average=True, raise_if_not_found=False)
        for stream in parts.values() if train else ():
            if isinstance(stream, nnx.RngKey):
                stream.set_value(jax.random.split(self.make_rng("dropout"), stream.get_value().shape))

        with _visiting(layers, visit):
            y = module(x, **modes)
        if not self.is_initializing() and self.is_mutable_collection("batch_stats"):
            self._store(module, parts, only="batch_stats")
        return y

    @nn.nowrap
    def _store(self, module: nnx.Module, parts: dict[Path, Any], only: str | None = None) -> None:
        arrays = {_place(path, leaf, parts): leaf.get_value() for path, leaf in _state(module)}
        for collection, by_layer in traverse_util.unflatten_dict(arrays).items():
            for name, values in by_layer.items() if only in (None, collection) else ():
                self.put_variable(collection, name, values)

    @nn.nowrap
    def _restore(self, module: nnx.Module, parts: dict[Path, Any]) -> None:
        stored = traverse_util.flatten_dict(self.variables)
        values = {path: jnp.asarray(stored[_place(path, leaf, parts)]) for path, leaf in _state(module)}
        nnx.update(module, traverse_util.unflatten_dict(values))


def _state(module: nnx.Module) -> nnx.FlatState:
    """Take a module's variables, and no plain array: NNX counts that as state outside `jit`, and not inside it."""
    return nnx.to_flat_state(nnx.state(module, nnx.All(nnx.Variable, nnx.Not(nnx.RngState))))


def _name(path: Path) -> str:
    return "_".join(map(str, path))


def _depth(path: Path, parts: dict[Path, Any]) -> int:
    """How many steps of a path lead to its layer: to the first part that is more than a container."""
    return next((n for n in range(1, len(path)) if not isinstance(parts.get(path[:n]), _CONTAINERS)), len(path))


def _is_layer(path: Path, parts: dict[Path, Any]) -> bool:
    part = parts[path]
    if not path or not isinstance(part, nnx.Module) or isinstance(part, _CONTAINERS) or not callable(part):
        return False
    return _depth(path, parts) == len(path) and bool(nnx.state(part, nnx.Param))


def _place(path: Path, leaf: Any, parts: dict[Path, Any]) -> tuple[str, ...]:
    """Where an array lies among the Linen variables: its collection, its layer, and its path within the layer."""
    depth = _depth(path, parts)
    return "params" if isinstance(leaf, nnx.Param) else "batch_stats", _name(path[:depth]), *map(str, path[depth:])


@contextmanager
def _visiting(layers: dict[str, nnx.Module], visit: Callable[[str, Any], Any]) -> Iterator[None]:
    """Pass the outputs of these layers through `visit`, but not inside a scan or the like, which they cannot leave."""
    names, trace = {id(layer): name for name, layer in layers.items()}, get_opaque_trace_state()

    def visit_own(layer: nnx.Module, y: Any) -> Any:
        return visit(names[id(layer)], y) if id(layer) in names and get_opaque_trace_state() == trace else y

    for layer in layers.values():
        layer.__class__ = _visited(cast(Hashable, type(layer)))
    token = _visit.set(visit_own)
    try:
        yield
    finally:
        _visit.reset(token)


@cache
def _visited(kind: Any) -> type:
    """A subclass whose outputs are visited. NNX has no interceptors, and the module is built anew for each call."""

    def call(layer: nnx.Module, *args: Any, **kwargs: Any) -> Any:
        return _visit.get()(layer, kind.__call__(layer, *args, **kwargs))

    return type(kind.__name__, (kind,), {"__call__": call})
