import shutil

import chex
import jax
import numpy as np
import pytest

import ecgjax
from ecgjax.config.sections import TrainSettings
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.training.optimizers import build_optimizer
from tests.kit import TINY

SHAPES = {"conv1": {"kernel": (3, 4, 5), "bias": (5,)}, "head": {"kernel": (5, 2), "bias": (2,)}}


def first_update(optimizer, params, grads):
    settings = TrainSettings(optimizer=optimizer, learning_rate=0.1, warmup=0, weight_decay=0.5)
    built = build_optimizer(settings, 10)
    return jax.jit(built.update)(grads, built.init(params), params)[0]


def test_muon_orthogonalises_a_kernels_gradient_and_leaves_biases_and_the_head_to_adamw():
    rng = np.random.default_rng(0)
    params, grads = (
        {
            name: {key: rng.standard_normal(shape, np.float32) for key, shape in layer.items()}
            for name, layer in SHAPES.items()
        }
        for _ in range(2)
    )
    grads["conv1"]["kernel"] *= np.float32([1, 2, 4, 8, 16])
    muon, adamw = (first_update(name, params, grads) for name in ("muon", "adamw"))
    chex.assert_trees_all_close((muon["head"], muon["conv1"]["bias"]), (adamw["head"], adamw["conv1"]["bias"]))

    without_decay = -muon["conv1"]["kernel"] / 0.1 - 0.5 * params["conv1"]["kernel"]
    left, _, right = np.linalg.svd(grads["conv1"]["kernel"].reshape(12, 5), full_matrices=False)
    # In the gradient's own directions, all strengths are alike, as far as five Newton-Schulz steps make them so.
    strengths = left.T @ without_decay.reshape(12, 5) @ right.T / (0.2 * np.sqrt(12))
    np.testing.assert_allclose(strengths, np.diag(np.diag(strengths)), atol=1e-3)
    np.testing.assert_allclose(np.diag(strengths), 0.95, atol=0.3)


@pytest.mark.slow
def test_a_run_with_muon_learns_and_resumes_to_the_same_end():
    changes = TINY | {"train.optimizer": "muon"}
    run = ecgjax.train("demo", out="run", overrides=changes)
    assert run.history[-1]["train_loss"] < run.history[0]["train_loss"]
    unbroken = load_checkpoint(run.path)
    shutil.rmtree(run.path / "checkpoints" / str(unbroken.step))
    ecgjax.train("demo", out="run", overrides=changes, resume=True)
    chex.assert_trees_all_equal(load_checkpoint(run.path).latest, unbroken.latest)
