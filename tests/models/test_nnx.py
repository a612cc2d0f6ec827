"""A user's Flax NNX module. The witness is the same module, run by NNX itself."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from flax import nnx

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.datasets.simulated import simulate
from ecgjax.models import create_model
from ecgjax.models.layer_names import layer_names, with_stored_statistics
from ecgjax.models.model import Tap
from ecgjax.targets import Target
from ecgjax.training.recorder import Recorder
from tests.kit import QUICK_ANALYSIS, TINY

SETTINGS = {key: value for key, value in TINY.items() if not key.startswith("model.")} | {"model": {"name": "net"}}
X = np.random.default_rng(0).standard_normal((4, 64, 2), np.float32)


class Net(nnx.Module):
    def __init__(self, leads, widths: tuple[int, ...] = (3, 5), dropout=0.2, activation=nnx.relu, *, rngs):
        self.convs = nnx.List(
            nnx.Conv(a, b, 5, strides=2, rngs=rngs) for a, b in zip((leads, *widths), widths, strict=False)
        )
        self.norm, self.drop = nnx.BatchNorm(widths[-1], momentum=0.5, rngs=rngs), nnx.Dropout(dropout, rngs=rngs)
        self.gain, self.calls = nnx.Param(jnp.ones(())), nnx.Variable(jnp.int32(0))
        self.fixed, self.plain = nnx.Variable(jax.random.normal(rngs(), widths[-1])), jnp.arange(widths[-1]) / 10
        self.activation = activation

    def __call__(self, x, train):
        for conv in self.convs:
            x = self.activation(conv(x))
        self.calls[...] += int(train)
        return self.drop(self.gain * self.norm(x) + self.fixed + self.plain).reshape(len(x), -1)


@pytest.fixture(autouse=True)
def _registered(forget_plugins):
    ecgjax.register_model("net")(Net)


def built(name="net", **settings):
    model = create_model(load_config("demo", {"model": {"name": name, **settings}}).model, [Target("t", ("a", "b"))])
    return model, model.init(jax.random.key(3), X)


def test_the_features_are_those_that_nnx_computes_from_the_same_arrays():
    model, variables = built(widths=[2, 4])
    params, state = variables["params"]["body"], variables["batch_stats"]["body"]
    net = Net(2, (2, 4), rngs=nnx.Rngs(9))
    nnx.update(net, {"convs": {0: params["convs_0"], 1: params["convs_1"]}, "fixed": state["fixed"]})
    net.eval()
    _, activations = model.apply(variables, X, tap=(tap := Tap()))
    np.testing.assert_allclose(tap.embedding, net(X, False), atol=1e-6)
    np.testing.assert_allclose(activations["convs_0"], net.convs[0](X), atol=1e-6)
    assert list(activations) == ["convs_0", "convs_1", "norm"]
    assert set(layer_names(variables)) == {*activations, "gain", "calls", "fixed", "head"}


def test_in_training_dropout_follows_the_key_and_the_state_moves():
    model, variables = built()
    first, again, other = (
        model.apply(variables, X, train=True, rngs=jax.random.key(seed), mutable="batch_stats") for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first[0][0], again[0][0])
    assert np.abs(first[0][0] - other[0][0]).max() > 0.01
    state = first[1]["batch_stats"]["body"]
    np.testing.assert_allclose(state["norm"]["mean"], 0.5 * nnx.relu(first[0][1]["convs_1"]).mean((0, 1)), atol=1e-6)
    assert state["calls"] == 1


def test_an_edit_of_a_layer_reaches_the_logits_and_forward_mode_works():
    model, variables = built()
    edited = model.apply(variables, X, tap=Tap(lambda name, m: m * (name != "convs_0")))[0]
    np.testing.assert_allclose(edited, model.apply(variables, 0 * X)[0], atol=1e-6)
    forwards, backwards = (
        jax.jit(jacobian(lambda x: model.apply(variables, x)[0]))(X[:1]) for jacobian in (jax.jacfwd, jax.jacrev)
    )
    np.testing.assert_allclose(forwards, backwards, atol=1e-5)


def test_a_layer_inside_a_scan_is_no_feature_map():
    @ecgjax.register_model("recurrent")
    class Recurrent(nnx.Module):
        def __init__(self, leads, *, rngs):
            self.stem = nnx.Sequential(nnx.Linear(leads, 3, rngs=rngs), nnx.relu)
            self.rnn, self.cell = nnx.RNN(nnx.GRUCell(3, 3, rngs=rngs), rngs=rngs), nnx.Linear(3, 3, rngs=rngs)

        def __call__(self, x):
            x = self.rnn(self.stem(x))
            return jax.lax.scan(lambda h, x: (jnp.tanh(self.cell(h) + x), None), x[:, 0], x.swapaxes(0, 1))[0]

    model, variables = built("recurrent")
    (logits, activations), _ = jax.jit(
        lambda x: model.apply(variables, x, train=True, rngs=jax.random.key(0), mutable="batch_stats")
    )(X)
    assert (logits.shape, list(activations)) == ((4, 2), ["stem_layers_0", "rnn"])


def test_mistakes_are_named():
    with pytest.raises(EcgjaxError, match=r"unknown key model\.width\. Did you mean model\.widths"):
        built(width=[3])
    with pytest.raises(EcgjaxError, match=r"model\.dropout should be a valid number"):
        built(dropout="much")
    with pytest.raises(EcgjaxError, match=r"the model net fails on inputs of \(4, 64, 2\), at line \d+ of .*test_nnx"):
        built(widths=[])
    with pytest.raises(EcgjaxError, match=r"needs __init__\(self, leads, \.\.\., \*, rngs\)"):
        ecgjax.register_model("bare")(type("Bare", (nnx.Module,), {"__init__": lambda self, rngs: None}))


@pytest.mark.slow
def test_it_trains_resumes_fine_tunes_analyses_and_predicts():
    whole = ecgjax.train("demo", out="whole", overrides=SETTINGS)
    assert whole.history[-1]["train_loss"] < 0.7 * whole.history[0]["train_loss"]

    record = Recorder.record

    def until_second_epoch(self, *arguments, **options):
        if self.checkpoint.history:
            raise KeyboardInterrupt
        record(self, *arguments, **options)

    with mock.patch.object(Recorder, "record", until_second_epoch), pytest.raises(KeyboardInterrupt):
        ecgjax.train("demo", out="broken", overrides=SETTINGS)
    ecgjax.train("demo", out="broken", overrides=SETTINGS, resume=True)
    jax.tree.map(np.testing.assert_array_equal, ecgjax.load_run("broken").variables, whole.variables)

    frozen = {"train.start_from": "whole", "train.freeze": ["convs_*", "norm"], "train.epochs": 1}
    tuned = ecgjax.train("demo", out="tuned", overrides=SETTINGS | frozen).variables
    jax.tree.map(np.testing.assert_array_equal, *(v["batch_stats"]["body"]["norm"] for v in (tuned, whole.variables)))
    assert tuned["params"]["body"]["gain"] != whole.variables["params"]["body"]["gain"]

    assert whole.model.apply(whole.variables, X[..., :1])[0].shape == (4, len(whole.classes))
    ecgjax.analyze("whole", overrides=QUICK_ANALYSIS)
    assert pd.read_csv("whole/analysis/ablation.csv").groupby("layer")["filter"].nunique().tolist() == [3, 5, 5]
    assert set(ecgjax.predict(simulate(99, 20)[0], run="whole", out="out").table["label"]) & set(whole.classes)


def test_a_frozen_norm_uses_its_stored_statistics_in_training():
    model, variables = built(dropout=0.0)
    with with_stored_statistics({"norm"}):
        (logits, _), _ = model.apply(variables, X, train=True, rngs=jax.random.key(0), mutable="batch_stats")
    np.testing.assert_allclose(logits, model.apply(variables, X)[0], atol=1e-6)
