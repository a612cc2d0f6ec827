import re
from dataclasses import replace

import numpy as np

from ecgjax.analysis.jax_network import JaxNetwork

X = np.random.default_rng(0).normal(size=(2, 64, 1)).astype(np.float32)


def test_every_product_behind_the_maps_asks_for_full_precision(trained):
    program = JaxNetwork.of_run(trained).compiled_maps.lower(trained.variables, X).as_text()
    products = re.findall(r"stablehlo\.(?:convolution|dot_general).*", program)
    assert {"HIGHEST" in product for product in products} == {True}


def test_a_model_that_trained_in_bfloat16_is_analysed_in_float32(trained):
    model = trained.model.clone(settings=trained.model.settings.model_copy(update={"dtype": "bfloat16"}))
    coarse, usual = (
        JaxNetwork.of_run(run).maps(trained.variables, X) for run in (replace(trained, model=model), trained)
    )
    np.testing.assert_array_equal(coarse[-1], usual[-1])
