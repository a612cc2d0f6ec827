import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecgjax
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.config.reading import load_config
from ecgjax.models.model import DERIVED
from tests.kit import TINY

X = np.random.default_rng(0).normal(size=(2, 64, 1)).astype(np.float32)


def test_every_product_behind_the_maps_asks_for_full_precision(trained):
    program = JaxNetwork.of_run(trained).compiled_outputs.lower(trained.variables, X).as_text()
    products = re.findall(r"stablehlo\.(?:convolution|dot_general).*", program)
    assert {"HIGHEST" in product for product in products} == {True}


def test_a_model_that_trained_in_bfloat16_is_analysed_in_float32(trained):
    model = trained.model.clone(settings=trained.model.settings.model_copy(update={"dtype": "bfloat16"}))
    coarse, usual = (
        JaxNetwork.of_run(run).activations(trained.variables, X) for run in (replace(trained, model=model), trained)
    )
    np.testing.assert_array_equal(coarse[-1], usual[-1])


@pytest.mark.parametrize("per_program", [1, 64], ids=["a program for each layer", "one for both"])
def test_ablating_from_a_stored_map_gives_what_a_whole_pass_gives_also_behind_a_shortcut(per_program, monkeypatch):
    monkeypatch.setattr("ecgjax.analysis.jax_network._FILTERS_PER_PROGRAM", per_program)

    def apply(weights, x, edit=lambda _, m: m):
        first = edit("first", jnp.tanh(x @ weights[0]))
        second = edit("second", jnp.tanh(first @ weights[1]))
        return (first + second).mean(1), {"first": first, "second": second}

    rng, values = np.random.default_rng(0), np.float32([[0.5, -1, 2], [1.5, 0, -3]])
    weights = [np.float32(rng.normal(size=(inputs, 3))) for inputs in (1, 3)]
    network = JaxNetwork(apply, weights, None, X.shape[1:])
    for own, held, found in zip(("first", "second"), values, network.logits_without(X, values), strict=True):
        edits = [lambda name, m, i=i, v=held[i], own=own: m.at[..., i].set(v) if name == own else m for i in range(3)]
        expected = [apply(weights, X)[0], *(apply(weights, X, edit)[0] for edit in edits)]
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_kept_spectra_give_the_logits_of_the_plain_model_also_for_another_runs_weights():
    settings = {"model.filters": [3, 4], "model.kernels": [9, 40], "model.pools": [4, 2], "data.window": 260}
    config, x = load_config("demo", TINY | settings), np.float32(np.random.default_rng(0).normal(size=(2, 260, 1)))
    data = ecgjax.load_data(config)
    model = ecgjax.build_model(config, data)
    first, second = (model.init(jax.random.key(seed), x) for seed in (0, 1))
    network = JaxNetwork.of_run(ecgjax.save_run("run", config, first))
    assert set(network.variables[DERIVED]) == {"conv1", "conv2"}
    for own, variables in ((network, first), (network.with_weights(second, None), second)):
        np.testing.assert_allclose(own.logits(own.variables, x), model.apply(variables, x)[0], atol=1e-4)
        np.testing.assert_array_equal(own.layers[0].kernel, variables["params"]["conv1"]["kernel"])
