"""The models by their names in a config, and `register_model`, which adds a user's own."""

import re
import typing
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from flax import linen as nn

from ecgjax.config.sections.models import OUTSIDE_MODELS, SHIPPED_MODELS, ModelSettings
from ecgjax.errors import EcgjaxError
from ecgjax.models.cnn import Cnn
from ecgjax.models.cnn_lstm import CnnLstm
from ecgjax.models.dilated_unet import DilatedUnet
from ecgjax.models.m5 import M5
from ecgjax.models.mlp import Mlp
from ecgjax.models.model import Model
from ecgjax.models.plain_module import PlainModule, settings_of
from ecgjax.models.resnet import ResNet
from ecgjax.models.rhythm_cnn import RhythmCnn
from ecgjax.models.transformer import WaveletTransformer

AnyModule = TypeVar("AnyModule", bound=type)
# Each takes a model's settings and the run's targets.
MODELS: dict[str, Callable[..., Model]] = {
    "cnn": Cnn,
    "cnn-lstm": CnnLstm,
    "dilated-unet": DilatedUnet,
    "m5": M5,
    "mlp": Mlp,
    "resnet": ResNet,
    "rhythm-cnn": RhythmCnn,
    "transformer": WaveletTransformer,
}


def register_model(name: str) -> Callable[[AnyModule], AnyModule]:
    """A decorator that makes a Flax module the model of `model.name = name`.

    The module takes `[batch, time, leads]`, and `train` if it wants to know. It returns `[batch, features]` or
    `[batch, positions, features]`, to which ecgjax adds the linear head. Its fields are the keys of `[model]`.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise EcgjaxError(
            'register_model takes a name of letters, digits and hyphens, as in @register_model("my-net").'
        )
    key = name.lower()

    def register(module: Any) -> Any:
        if not (isinstance(module, type) and issubclass(module, nn.Module)):
            raise EcgjaxError(f"register_model({name!r}) needs a subclass of flax.linen.Module.")
        if key in SHIPPED_MODELS:
            raise EcgjaxError(f"register_model: {name} is the name of a model that ships. Choose another.")
        if issubclass(module, Model):
            settings = typing.get_type_hints(module)["settings"]
            MODELS[key], OUTSIDE_MODELS[key] = module, ModelSettings if settings is Any else settings
        else:
            MODELS[key], OUTSIDE_MODELS[key] = partial(PlainModule, module=module), settings_of(module)
        return module

    return register
