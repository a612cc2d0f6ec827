"""Analyse a pure JAX function, which needs no run folder and no Flax."""

from collections.abc import Callable

import jax
import numpy as np

import ecgjax


def init(key: jax.Array) -> dict:
    first, second = jax.random.split(key)
    return {"conv": jax.random.normal(first, (9, 1, 6)) / 3, "head": jax.random.normal(second, (6, 2))}


def apply(params: dict, x: jax.Array, edit: Callable = lambda name, m: m) -> tuple:  # x is [batch, time, leads]
    m = jax.lax.conv_general_dilated(x, params["conv"], (1,), "SAME", dimension_numbers=("NWC", "WIO", "NWC"))
    m = edit("conv", jax.nn.relu(m))  # every layer passes through edit, so that its filters can be ablated
    return m.mean(1) @ params["head"], {"conv": m}


params = init(jax.random.key(1))  # your trained weights
x = np.random.default_rng(0).normal(size=(80, 128, 1))  # your held-out examples
labels, patients = np.arange(80) % 2, np.arange(80) // 10

result = ecgjax.analyze_model(
    apply, params, init, x, labels, patients=patients, fs=125, out="my-analysis",
    features={"range": lambda window: window.max() - window.min()},
)  # fmt: skip
print(*result.findings, result.report, sep="\n")
