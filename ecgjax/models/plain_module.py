"""Make a `Model` of any Flax module, Linen or NNX, which need know nothing of ecgjax."""

import inspect
import typing
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import pydantic
from flax import linen as nn

from ecgjax.config.plugins import users_code
from ecgjax.config.sections.models import ModelSettings
from ecgjax.errors import EcgjaxError
from ecgjax.models.model import BODY, Grid, Model, Tap

# What Flax puts before the name of a module that it has transformed. The values inside such a one cannot leave it.
_TRANSFORMED = ("Scan", "Vmap", "Checkpoint", "Jit")
# From a layer's name and its output to the output to go on with.
Visit = Callable[[str, Any], Any]


class PlainModule(Model):
    """The feature maps are the outputs of the module's own layers, with positions taken to be spread evenly."""

    module: Any = None

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        arguments = {name: getattr(self.settings, name) for name in _configurable(self.module)}
        arguments |= {"dtype": self.dtype} if "dtype" in _parameters(self.module) else {}
        call = inspect.unwrap(self.module.__call__)
        modes = {"train": train, "training": train, "deterministic": not train}
        modes = {name: mode for name, mode in modes.items() if name in inspect.signature(call).parameters}
        visit = partial(_tapped, tap, x.shape[0], x.shape[1])
        with users_code(f"the model {self.settings.name} fails on inputs of {x.shape}", call):
            if issubclass(self.module, nn.Module):
                with nn.intercept_methods(_visiting(visit)):
                    y = self.module(**arguments, name=BODY)(x, **modes)
            else:
                from ecgjax.models.nnx_module import NnxModule  # NNX takes a while to import

                y = NnxModule(partial(self.module, x.shape[2], **arguments), name=BODY)(x, train, modes, visit)
        if not isinstance(y, jax.Array) or y.ndim not in (2, 3) or len(y) != len(x):
            raise EcgjaxError(
                f"the model {self.settings.name} must return [batch, features] or [batch, positions, features], "
                f"not {getattr(y, 'shape', type(y).__name__)}."
            )
        y = y if tap.activations else visit("features", y)
        return y.mean(1) if y.ndim == 3 and not self.by_position else y

    @property
    def head_dropout(self) -> float:
        """A module with a setting `dropout` applies it as it sees fit."""
        return 0.0 if "dropout" in _parameters(self.module) else self.settings.dropout


def settings_of(module: type) -> type[ModelSettings]:
    """The `[model]` section of a module: the arguments that a config can hold, with their types and defaults."""
    fields: dict[str, Any] = {}
    for name, parameter in _configurable(module).items():
        default = ... if parameter.default is parameter.empty else parameter.default
        fields[name] = (_checkable(parameter.annotation, default), default)
    return pydantic.create_model(f"{module.__name__}Settings", __base__=ModelSettings, **fields)


def _parameters(module: type) -> dict[str, inspect.Parameter]:
    """The arguments of a module's constructor, after `self` and an NNX module's number of leads."""
    listed = list(inspect.signature(module.__init__).parameters.values())  # type: ignore[misc]
    named = [one for one in listed if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return {one.name: one for one in named[1 if issubclass(module, nn.Module) else 2 :]}


def _configurable(module: type) -> dict[str, inspect.Parameter]:
    """The arguments but Flax's own, and those that default to a function or the like, which a config cannot hold."""
    plain = bool | int | float | str | tuple | list | None
    return {
        name: one
        for name, one in _parameters(module).items()
        if name not in ("name", "parent", "rngs", "dtype")
        and (one.default is one.empty or isinstance(one.default, plain))
    }


def _checkable(annotation: Any, default: Any) -> Any:
    """A type that pydantic can check. Sequences become tuples, as Flax wants them."""
    if isinstance(annotation, str) or annotation is inspect.Parameter.empty:  # then the default says more
        annotation = type(default) if isinstance(default, bool | int | float | str | tuple | list) else Any
    if typing.get_origin(annotation) in (list, typing.get_origin(typing.Sequence[int])):
        return tuple[(typing.get_args(annotation) or (Any,))[0], ...]  # type: ignore[misc]
    return annotation


def _visiting(visit: Visit) -> Callable[..., Any]:
    """An interceptor that visits the outputs of a Linen module's own submodules that have weights."""

    def intercept(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        y, layer = method(*args, **kwargs), context.module
        is_layer = context.method_name == "__call__" and layer.scope is not None and len(layer.path) == 2
        if not is_layer or not layer.variables.get("params") or type(layer).__name__.startswith(_TRANSFORMED):
            return y
        return visit(layer.name, y)

    return intercept


def _tapped(tap: Tap, batch: int, time: int, name: str, y: Any) -> Any:
    """Pass a layer's output through `tap`, if it is a feature map and the layer's first."""
    is_array = isinstance(y, jax.Array) and jnp.issubdtype(y.dtype, jnp.floating)
    if not is_array or y.ndim not in (2, 3) or len(y) != batch or name in tap.activations:
        return y
    positions = y.shape[1] if y.ndim == 3 else 1
    step = time / positions
    return tap(name, y.reshape(batch, positions, -1), Grid(positions, (step - 1) / 2, step)).reshape(y.shape)
