"""Sliding features and their correlation with feature maps, against vectorised NumPy."""

from argparse import Namespace

import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.timing import alternate, heading, row, seconds, spread
from ecgjax.ops.correlation import correlate, unit_series
from ecgjax.ops.features import sliding_features

_EXAMPLES, _TIME, _FILTERS, _WINDOW = 256, 500, 32, 8


def features_in_numpy(w: np.ndarray) -> np.ndarray:
    """Compute `[examples, 15, ...]` features of `[samples, examples, ...]`, in float32 and with powers as products."""
    mean, peak, size = w.mean(0), w.max(0), np.abs(w)
    rms, smr, size = np.sqrt((w * w).mean(0)), np.sqrt(size).mean(0) ** 2, size.mean(0)
    centred = w - mean
    variance = (centred * centred).sum(0) / (len(w) - 1)
    z = centred / np.sqrt(variance)
    square = z * z
    cube = square * z
    moments = [power.mean(0) for power in (cube, square * square, square * cube, cube * cube)]
    ratios = [rms / size, smr / size, peak / rms, peak / smr, peak / size]
    return np.stack([mean, peak, rms, smr, np.sqrt(variance), variance, *ratios, *moments], 1)


def in_numpy(x: np.ndarray, activations: np.ndarray) -> np.ndarray:
    """Compute equation 5 of Ferretti et al., with the correlation as one batched matrix product."""
    w = sliding_window_view(np.pad(x, ((0, 0), ((_WINDOW - 1) // 2, _WINDOW // 2)), "edge"), _WINDOW, 1)
    series = features_in_numpy(np.ascontiguousarray(np.moveaxis(w, 2, 0)))  # NumPy is faster along a first axis

    def unit(a: np.ndarray) -> np.ndarray:
        a = a - a.mean(-1, keepdims=True)
        return a / np.sqrt(np.einsum("bct,bct->bc", a, a))[..., None]

    return (unit(activations) @ unit(series).swapaxes(1, 2)).mean(0)


@jax.jit
def in_jax(x: jax.Array, activations: jax.Array) -> jax.Array:
    rho, defined = correlate(unit_series(activations), unit_series(sliding_features(x, _WINDOW)))
    return rho.sum(0) / defined.sum(0)


def inputs() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((_EXAMPLES, _TIME), np.float32)
    return x, np.maximum(x[..., None] + rng.standard_normal((_EXAMPLES, _TIME, _FILTERS), np.float32), 0)


def run(options: Namespace) -> None:
    x, activations = inputs()
    placed, time_last = (
        jax.device_put((x, activations)),
        activations.swapaxes(1, 2).copy(),
    )  # each side in its faster layout
    sides = {"ours": lambda: np.asarray(in_jax(*placed)), "numpy": lambda: in_numpy(x, time_last)}
    compiling = seconds(sides["ours"])
    if not (error := np.abs(sides["ours"]() - sides["numpy"]()).max()) < 1e-4:
        raise SystemExit(f"The two sides compute different things: rho differs by {error:.1e}.")
    times = alternate(sides, 3 * options.rounds)
    heading("ecgjax, ms", "NumPy, ms", "ratio", "compile, s", "error")
    row(
        *(spread(1e3 * t) for t in times.values()),
        spread(times["numpy"] / times["ours"]),
        f"{compiling:.1f}",
        f"{error:.0e}",
    )
