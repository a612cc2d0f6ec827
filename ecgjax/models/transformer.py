"""The wavelet transformer of Butt et al. 2022: each chunk's DWT is a token."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn

from ecgjax.config.sections.models import TransformerSettings
from ecgjax.errors import EcgjaxError
from ecgjax.models.layers import EPSILON
from ecgjax.models.model import Grid, Model, Tap
from ecgjax.ops.attention import attend
from ecgjax.ops.wavelets import dwt_matrix


class WaveletTransformer(Model):
    """The transformer of Butt et al., whose tokens are the wavelet coefficients of chunks.

    With several leads, a token has their coefficients side by side, which `embedding` may narrow.
    """

    settings: TransformerSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        settings = self.settings
        matrix: Any = dwt_matrix(settings.chunk, settings.wavelet, settings.levels, settings.details)
        if settings.tokens == "learned":  # a matrix of the same shape, which starts at random
            matrix = self.param("tokens", nn.initializers.lecun_normal(), matrix.shape)
        tokens = chunk_tokens(x, matrix).astype(self.dtype)
        grid = Grid(x.shape[1]).after(settings.chunk, settings.chunk, (0, -x.shape[1] % settings.chunk))
        if settings.embedding:
            tokens = nn.Dense(settings.embedding, dtype=self.dtype, name="embedding")(tokens)
        if tokens.shape[2] % settings.heads:
            raise EcgjaxError(f"model.heads must divide the width of a token, which is {tokens.shape[2]}.")
        x = tokens + positions(grid.length, tokens.shape[2], settings.position_base).astype(self.dtype)
        for number in range(1, settings.layers + 1):
            x = tap(f"encoder{number}", Encoder(settings.heads, settings.hidden, name=f"encoder{number}")(x), grid)
        if settings.residual:
            x = x + tokens
        return x.mean(1) if settings.head == "mean" else x.reshape(len(x), -1)


def chunk_tokens(x: jax.Array, matrix: jax.typing.ArrayLike) -> jax.Array:
    """Turn `[batch, time, leads]` into `[batch, chunks, leads * coefficients]`, with the last chunk padded."""
    (batch, time, leads), chunk = x.shape, jnp.shape(matrix)[0]
    chunks = jnp.pad(x, ((0, 0), (0, -time % chunk), (0, 0))).reshape(batch, -1, chunk, leads)
    return jax.lax.collapse(jnp.matmul(chunks.swapaxes(2, 3), matrix, precision="highest"), 2)


def positions(length: int, width: int, base: float) -> np.ndarray:
    """Sinusoidal positions, `[length, width]`: sines in the even columns, cosines in the odd."""
    column = np.arange(width)
    angles = np.arange(length)[:, None] / base ** (column // 2 * 2 / width)
    return np.where(column % 2, np.cos(angles), np.sin(angles))


class Encoder(nn.Module):
    """Self-attention and a feed-forward layer, each added to its input and then normalised."""

    heads: int
    hidden: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, length, width = x.shape

        def dense(name: str, size: int, x: jax.Array) -> jax.Array:
            return nn.Dense(size, dtype=x.dtype, name=name)(x.reshape(batch * length, -1)).reshape(batch, length, -1)

        def norm(name: str, x: jax.Array) -> jax.Array:
            return nn.LayerNorm(EPSILON, dtype=x.dtype, name=name)(x)

        query, key, value = (
            dense(name, width, x).reshape(batch, length, self.heads, -1) for name in ("query", "key", "value")
        )
        x = norm("norm1", x + dense("out", width, attend(query, key, value)))
        return norm("norm2", x + dense("narrow", width, nn.relu(dense("widen", self.hidden, x))))
