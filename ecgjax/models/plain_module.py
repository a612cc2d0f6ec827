"""Make a `Model` of any Flax module, which need know nothing of ecgjax."""

import dataclasses
import inspect
import traceback
import typing
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import pydantic
from flax import linen as nn

from ecgjax.config.sections.models import ModelSettings
from ecgjax.errors import EcgjaxError
from ecgjax.models.model import BODY, Grid, Model, Tap

# What Flax puts before the name of a module that it has transformed. The values inside such a one cannot leave it.
_TRANSFORMED = ("Scan", "Vmap", "Checkpoint", "Jit")


class PlainModule(Model):
    """The feature maps are the outputs of the module's own layers, with positions taken to be spread evenly."""

    module: Any = None

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        fields = {name: getattr(self.settings, name) for name in _plain_fields(self.module) if name != "dtype"}
        fields |= {"dtype": self.dtype} if "dtype" in self.module.__dataclass_fields__ else {}
        takes = inspect.signature(self.module.__call__).parameters
        modes = {"train": train, "training": train, "deterministic": not train}
        try:
            with nn.intercept_methods(_tapping(tap, *x.shape[:2])):
                y = self.module(**fields, name=BODY)(x, **{name: modes[name] for name in modes if name in takes})
        except Exception as error:
            raise EcgjaxError(
                f"the model {self.settings.name} fails on inputs of {x.shape}{_cause(error, self.module)}"
            ) from error
        if not isinstance(y, jax.Array) or y.ndim not in (2, 3) or len(y) != len(x):
            raise EcgjaxError(
                f"the model {self.settings.name} must return [batch, features] or [batch, positions, features], "
                f"not {getattr(y, 'shape', type(y).__name__)}."
            )
        y = y if tap.activations else _tapped(tap, "features", y, x.shape[1])
        return y.mean(1) if y.ndim == 3 and not self.by_position else y

    @property
    def head_dropout(self) -> float:
        """A module with a field `dropout` applies it as it sees fit."""
        return 0.0 if "dropout" in self.module.__dataclass_fields__ else self.settings.dropout


def settings_of(module: type[nn.Module]) -> type[ModelSettings]:
    """The `[model]` section of a module: those of its fields that a config can hold, with their types and defaults."""
    fields: dict[str, Any] = {}
    for name, field in _plain_fields(module).items():
        default = ... if field.default is dataclasses.MISSING else field.default
        if name != "dtype":
            fields[name] = (_checkable(field.type, default), default)
    return pydantic.create_model(f"{module.__name__}Settings", __base__=ModelSettings, **fields)


def _plain_fields(module: type[nn.Module]) -> dict[str, dataclasses.Field[Any]]:
    """The fields but those that default to a function or the like, which a config cannot change."""
    fields = {field.name: field for field in dataclasses.fields(module) if field.name not in ("name", "parent")}
    plain = bool | int | float | str | tuple | None
    return {
        name: field
        for name, field in fields.items()
        if isinstance(field.default, plain) or field.default is field.default_factory is dataclasses.MISSING
    }


def _checkable(annotation: Any, default: Any) -> Any:
    """A type that pydantic can check. Sequences become tuples, as Flax wants them."""
    if isinstance(annotation, str):  # annotations that are kept as text say less than the default does
        annotation = type(default) if isinstance(default, bool | int | float | str | tuple) else Any
    if typing.get_origin(annotation) in (list, typing.get_origin(typing.Sequence[int])):
        return tuple[(typing.get_args(annotation) or (Any,))[0], ...]  # type: ignore[misc]
    return annotation


def _tapping(tap: Tap, batch: int, time: int) -> Callable[..., Any]:
    def intercept(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        y, layer = method(*args, **kwargs), context.module
        is_layer = context.method_name == "__call__" and layer.scope is not None and len(layer.path) == 2
        if not is_layer or not layer.variables.get("params") or type(layer).__name__.startswith(_TRANSFORMED):
            return y
        is_activation = (
            isinstance(y, jax.Array) and y.ndim in (2, 3) and len(y) == batch and jnp.issubdtype(y.dtype, jnp.floating)
        )
        return _tapped(tap, layer.name, y, time) if is_activation and layer.name not in tap.activations else y

    return intercept


def _tapped(tap: Tap, name: str, y: jax.Array, time: int) -> jax.Array:
    positions = y.shape[1] if y.ndim == 3 else 1
    step = time / positions
    return tap(name, y.reshape(len(y), positions, -1), Grid(positions, (step - 1) / 2, step)).reshape(y.shape)


def _cause(error: Exception, module: type[nn.Module]) -> str:
    """The error, with the last line of the module's own file that it passed."""
    file = inspect.unwrap(module.__call__).__code__.co_filename
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f", at line {frames[-1].lineno} of {file}" if frames else ""
    return f"{place}: {type(error).__name__}: {str(error)[:400]}"
