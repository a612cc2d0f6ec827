"""The architectures, one to a file. Each registers itself under the name that `model.name` gives."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.config.model_settings import shipped_models
from ecgjax.errors import EcgjaxError
from ecgjax.examples.dataset import Layout
from ecgjax.models.model import Model
from ecgjax.models.registry import MODELS
from ecgjax.ops.devices import quick_compiling
from ecgjax.settings.models import ModelSettings
from ecgjax.sources.label_sets import Target


def build_model(settings: ModelSettings, targets: Sequence[Target]) -> Model:
    if settings.name in shipped_models():
        importlib.import_module(f"{__name__}.{shipped_models()[settings.name].stem}")
    return MODELS[settings.name](settings, tuple(targets))


def initialize(model: Model, layout: Layout, key: jax.Array) -> dict[str, Any]:
    """The variables of an untrained model."""
    return dict(model.init(key, jnp.zeros((1, layout.window, layout.channels))))


def compiled_initializer(model: Model, layout: Layout) -> Callable[[jax.Array], dict[str, Any]]:
    """`initialize` as a function of the key. It runs so seldom that compiling is nearly all of its time."""
    return jax.jit(partial(initialize, model, layout), compiler_options=quick_compiling())


def output_positions(model: Model, layout: Layout) -> int:
    """How many positions the model labels along a window, or 0 if no target needs any."""
    if not model.by_position:
        return 0
    x = jnp.zeros((1, layout.window, layout.channels))
    (logits, _), _ = jax.eval_shape(lambda: model.init_with_output(jax.random.key(0), x))
    if logits.ndim != 3:
        raise EcgjaxError(
            f"a target has a label for each position, but the model {model.settings.name} gives one output for an "
            "example. Choose resnet, or a model of your own that returns [batch, positions, features]."
        )
    return logits.shape[1]
