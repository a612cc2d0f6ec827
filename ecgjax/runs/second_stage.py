"""A run's second stage, which lies in a folder of its own within the run, and makes the run a reader of raw signal."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config import Config
from ecgjax.detection.beat_measures import measure_count
from ecgjax.detection.beat_sequences import TARGETS, sequence_layout
from ecgjax.detection.calibration import Calibration
from ecgjax.detection.findings import Reader
from ecgjax.detection.scanning import Network
from ecgjax.errors import EcgjaxError
from ecgjax.examples.dataset import Dataset, Layout
from ecgjax.files import write_json
from ecgjax.models import build_model, dilated_unet
from ecgjax.models.model import Model
from ecgjax.ops import devices
from ecgjax.recordings.recording import reading
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.folder import CONFIG
from ecgjax.runs.scoring import all_outputs, compile_in_background, to_probabilities
from ecgjax.runs.weights import require_fit, weights_digest
from ecgjax.settings import AugmentSettings, TrainSettings

SECOND_STAGE = "second-stage"
# It is written last, and so marks a finished stage.
_CALIBRATION = "calibration.json"
# One size for every recording, so that each network is compiled once. A larger one wastes time on short files.
_WINDOWS_AT_ONCE = 8


def stage_config(config: Config) -> Config:
    """The config with the second stage's model and training in place of the first's."""
    assert config.second_stage is not None
    settings = config.second_stage
    model = dilated_unet.Settings(
        name="dilated-unet", stride=1, dilations=(1, 2), fine_filters=settings.filters, coarse_filters=settings.filters
    )
    train = TrainSettings(select="last", **settings.model_dump(include=set(TrainSettings.model_fields)))
    return config.model_copy(update={"model": model, "train": train, "augment": AugmentSettings(shift=1.0)})


def network(model: Model, variables: Any, layout: Layout) -> Network:
    size = _WINDOWS_AT_ONCE * devices.batch_growth()
    outputs = compile_in_background(model, variables, layout, size)

    def probabilities(windows: Dataset) -> np.ndarray:
        logits = all_outputs(outputs, windows, size)
        return np.concatenate([to_probabilities(model.logits_of(each, logits), each) for each in model.targets], -1)

    return probabilities


def is_finished(run: Path) -> bool:
    return (run / SECOND_STAGE / _CALIBRATION).is_file()


def write_calibrations(run: Path, calibrations: dict[str, Calibration]) -> None:
    write_json(run / SECOND_STAGE / _CALIBRATION, {name: asdict(one) for name, one in calibrations.items()})


def load_reader(run: Path, config: Config, layout: Layout, model: Model, variables: Any) -> Reader:
    """Join a run's first stage, which is given, with the second stage in its folder."""
    assert layout.fs is not None
    checkpoint = load_checkpoint(run / SECOND_STAGE) if is_finished(run) else None
    if checkpoint is None:
        raise EcgjaxError(f"{run} has not finished its second stage. Go on with: ecgjax train {run / CONFIG} --resume")
    second, second_layout = build_model(stage_config(config).model, TARGETS), sequence_layout(measure_count(layout.fs))
    require_fit(checkpoint.best, second, second_layout, run)
    calibrations = _read_calibrations(run / SECOND_STAGE / _CALIBRATION)
    digest = hashlib.sha256(repr((weights_digest([variables, checkpoint.best]), calibrations)).encode()).hexdigest()
    stages = network(model, variables, layout), network(second, checkpoint.best, second_layout)
    return Reader(layout, *stages, calibrations, digest)


def _read_calibrations(path: Path) -> dict[str, Calibration]:
    with reading(path):
        content = path.read_bytes()
    try:
        stored, calibrations = json.loads(content), {}
        for target in TARGETS:
            weights, biases = (np.array(stored[target.name][key], float) for key in ("weights", "biases"))
            if (weights.shape, biases.shape) != ((2,), (len(target.classes),)) or not np.isfinite(
                [*weights, *biases]
            ).all():
                raise ValueError
            calibrations[target.name] = Calibration(tuple(weights.tolist()), tuple(biases.tolist()))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise EcgjaxError(f"{path} is damaged. Restore a copy, or delete it and train again with --resume.") from None
    return calibrations
