"""The shipped configs' models, without their data."""

from functools import partial

import jax
import numpy as np

from ecgjax.config.reading import load_config
from ecgjax.data.dataset import InputSpec
from ecgjax.models import create_model, initialize
from ecgjax.targets import Target

# A config for each architecture.
ONE_OF_EACH = ["demo", "ferretti-mlp-parts", "avanzato-m5", "butt-cnn-lstm-ptb", "butt-transformer-ptb"]
ONE_OF_EACH += ["resnet-ptbxl", "unseen-patients", "raw-signal"]


def built(name, **changes):
    config = load_config(name, {f"model.{key}": value for key, value in changes.items()})
    data = config.data
    spec = InputSpec(data.fs, data.leads or ("II",), data.window or 4000, data.cut, data.standardize)
    target = Target("two", ("a", "b"), "several" if data.labels == "superclasses" else "one")
    return create_model(config.model, [target]), spec, config


def shapes(model, spec):
    return jax.eval_shape(partial(initialize, model, spec), jax.random.key(0))


def random_variables(model, spec):
    """Drawn by NumPy, since compiling an initialiser for every config would take most of the tests' time."""
    rng = np.random.default_rng(0)

    def draw(s):
        return np.float32(
            rng.normal(size=s.shape) / np.prod(s.shape[:-1]) ** 0.5 if s.ndim > 1 else rng.uniform(0.5, 1, s.shape)
        )

    return jax.tree.map(draw, shapes(model, spec))
