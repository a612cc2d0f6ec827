"""The shipped configs' models, without their data."""

from functools import partial

import jax
import numpy as np

from ecgjax.config import load_config
from ecgjax.examples.dataset import Layout
from ecgjax.models import build_model, initialize
from ecgjax.sources.label_sets import Target

# A config for each architecture.
ONE_OF_EACH = ["demo", "ferretti-mlp-parts", "avanzato-m5", "butt-cnn-lstm-ptb", "butt-transformer-ptb"]
ONE_OF_EACH += ["resnet-ptbxl", "unseen-patients", "raw-signal"]


def built(name, **changes):
    config = load_config(name, {f"model.{key}": value for key, value in changes.items()})
    data = config.data
    layout = Layout(data.fs, data.leads or ("II",), data.window or 4000, data.cut, data.standardize)
    target = Target("two", ("a", "b"), "several" if data.labels == "superclasses" else "one")
    return build_model(config.model, [target]), layout, config


def shapes(model, layout):
    return jax.eval_shape(partial(initialize, model, layout), jax.random.key(0))


def random_variables(model, layout):
    """Drawn by NumPy, since compiling an initialiser for every config would take most of the tests' time."""
    rng = np.random.default_rng(0)

    def draw(s):
        return np.float32(
            rng.normal(size=s.shape) / np.prod(s.shape[:-1]) ** 0.5 if s.ndim > 1 else rng.uniform(0.5, 1, s.shape)
        )

    return jax.tree.map(draw, shapes(model, layout))
