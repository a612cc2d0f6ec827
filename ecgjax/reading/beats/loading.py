"""Build the detector from a stored run. A second stage has a folder of its own within its run."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ecgjax.config.sections import AugmentSettings, Config, TrainSettings
from ecgjax.config.sections.models import DilatedUnetSettings
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.files import reading, write_json
from ecgjax.models import create_model
from ecgjax.reading.beats.calibration import Calibration
from ecgjax.reading.beats.detector import Detector
from ecgjax.reading.beats.features import feature_count
from ecgjax.reading.beats.second_stage import TARGETS, sequence_spec
from ecgjax.reading.scanning import window_model
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.folder import how_to_resume
from ecgjax.runs.stored import StoredRun, require_fit, shipped_run, weights_digest

SECOND_STAGE = "second-stage"
# It is written last, and so marks a finished stage.
_CALIBRATION = "calibration.json"
DEFAULT_RUN = "raw-signal"
# Each is compiled once, and kept for as long as its run is.
_DETECTORS: WeakKeyDictionary[StoredRun, Detector] = WeakKeyDictionary()


def stage_config(config: Config) -> Config:
    """The config with the second stage's model and training in place of the first's."""
    assert config.second_stage is not None
    settings = config.second_stage
    model = DilatedUnetSettings(
        name="dilated-unet", stride=1, dilations=(1, 2), fine_filters=settings.filters, coarse_filters=settings.filters
    )
    train = TrainSettings(select="last", **settings.model_dump(include=set(TrainSettings.model_fields)))
    return config.model_copy(update={"model": model, "train": train, "augment": AugmentSettings(shift=1.0)})


def is_finished(run: Path) -> bool:
    return (run / SECOND_STAGE / _CALIBRATION).is_file()


def write_calibrations(run: Path, calibrations: dict[str, Calibration]) -> None:
    write_json(run / SECOND_STAGE / _CALIBRATION, {name: asdict(one) for name, one in calibrations.items()})


def detector_of(run: StoredRun) -> Detector:
    """The detector that finds a run's beats: its own two stages if it has them, or else the default run's."""
    own = run if run.is_detector else shipped_run(DEFAULT_RUN)
    if own not in _DETECTORS:
        _DETECTORS[own] = _load_detector(own)
    return _DETECTORS[own]


def _load_detector(stored: StoredRun) -> Detector:
    """Join a run's model, which is the first stage, with the second stage in its folder."""
    run, config, spec = stored.path, stored.config, stored.manifest.spec
    model, variables = stored.model, stored.variables
    assert spec.fs is not None and config.second_stage is not None
    weights, calibrations = read_second_stage(run)
    second, second_spec = (create_model(stage_config(config).model, TARGETS), sequence_spec(feature_count(spec.fs)))
    require_fit(weights, second, second_spec, run)
    digest = hashlib.sha256(repr((weights_digest([variables, weights]), calibrations)).encode()).hexdigest()
    stages = window_model(model, variables, spec), window_model(second, weights, second_spec)
    return Detector(spec, *stages, calibrations, digest)


def read_second_stage(run: Path) -> tuple[dict[str, Any], dict[str, Calibration]]:
    """Load the second stage's weights and each target's calibration."""
    checkpoint = load_checkpoint(run / SECOND_STAGE) if is_finished(run) else None
    if checkpoint is None:
        raise EcgjaxError(f"{run} has not finished its second stage. {how_to_resume(run)}")
    return checkpoint.best, _read_calibrations(run / SECOND_STAGE / _CALIBRATION)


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
        raise EcgjaxError(
            f"{path} is damaged. Restore a copy, or delete it and train again with {option('resume', True)}."
        ) from None
    return calibrations
