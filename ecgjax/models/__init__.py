"""The architectures, one to a file, and how a model is built and initialised."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.config.sections.models import ModelSettings
from ecgjax.data.dataset import InputSpec
from ecgjax.errors import EcgjaxError
from ecgjax.models.model import Model
from ecgjax.models.registry import MODELS
from ecgjax.ops.devices import quick_compiling
from ecgjax.targets import Target


def create_model(settings: ModelSettings, targets: Sequence[Target], covariates: int = 0) -> Model:
    return MODELS[settings.name](settings, tuple(targets), covariates=covariates)


def initialize(model: Model, spec: InputSpec, key: jax.Array) -> dict[str, Any]:
    """The variables of an untrained model."""
    return dict(model.init(key, jnp.zeros((1, spec.window, spec.channels))))


def compiled_initializer(model: Model, spec: InputSpec) -> Callable[[jax.Array], dict[str, Any]]:
    """Jit `initialize` as a function of the key. It runs so seldom that compiling is nearly all of its time."""
    return jax.jit(partial(initialize, model, spec), compiler_options=quick_compiling())


def output_positions(model: Model, spec: InputSpec) -> int:
    """How many positions the model labels along a window, or 0 if no target needs any."""
    if not model.by_position:
        return 0
    x = jnp.zeros((1, spec.window, spec.channels))
    (logits, _), _ = jax.eval_shape(lambda: model.init_with_output(jax.random.key(0), x))
    if logits.ndim != 3:
        raise EcgjaxError(
            f"a target has a label for each position, but the model {model.settings.name} gives one output for an "
            "example. Choose resnet, or a model of your own that returns [batch, positions, features]."
        )
    return logits.shape[1]
