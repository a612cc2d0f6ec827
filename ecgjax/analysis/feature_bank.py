"""The feature series that feature maps are compared with: every feature, at every window width and lag."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.config.sections import AnalysisSettings
from ecgjax.errors import EcgjaxError
from ecgjax.ops import devices
from ecgjax.ops.correlation import UnitSeries, unit_series
from ecgjax.ops.features import FEATURES, edge_padded, feature_series, windows
from ecgjax.ops.wavelets import band_filters

Feature = Callable[[jax.Array], jax.Array]
BANDS = tuple(f"D{level}" for level in range(1, 6))
_BUILT_IN = (*FEATURES, "slope", "curvature", *BANDS, *(f"{band} energy" for band in BANDS))
_WAVELET = "db2"


@dataclass(frozen=True)
class FeatureBank:
    """The setting of Ferretti et al. comes first along each axis: no lag, `analysis.window`, and F1 to F15.

    Equal banks share their compiled programs.
    """

    lags: tuple[int, ...]
    widths: tuple[int, ...]
    # A user's features, by name. Each takes one window and returns a number, or a series and returns one as long.
    own: tuple[tuple[str, Feature], ...] = ()

    @classmethod
    def of(cls, settings: AnalysisSettings, own: Mapping[str, Feature] | None = None) -> "FeatureBank":
        for name in (own or {}).keys() & set(_BUILT_IN):
            raise EcgjaxError(f"features: {name} is the name of a built-in feature. Choose another.")
        lags, widths = dict.fromkeys((0, *settings.lags)), dict.fromkeys((settings.window, *settings.widths))
        # A new wrapper is equal to no earlier one, so a function whose globals have changed is traced anew.
        return cls(tuple(lags), tuple(widths), tuple((name, partial(f)) for name, f in (own or {}).items()))

    @property
    def names(self) -> tuple[str, ...]:
        return (*_BUILT_IN, *(name for name, _ in self.own))

    def means(self, x: np.ndarray) -> np.ndarray:
        """Average each feature of `[batch, time]` over time, at the width `analysis.window`: `[batch, features]`."""
        return np.asarray(self.series(x))[:, 0].mean(-1)

    @partial(jax.jit, static_argnums=0)
    def series(self, x: jax.Array) -> jax.Array:
        """Compute every feature of `[batch, time]`, as `[batch, widths, features, time]`."""
        bands, each = wavelet_bands(x), []
        for width in self.widths:
            powers = np.vander(np.arange(width) - (width - 1) / 2, 3, increasing=True)
            # Slope and curvature are those of the parabola that fits the window best.
            fitted = _filtered(x - x[:, :1], np.linalg.pinv(powers)[1:])
            energy = _filtered(jnp.square(bands), np.full((1, width), 1 / width))[:, :, 0]
            own = [_own_series(name, feature, x, width)[:, None] for name, feature in self.own]
            each.append(jnp.concatenate([feature_series(x, width), fitted, bands, energy, *own], 1))
        return jnp.stack(each, 1)

    @partial(jax.jit, static_argnums=0)
    def at(self, series: jax.Array, places: jax.Array) -> UnitSeries:
        """Take the series at a feature map's positions, as `[batch, positions, lags * widths * features]`.

        At a positive lag the feature map follows the feature.
        """
        lagged = jnp.clip(places[:, None] - np.array(self.lags), 0, series.shape[-1] - 1)

        def of_example(one: jax.Array) -> UnitSeries:
            return unit_series(jnp.moveaxis(one, -1, 0)[lagged].reshape(len(places), -1))

        # On a CPU, one example at a time stays in the cache through all its passes.
        return jax.lax.map(of_example, series) if devices.on_cpu() else jax.vmap(of_example)(series)


def wavelet_bands(x: jax.Array) -> jax.Array:
    """Split `[..., time]` into wavelet bands: `[..., bands, time]`, the finest first."""
    return _filtered(x - x[..., :1], band_filters(_WAVELET, len(BANDS)))


def _filtered(x: jax.Array, filters: np.ndarray) -> jax.Array:
    """`[..., time]` through `[filters, taps]`, over the same windows as the features: `[..., filters, time]`."""
    padded = edge_padded(x.reshape(-1, 1, x.shape[-1]), filters.shape[1])
    y = jax.lax.conv(padded, jnp.float32(filters[:, None]), (1,), "VALID", jax.lax.Precision.HIGHEST)
    return y.reshape(*x.shape[:-1], *y.shape[1:])


def _own_series(name: str, feature: Feature, x: jax.Array, width: int) -> jax.Array:
    shape = jax.eval_shape(feature, x[0]).shape
    if shape not in ((), x.shape[1:]):
        raise EcgjaxError(f"features: {name} must return a number or a series as long as its input, not {shape}.")
    series = jax.vmap(feature)(x) if shape else jax.vmap(jax.vmap(feature))(windows(x, width))
    return jnp.where(jnp.isfinite(series), series, 0).astype(jnp.float32)
