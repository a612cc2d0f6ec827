"""Train ECG classifiers in JAX, see what they learned, and label your own recordings.

For research; not a medical device.

The examples in the docstrings assume `ecgjax`, `jax`, `jnp` and `np`, and these names:

    ecg      ten seconds of one lead at 250 Hz, as `[2500, 1]` in mV
    run      a `Run` of the config `demo`
    small    overrides that make `demo` train in seconds
    quick    overrides that make an analysis take seconds
"""

import importlib
import threading
from typing import TYPE_CHECKING, Any

from ecgjax.errors import EcgjaxError

if TYPE_CHECKING:
    from ecgjax.config.plugins import register_augmentation, register_loss
    from ecgjax.io.read import read_recording
    from ecgjax.io.recording import Recording
    from ecgjax.models.registry import register_model
    from ecgjax.ops.features import sliding_features, temporal_features
    from ecgjax.run import Run, load_run
    from ecgjax.workflows.adapt import adapt
    from ecgjax.workflows.analyze import analyze, analyze_model, analyze_torch
    from ecgjax.workflows.compare import compare
    from ecgjax.workflows.crossval import crossval
    from ecgjax.workflows.delineate import delineate
    from ecgjax.workflows.embed import embed
    from ecgjax.workflows.ensemble import ensemble
    from ecgjax.workflows.evaluate import evaluate
    from ecgjax.workflows.explain import explain
    from ecgjax.workflows.export import export
    from ecgjax.workflows.own_loop import build_model, load_data
    from ecgjax.workflows.predict import predict
    from ecgjax.workflows.save_run import save_run
    from ecgjax.workflows.sweep import sweep
    from ecgjax.workflows.train import train

__all__ = [
    "EcgjaxError",
    "Recording",
    "Run",
    "adapt",
    "analyze",
    "analyze_model",
    "analyze_torch",
    "build_model",
    "compare",
    "crossval",
    "delineate",
    "embed",
    "ensemble",
    "evaluate",
    "explain",
    "export",
    "load_data",
    "load_run",
    "predict",
    "read_recording",
    "register_augmentation",
    "register_loss",
    "register_model",
    "save_run",
    "sliding_features",
    "sweep",
    "temporal_features",
    "train",
]

# Imported on first use, so that the command line answers without JAX.
_HOMES = {
    "Recording": "io.recording",
    "Run": "run",
    "adapt": "workflows.adapt",
    "analyze": "workflows.analyze",
    "analyze_model": "workflows.analyze",
    "analyze_torch": "workflows.analyze",
    "build_model": "workflows.own_loop",
    "compare": "workflows.compare",
    "crossval": "workflows.crossval",
    "delineate": "workflows.delineate",
    "embed": "workflows.embed",
    "ensemble": "workflows.ensemble",
    "evaluate": "workflows.evaluate",
    "explain": "workflows.explain",
    "export": "workflows.export",
    "load_data": "workflows.own_loop",
    "load_run": "run",
    "predict": "workflows.predict",
    "read_recording": "io.read",
    "register_augmentation": "config.plugins",
    "register_loss": "config.plugins",
    "register_model": "models.registry",
    "save_run": "workflows.save_run",
    "sliding_features": "ops.features",
    "sweep": "workflows.sweep",
    "temporal_features": "ops.features",
    "train": "workflows.train",
}
_importing = threading.RLock()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgjax' has no attribute {name!r}")
    with _importing:  # the libraries have circular imports, which two threads could each see half done
        return getattr(importlib.import_module(f"ecgjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
