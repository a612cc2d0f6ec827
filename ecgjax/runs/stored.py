"""A trained run, opened from its folder."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.config.reading import run_folder, shipped_runs, stored_config
from ecgjax.config.sections import Config
from ecgjax.config.sections.models import settings_class
from ecgjax.data.dataset import InputSpec
from ecgjax.errors import EcgjaxError, how_to_load_a_plugin
from ecgjax.evaluation.calibration import Scaling
from ecgjax.io.files import require_writable
from ecgjax.io.paths import PathLike, local_path
from ecgjax.models import create_model, initialize
from ecgjax.models.model import HEAD, Model
from ecgjax.models.scoring import Scorer
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.fits import read_scalings, read_thresholds
from ecgjax.runs.folder import CONFIG, how_to_resume
from ecgjax.runs.manifest import Manifest, read_manifest
from ecgjax.targets import Target
from ecgjax.terminal import log


@dataclass(frozen=True, eq=False, repr=False)
class StoredRun:
    """What a run folder holds. `variables` are the weights of the best epoch, with any calibration in their head."""

    path: Path
    config: Config
    model: Model
    variables: dict[str, Any]
    manifest: Manifest
    history: list[dict[str, float]]
    best_epoch: int

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def classes(self) -> tuple[str, ...]:
        return self.manifest.classes

    @property
    def targets(self) -> tuple[Target, ...]:
        """The targets that the run is scored on. `model.targets` has the auxiliary ones too."""
        return tuple(target for target in self.model.targets if not target.auxiliary)

    @property
    def is_detector(self) -> bool:
        """Whether the run finds beats itself, with a second stage. Any other run is a classifier."""
        return self.config.second_stage is not None

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.model, self.variables, self.config.train.batch_size)

    @cached_property
    def weights_digest(self) -> str:
        """A hash of the weights, so that a result can name the model that made it."""
        return weights_digest(self.variables)

    @cached_property
    def thresholds(self) -> dict[str, np.ndarray]:
        """Each target's thresholds, as `evaluation.threshold` chose them.

        Without any, the likeliest class is called.
        """
        return read_thresholds(self.path, self.targets, needed=self.config.evaluation.threshold is not None)

    @cached_property
    def scalings(self) -> dict[str, Scaling]:
        """Each target's calibration, as `evaluation.calibrate` fitted it."""
        return read_scalings(self.path, self.targets)

    def results_folder(self, kind: str, out: PathLike | None) -> Path:
        """Where later results go: to `out`, or else into the run, unless that is inside the installed package."""
        home = Path("runs", self.name) if self.path in shipped_runs().values() else self.path
        return require_writable(home / kind if out is None else local_path(out))


def open_run(path: PathLike) -> StoredRun:
    folder = run_folder(path)
    manifest, config = read_manifest(folder), stored_config(folder / CONFIG)
    for name in (name for name in config.model.names if settings_class(name) is None):
        raise EcgjaxError(
            f"{folder} needs the model {name}, which does not ship with ecgjax, and a run never brings "
            f"code. {how_to_load_a_plugin()}"
        )
    checkpoint = load_checkpoint(folder)
    if checkpoint is None or not checkpoint.best:
        raise EcgjaxError(f"{folder} has not finished an epoch. {how_to_resume(folder)}")
    if manifest.made_by == "train" and len(checkpoint.history) < config.train.epochs:
        log.warning("%s has finished %d of its %d epochs.", folder, len(checkpoint.history), config.train.epochs)
    model = create_model(config.model, manifest.targets, manifest.spec.covariate_channels)
    require_fit(checkpoint.best, model, manifest.spec, folder)
    variables = calibrated(checkpoint.best, model, read_scalings(folder, model.targets))
    return StoredRun(folder, config, model, variables, manifest, checkpoint.history, checkpoint.best_epoch)


@cache
def shipped_run(name: str) -> StoredRun:
    """A run that comes with ecgjax. It is opened once in a process."""
    return open_run(shipped_runs()[name])


def calibrated(variables: dict[str, Any], model: Model, scalings: dict[str, Scaling]) -> dict[str, Any]:
    """The head is linear, so it can take up the scalings. All that uses the weights is then calibrated alike."""
    if not scalings:
        return variables
    kernel, bias = (np.array(variables["params"][HEAD][name]) for name in ("kernel", "bias"))
    for target in (target for target in model.targets if target.name in scalings):
        own, scaling = model.logits_of(target, np.arange(model.classes)), scalings[target.name]
        kernel[:, own] *= scaling.slopes
        bias[own] = scaling.slopes * bias[own] + scaling.biases
    return variables | {"params": variables["params"] | {HEAD: {"kernel": kernel, "bias": bias}}}


def weights_digest(variables: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(variables))).hexdigest()


def require_fit(variables: Any, model: Model, spec: InputSpec, run: Path) -> None:
    if run in shipped_runs().values():  # tests check those, and `predict` starts sooner
        return
    expected = jax.eval_shape(partial(initialize, model, spec), jax.random.key(0))
    if jax.tree.map(np.shape, expected) != jax.tree.map(np.shape, variables):
        raise EcgjaxError(
            f"the weights in {run} do not fit the model in its {CONFIG}. Was that file, or the model's, edited?"
        )
