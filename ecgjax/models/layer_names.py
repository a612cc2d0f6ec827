"""A model's layers by name, for taking over their weights and for freezing them."""

import fnmatch
import inspect
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from flax import linen as nn
from flax import traverse_util

from ecgjax.errors import EcgjaxError, listing
from ecgjax.models.layers import ConvNorm
from ecgjax.models.model import BODY, HEAD


def layer_at(path: Sequence[str]) -> str:
    """The layer that a module or an array belongs to, by its path below a collection such as `params`."""
    if len(path) > 1 and path[0] == BODY:
        return f"{BODY}/{HEAD}" if path[1] == HEAD else path[1]
    return path[0] if path else ""


def layer_names(variables: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(layer_at(path[1:]) for path in traverse_util.flatten_dict(variables)))


def frozen_layers(patterns: Iterable[str], variables: dict[str, Any]) -> frozenset[str]:
    """The layers that `train.freeze` names. A pattern such as `conv*` never takes in the head."""
    names, frozen = layer_names(variables), set()
    for pattern in patterns:
        found = [pattern] if pattern in names else fnmatch.filter([name for name in names if name != HEAD], pattern)
        if not found:
            raise EcgjaxError(f"train.freeze: the model has no layer {pattern}. Its layers are {listing(names, 99)}.")
        frozen.update(found)
    if frozen == set(names):
        raise EcgjaxError("train.freeze names every layer, which leaves nothing to train.")
    return frozenset(frozen)


def where_in(layers: Collection[str], inside: dict[str, Any], outside: dict[str, Any]) -> dict[str, Any]:
    """The arrays of `inside` for these layers, and those of `outside` for all others."""
    chosen = traverse_util.flatten_dict(inside)
    arrays = traverse_util.flatten_dict(outside, keep_empty_nodes=True)
    return traverse_util.unflatten_dict(
        arrays | {path: chosen[path] for path in arrays if layer_at(path[1:]) in layers}
    )


def with_stored_statistics(layers: Collection[str]) -> AbstractContextManager[None]:
    """Make these layers normalise by their stored statistics within this context, as they will after training."""

    def intercept(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        module = context.module
        if context.method_name == "__call__" and "frozen_layers" in inspect.signature(type(module).__call__).parameters:
            return method(*args, **kwargs, frozen_layers=layers)  # an NNX module, whose layers cannot be intercepted
        if context.method_name == "__call__" and module.scope is not None and layer_at(module.path) in layers:
            if isinstance(module, ConvNorm):
                return method(*args[:2], train=False)
            if isinstance(module, nn.BatchNorm):
                object.__setattr__(module, "use_running_average", None)  # Flax takes it from one place only
                return method(args[0], **kwargs | {"use_running_average": True})
        return method(*args, **kwargs)

    return nn.intercept_methods(intercept)
