"""What is fitted after training, and stored beside the weights: the calibration, thresholds and baselines."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.baselines import Baseline
from ecgjax.evaluation.calibration import Scaling
from ecgjax.io.files import reading, write_json
from ecgjax.runs.folder import CALIBRATION, THRESHOLDS, how_to_resume
from ecgjax.targets import Target

_BASELINES = "baselines.json"


def write_scalings(run: Path, scalings: dict[str, Scaling]) -> None:
    write_json(run / CALIBRATION, {name: scaling._asdict() for name, scaling in scalings.items()})


def write_unit_scalings(run: Path, positives: dict[str, np.ndarray]) -> None:
    """Store a calibration that changes nothing, for weights that are calibrated already.

    It records, by target, how many examples of each class that calibration rests on.
    """
    if positives:
        write_scalings(run, {name: Scaling(np.ones(len(n)), np.zeros(len(n)), n) for name, n in positives.items()})


def read_scalings(run: Path, targets: Sequence[Target]) -> dict[str, Scaling]:
    """Load each target's calibration. A run without `evaluation.calibrate`, or one that has not finished, has none."""
    if not (path := run / CALIBRATION).is_file():
        return {}
    with reading(path):
        stored, found = json.loads(path.read_bytes()), {}
        for target in (target for target in targets if target.classifies_examples and not target.auxiliary):
            values = np.array([stored[target.name][key] for key in Scaling._fields], float)
            if values.shape[1:] != (len(target.classes),) or not np.isfinite(values).all():
                raise ValueError(f"{target.name} needs a number for each class")
            found[target.name] = Scaling(*values)
    return found


def write_thresholds(run: Path, targets: Sequence[Target], thresholds: dict[str, np.ndarray]) -> None:
    named = {t.name: dict(zip(t.classes, thresholds[t.name], strict=True)) for t in targets if t.name in thresholds}
    if named:
        write_json(run / THRESHOLDS, named)


def read_thresholds(run: Path, targets: Sequence[Target], needed: bool) -> dict[str, np.ndarray]:
    if not needed:
        return {}
    if not (path := run / THRESHOLDS).is_file():
        raise EcgjaxError(f"{run} has not chosen its thresholds yet. {how_to_resume(run)}")
    with reading(path):
        stored = json.loads(path.read_bytes())
        with_classes = [target for target in targets if target.classifies_examples]
        found = {t.name: np.array([stored[t.name][name] for name in t.classes], float) for t in with_classes}
    chosen = (found[t.name][~np.isnan(found[t.name])] if t.multilabel else found[t.name] for t in with_classes)
    if not all(((values > 0) & (values < 1)).all() for values in chosen):
        raise EcgjaxError(f"{path}: every threshold must lie between 0 and 1.")
    return found


def write_baselines(run: Path, baselines: dict[str, Baseline]) -> None:
    if baselines:
        write_json(run / _BASELINES, {name: baseline._asdict() for name, baseline in baselines.items()})


def read_baselines(run: Path) -> dict[str, Baseline]:
    """Load a run's baselines. A run with a dense target has none, nor has one that was trained before they existed."""
    if not (path := run / _BASELINES).is_file():
        return {}
    with reading(path):
        stored = json.loads(path.read_bytes())
        return {
            name: Baseline(*(np.array(one[key], float) for key in Baseline._fields)) for name, one in stored.items()
        }
