"""Integers of widths that NumPy has no type for."""

import numpy as np


def signed(values: np.ndarray, bits: int) -> np.ndarray:
    """The lowest `bits` of each int32, read as two's complement."""
    return (values << (32 - bits)) >> (32 - bits)


def little_endian_24(raw: np.ndarray) -> np.ndarray:
    """Decode `[3 * samples]` bytes into `[samples]` of int32."""
    low, middle, high = raw.reshape(-1, 3).astype(np.int32).T
    return signed(low | middle << 8 | high << 16, 24)
