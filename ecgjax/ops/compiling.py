"""Options for XLA's compiler."""

from typing import Any

# For a program that runs briefly. This saves a quarter of a network's compiling, and two thirds for its first weights.
QUICK_COMPILING: dict[str, Any] = {"xla_backend_optimization_level": 1}
