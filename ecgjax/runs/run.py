"""A trained run, opened from its folder."""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.config import Config, load_config
from ecgjax.errors import EcgjaxError
from ecgjax.models import build_model, initialize
from ecgjax.models.model import Model
from ecgjax.paths import PathLike, local_path
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.folder import CONFIG
from ecgjax.runs.manifest import Manifest, read_manifest
from ecgjax.terminal import log

SHIPPED_RUN = Path(__file__).parents[1] / "inference" / "unseen-patients"


@dataclass(frozen=True, eq=False)
class Run:
    """`model.apply(variables, x)` takes `[batch, time, leads]` and returns logits and named maps."""

    path: Path
    config: Config
    model: Model
    variables: dict[str, Any]
    manifest: Manifest
    history: list[dict[str, float]]
    best_epoch: int

    @property
    def classes(self) -> tuple[str, ...]:
        return self.manifest.classes

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def weights_digest(self) -> str:
        """Tells this run's model from any other, wherever the run lies."""
        return hashlib.sha256(
            b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(self.variables))
        ).hexdigest()

    def results_folder(self, kind: str, out: PathLike | None) -> Path:
        """Where later results go: to `out`, or else into the run, unless that is inside the installed package."""
        if out is not None:
            return local_path(out)
        return (Path("runs", self.name) if self.path == SHIPPED_RUN else self.path) / kind


def load_run(path: PathLike) -> Run:
    """Open a run with the weights of its best epoch. `"unseen-patients"` names the model that ships."""
    folder = local_path(path)
    if str(path).lower() == SHIPPED_RUN.name and not folder.exists():
        folder = SHIPPED_RUN
    manifest = read_manifest(folder)
    config = load_config(folder / CONFIG)
    checkpoint = load_checkpoint(folder)
    if checkpoint is None or not checkpoint.best:
        raise EcgjaxError(f"{folder} has not finished an epoch. Go on with: ecgjax train {folder / CONFIG} --resume")
    if len(checkpoint.history) < config.train.epochs:
        log.warning("%s has finished %d of its %d epochs.", folder, len(checkpoint.history), config.train.epochs)
    model = build_model(config.model, len(manifest.classes))
    expected = jax.eval_shape(partial(initialize, model, manifest.layout), jax.random.key(0))
    if jax.tree.map(np.shape, expected) != jax.tree.map(np.shape, checkpoint.best):
        raise EcgjaxError(f"the weights in {folder} do not fit the model in its {CONFIG}. Was that file edited?")
    return Run(folder, config, model, checkpoint.best, manifest, checkpoint.history, checkpoint.best_epoch)
