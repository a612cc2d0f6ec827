"""What kind of device JAX computes on, how much fits there, and how to compile for it."""

from typing import Any

import jax

# A batch that suits a CPU's caches needs well under this much memory, with all that is computed from it.
_BYTES_PER_CPU_BATCH = 4 << 30
_MOST_GROWTH = 16


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def accelerator_bytes() -> int:
    """The memory that JAX may use on each accelerator. It is 0 on a CPU, and on a device that does not say."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)


def batch_growth() -> int:
    """How many times as large as on a CPU a batch of inference may be: a power of two that follows the memory."""
    fitting = max(1, accelerator_bytes() // _BYTES_PER_CPU_BATCH)
    return min(_MOST_GROWTH, 2 ** (fitting.bit_length() - 1))


def quick_compiling() -> dict[str, Any]:
    """XLA's options for a program that runs briefly.

    On a CPU they save a quarter of a network's compiling, and two thirds for its first weights.
    """
    return {"xla_backend_optimization_level": 1} if on_cpu() else {}
