"""The architectures, one to a file, and the table from a config's `model.name` to each."""

from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.config.models import ModelSettings
from ecgjax.datasets.dataset import Layout
from ecgjax.models.cnn import Cnn
from ecgjax.models.cnn_lstm import CnnLstm
from ecgjax.models.m5 import M5
from ecgjax.models.mlp import Mlp
from ecgjax.models.model import Model
from ecgjax.models.resnet import ResNet
from ecgjax.models.rhythm_cnn import RhythmCnn
from ecgjax.models.transformer import WaveletTransformer

MODELS: dict[str, type[Model]] = {
    "cnn": Cnn,
    "mlp": Mlp,
    "m5": M5,
    "cnn-lstm": CnnLstm,
    "transformer": WaveletTransformer,
    "resnet": ResNet,
    "rhythm-cnn": RhythmCnn,
}


def build_model(settings: ModelSettings, classes: int) -> Model:
    return MODELS[settings.name](settings, classes)


def initialize(model: Model, layout: Layout, key: jax.Array) -> dict[str, Any]:
    """The variables of an untrained model."""
    return dict(model.init(key, jnp.zeros((1, layout.window, layout.channels))))
