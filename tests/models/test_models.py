import jax
import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.reading import shipped_configs
from ecgjax.models.scoring import compile_outputs
from ecgjax.ops.cpu import fast_paths
from ecgjax.ops.normalization import DEVICES
from ecgjax.training.steps import Learner
from tests.models.shipped import built, random_variables, shapes


def weights(tree):
    return sum(array.size for array in jax.tree.leaves(tree))


def one_step(model, config):
    learner = Learner(model, config.train.model_copy(update={"warmup": 0}), 10, 0, (np.ones(2, np.float32),))
    return jax.jit(jax.vmap(lambda v, *batch: learner.step(learner.init(v), *batch), (None, 0, 0), axis_name=DEVICES))


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_configs())
def test_every_shipped_config_builds_and_steps(name):
    model, spec, config = built(name)
    before = random_variables(model, spec)
    x = np.random.default_rng(0).standard_normal((1, 2, spec.window, spec.channels), np.float32)
    labels = np.eye(2, dtype=np.int32) if config.data.labels == "superclasses" else np.arange(2, dtype=np.int32)
    after = fast_paths()(one_step(model, config))(before, x, (labels[None],))
    assert all(np.isfinite(array).all() for array in jax.tree.leaves(after))
    assert all(
        (a[0] != b).any() for a, b in zip(*map(jax.tree.leaves, (after.variables, before)), strict=True) if b.ndim > 1
    )


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("demo", {"convolution": "direct"}),
        ("demo", {"dtype": "bfloat16"}),
        ("butt-cnn-lstm-ptb", {"dtype": "bfloat16"}),
    ],
)
def test_the_same_weights_serve_any_method_and_precision(name, changes):
    (usual, spec, _), other = built(name), built(name, **changes)[0]
    arguments = (
        random_variables(usual, spec),
        np.random.default_rng(0).standard_normal((3, spec.window, 1), np.float32),
    )
    expected, found = (jax.jit(fast_paths()(model.apply))(*arguments)[0] for model in (usual, other))
    np.testing.assert_allclose(found, expected, atol=0.1 if "dtype" in changes else 1e-4)


def test_weight_counts_are_the_papers():
    assert weights(shapes(*built("butt-cnn-lstm-ptb")[:2])["params"]["head"]) == 2562
    params = shapes(*built("butt-transformer-ptb")[:2])["params"]
    assert {name: weights(tree) for name, tree in params.items()} == {f"encoder{i}": 17_638 for i in range(1, 5)} | {
        "head": 954
    }
    assert shapes(*built("butt-transformer-falls")[:2])["params"]["head"]["kernel"].shape == (40 * 108, 2)


@pytest.mark.parametrize(
    ("width", "changes"),
    [
        (13, {"wavelet": "db8", "details": 0, "hidden": 150, "position_base": 100}),
        (12, {"wavelet": "db8", "details": 0, "chunk": 10}),
        (24, {"wavelet": "db8", "chunk": 10, "residual": True}),
        (26, {"wavelet": "db8"}),
        (22, {"wavelet": "sym6"}),
        (20, {"wavelet": "db5"}),
        (28, {"levels": 2}),
    ],
)
def test_each_width_in_table_1_of_butt_et_al_can_be_set(width, changes):
    params = shapes(*built("butt-transformer-ptb", **{"levels": 1} | changes)[:2])["params"]
    assert params["encoder1"]["query"]["kernel"].shape == (width, width)


def test_learned_tokens_add_one_matrix_of_the_wavelets_shape():
    fixed, learned = (
        shapes(*built("butt-transformer-ptb", tokens=kind)[:2])["params"] for kind in ("wavelet", "learned")
    )
    assert (learned.pop("tokens").shape, learned) == ((11, 28), fixed)


def test_maps_come_in_order_and_know_their_centres():
    model, spec, _ = built("ferretti-deep")
    centres = model.centres((spec.window, 1))
    assert list(centres) == [f"conv{i}" for i in range(1, 11)]
    assert [len(c) for c in centres.values()] == [500] * 7 + [250, 125, 62]
    # Worked by hand: 80 taps at stride 4; then a pool of 4 adds 1.5 * 4, and 3 taps add 16.
    m5 = built("avanzato-m5")[0].centres((10_800, 1))
    assert (m5["conv1"][:2].tolist(), m5["conv2"][:2].tolist()) == ([39.5, 43.5], [61.5, 77.5])


def test_a_window_too_short_for_the_model_is_refused():
    with pytest.raises(EcgjaxError, match="too short for this model"):
        built("avanzato-m5")[0].centres((200, 1))


def test_a_batch_with_large_feature_maps_gets_the_same_logits_in_pieces():
    model, spec, _ = built("avanzato-m5")
    variables = random_variables(model, spec)
    x = np.random.default_rng(0).standard_normal((12, spec.window, spec.channels), np.float32)
    whole = jax.jit(model.apply)(variables, x)[0]
    np.testing.assert_allclose(compile_outputs(model, variables, 12)(x), whole, rtol=1e-3, atol=1e-4)
