"""A user's own Flax module, from a file of its own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flax import linen as nn

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.config.sections.models import OUTSIDE_MODELS
from tests.kit import TINY, contents, flags

PLUGIN = """
from collections.abc import Callable, Sequence

import flax.linen as nn

import ecgjax


@ecgjax.register_model("Mine")
class Mine(nn.Module):
    widths: Sequence[int] = (4,)
    activation: Callable = nn.relu

    @nn.compact
    def __call__(self, x, train):
        for width in self.widths:
            x = self.activation(nn.BatchNorm(not train)(nn.Conv(width, (5,), strides=2)(x)))
        return nn.Dense(6, name="head")(nn.Dropout(0.1, deterministic=not train)(x).reshape(len(x), -1))
"""
SETTINGS = {key: value for key, value in TINY.items() if not key.startswith("model.")}
pytestmark = pytest.mark.usefixtures("forget_plugins")


def train(cli, plugin=PLUGIN, model="{name='mine', widths=[3, 5]}", *more):
    Path("mine.py").write_text(plugin)
    return cli("train", "demo", *flags(SETTINGS | {"model": model}), "--plugin", "mine.py", *more)


@pytest.mark.slow
def test_a_run_that_needs_a_plugin_names_its_model_and_asks_for_the_flag(cli):
    assert train(cli).status == 0
    run = ecgjax.load_run("runs/demo")
    activations = run.model.apply(run.variables, np.ones((2, 64, 1), np.float32))[1]
    assert {name: m.shape[1:] for name, m in activations.items() if "Norm" not in name} == {
        "Conv_0": (32, 3),
        "Conv_1": (16, 5),
        "head": (1, 6),
    }
    assert not any(b"import flax" in content for content in contents("runs/demo").values())

    OUTSIDE_MODELS.clear()
    for command in (["evaluate", "runs/demo"], ["analyze", "runs/demo"], ["predict", "a.csv", "--run", "runs/demo"]):
        outcome = cli(*command)
        assert (outcome.status, "needs the model mine" in outcome.err, "--plugin FILE" in outcome.err) == (
            2,
            True,
            True,
        )
    assert cli("compare", "runs/demo", "runs/demo").status == 0
    assert cli("evaluate", "runs/demo", "--plugin", "mine.py").status == 0
    pd.testing.assert_frame_equal(
        *(pd.read_csv(f"runs/demo/{folder}predictions.csv") for folder in ("", "evaluation/"))
    )


@pytest.mark.parametrize(
    ("old", "new", "model", "message"),
    [
        ("", "", "{name='mine', width=[3]}", "unknown key model.width. Did you mean model.widths?"),
        ("", "", "{name='mine', widths=['a']}", "model.widths should be a valid integer"),
        ("", "", "{name='yours'}", "Is the model your own? Name the file that registers it with --plugin FILE"),
        ("import ecgjax", "import ecgjax, absent", "{name='mine'}", "mine.py, line 6: ModuleNotFoundError"),
        ('@ecgjax.register_model("Mine")', "", "{name='mine'}", "registers no model"),
        ('"Mine"', '"cnn"', "{name='cnn'}", "cnn is the name of a model that ships"),
        ("len(x), -1", "7, 11", "{name='mine'}", "the model mine fails on inputs of (1, 64, 1), at line 18"),
        ("-1))", "-1)), x", "{name='mine'}", "must return [batch, features]"),
    ],
)
def test_a_mistake_in_a_plugin_or_its_settings_is_named(cli, old, new, model, message):
    outcome = train(cli, PLUGIN.replace(old, new) if old else PLUGIN, model)
    assert (outcome.status, message in outcome.err, Path("runs").exists()) == (2, True, False)


def test_a_script_registers_a_model_without_a_file():
    @ecgjax.register_model("linear")
    class Linear(nn.Module):
        scale: float

        def __call__(self, x):
            return self.scale * x[..., 0]

    with pytest.raises(EcgjaxError, match=r"model\.scale is missing"):
        load_config("demo", {"model": {"name": "linear"}})
    run = ecgjax.train(
        "demo", overrides=SETTINGS | {"model": {"name": "linear", "scale": 2}, "data.standardize": False}
    )
    x = np.float32(np.random.default_rng(0).normal(size=(3, 64)))
    np.testing.assert_allclose(run.embeddings(x), 2 * x)
