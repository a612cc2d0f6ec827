"""The optimiser that `[train]` describes: its schedule, its clipping, and AdamW or Muon."""

from typing import Any

import jax
import optax

from ecgjax.config.sections import TrainSettings
from ecgjax.models.model import HEAD

# With updates of this root mean square, Muon takes the learning rate and weight decay of AdamW (arXiv 2502.16982).
_MUON_RMS = 0.2


def build_optimizer(settings: TrainSettings, steps: int) -> optax.GradientTransformation:
    warmup = int(settings.warmup * steps)
    end = settings.learning_rate if settings.schedule == "constant" else 0.0
    schedule = optax.warmup_cosine_decay_schedule(0.0, settings.learning_rate, warmup, steps, end)
    clipping = optax.clip_by_global_norm(settings.clip_norm) if settings.clip_norm else optax.identity()
    adamw = optax.adamw(schedule, weight_decay=settings.weight_decay, mask=_is_matrix)
    if settings.optimizer == "adamw":
        return optax.chain(clipping, adamw)
    muon = optax.contrib.muon(
        schedule,
        weight_decay=settings.weight_decay,
        consistent_rms=_MUON_RMS,
        muon_weight_dimension_numbers=_inputs_and_outputs,
    )
    return optax.chain(clipping, optax.partition({"muon": muon, "adamw": adamw}, _optimizer_of_each))


def _is_matrix(params: Any) -> Any:
    return jax.tree.map(lambda array: array.ndim > 1, params)


def _optimizer_of_each(params: Any) -> Any:
    """Muon is for the matrices and kernels of hidden layers. Biases, scales and the head keep AdamW."""
    return jax.tree.map_with_path(
        lambda path, array: "muon" if array.ndim > 1 and path[0].key != HEAD else "adamw", params
    )


def _inputs_and_outputs(params: Any) -> Any:
    """Muon orthogonalises matrices. A kernel counts as one, from all its taps and inputs to its filters."""
    return jax.tree.map(
        lambda array: optax.contrib.MuonDimensionNumbers(tuple(range(array.ndim - 1)), array.ndim - 1), params
    )
