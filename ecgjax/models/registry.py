"""The models by their names in a config, and `register_model`, which adds a user's own."""

import inspect
import typing
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from flax import linen as nn

from ecgjax.config.plugins import checked_name
from ecgjax.config.sections.models import OUTSIDE_MODELS, SHIPPED_MODELS, EnsembleSettings, ModelSettings
from ecgjax.errors import EcgjaxError
from ecgjax.models.cnn import Cnn
from ecgjax.models.cnn_lstm import CnnLstm
from ecgjax.models.dilated_unet import DilatedUnet
from ecgjax.models.ensemble import Ensemble
from ecgjax.models.m5 import M5
from ecgjax.models.mlp import Mlp
from ecgjax.models.model import Model
from ecgjax.models.plain_module import PlainModule, settings_of
from ecgjax.models.resnet import ResNet
from ecgjax.models.rhythm_cnn import RhythmCnn
from ecgjax.models.transformer import WaveletTransformer
from ecgjax.targets import Target

AnyModule = TypeVar("AnyModule", bound=type)


def _ensemble(settings: EnsembleSettings, targets: tuple[Target, ...], covariates: int) -> Model:
    members = tuple(MODELS[own.name](own, targets, covariates=covariates) for own in settings.members)
    return Ensemble(settings, targets, members=members)


# Each takes a model's settings and the run's targets.
MODELS: dict[str, Callable[..., Model]] = {
    "cnn": Cnn,
    "cnn-lstm": CnnLstm,
    "dilated-unet": DilatedUnet,
    "ensemble": _ensemble,
    "m5": M5,
    "mlp": Mlp,
    "resnet": ResNet,
    "rhythm-cnn": RhythmCnn,
    "transformer": WaveletTransformer,
}


def register_model(name: str) -> Callable[[AnyModule], AnyModule]:
    """Make a Flax module, Linen or NNX, the model of `model.name = name`.

    The module is called with `[batch, time, leads]`, and with `train` if it has that argument. It returns
    `[batch, features]` or `[batch, positions, features]`, to which ecgjax adds the linear head. The fields of a Linen
    module are the keys of `[model]`. An NNX module has them as `__init__(self, leads, KEYS..., *, rngs)`.

    Args:
        name: Letters, digits, dots and hyphens.

    Returns:
        A decorator, which returns the class unchanged.

    Example:
        >>> from flax import nnx
        >>> @ecgjax.register_model("one-layer")
        ... class OneLayer(nnx.Module):
        ...     def __init__(self, leads: int, filters: int = 8, *, rngs: nnx.Rngs):
        ...         self.conv = nnx.Conv(leads, filters, 9, rngs=rngs)
        ...
        ...     def __call__(self, x):
        ...         return nnx.relu(self.conv(x))
    """
    from flax import nnx  # it takes a while to import, and only plugins need it

    key = checked_name(name, "register_model")

    def register(module: Any) -> Any:
        if not (isinstance(module, type) and issubclass(module, nn.Module | nnx.Module)):
            raise EcgjaxError(f"register_model({name!r}) needs a subclass of flax.linen.Module or flax.nnx.Module.")
        if issubclass(module, nnx.Module):
            arguments = list(inspect.signature(module.__init__).parameters)
            if "rngs" not in arguments[2:]:
                raise EcgjaxError(f"register_model({name!r}): an NNX module needs __init__(self, leads, ..., *, rngs).")
        if key in SHIPPED_MODELS:
            raise EcgjaxError(f"register_model: {name} is the name of a model that ships. Choose another.")
        if issubclass(module, Model):
            settings = typing.get_type_hints(module)["settings"]
            MODELS[key], OUTSIDE_MODELS[key] = module, ModelSettings if settings is Any else settings
        else:
            MODELS[key], OUTSIDE_MODELS[key] = partial(PlainModule, module=module), settings_of(module)
        return module

    return register
