"""Know a model's weights again, and check that they are the model's."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.config.reading import shipped_runs
from ecgjax.errors import EcgjaxError
from ecgjax.examples.dataset import Layout
from ecgjax.models import initialize
from ecgjax.models.model import Model
from ecgjax.runs.folder import CONFIG


def weights_digest(variables: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(variables))).hexdigest()


def require_fit(variables: Any, model: Model, layout: Layout, run: Path) -> None:
    if run in shipped_runs().values():  # tests check those, and `predict` starts sooner
        return
    expected = jax.eval_shape(partial(initialize, model, layout), jax.random.key(0))
    if jax.tree.map(np.shape, expected) != jax.tree.map(np.shape, variables):
        raise EcgjaxError(
            f"the weights in {run} do not fit the model in its {CONFIG}. Was that file, or the model's, edited?"
        )
