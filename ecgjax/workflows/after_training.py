"""After a training, all that is fitted beside the weights is fitted. Only then is the test split scored."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.reasons.averaging import average_beats
from ecgjax.analysis.reasons.reference import write_references
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.evaluation.baselines import fit_baselines
from ecgjax.evaluation.calibration import fit_scaling
from ecgjax.evaluation.metrics import auc, indicators
from ecgjax.evaluation.outcomes import with_asked_columns
from ecgjax.evaluation.thresholds import choose_thresholds, positive_class
from ecgjax.io.files import write_csv
from ecgjax.reading.fiducials import LOWEST_RATE
from ecgjax.run import Run
from ecgjax.runs.data import OwnData
from ecgjax.runs.fits import write_baselines, write_scalings, write_thresholds
from ecgjax.runs.stored import StoredRun, calibrated
from ecgjax.training.losses import class_weights
from ecgjax.workflows.results import own_test_split, prediction_tables, write_results

# With a lower AUC on at least so many validation examples, a run does not recognise a class.
_LEAST_AUC, _FEWEST_TO_JUDGE = 0.65, 5


def finish_run(trained: StoredRun, own: OwnData, data: DataSettings) -> tuple[Run, dict[str, Any]]:
    """Write all results of a run that was just trained. Returns the run as `load_run` would, and its metrics."""
    run, settings = Run(**vars(trained)), trained.config.evaluation
    own = replace(own, dataset=with_asked_columns(own.dataset, run.config, data))
    train, validation = own.dataset.select(own.split.train), own.dataset.select(own.split.validation)
    logits, labels = run.scorer.logits(validation), validation.example_labels
    with_classes = [target for target in run.targets if target.classifies_examples]
    if settings.calibrate:
        weights = dict(zip(train.targets, class_weights(train, run.config.train.class_weights), strict=True))
        scalings = {
            t.name: fit_scaling(t, run.model.logits_of(t, logits), labels[t.name], weights[t]) for t in with_classes
        }
        write_scalings(run.path, scalings)
        run = replace(run, variables=calibrated(run.variables, run.model, scalings))
        logits = run.scorer.logits(validation)
    thresholds = {}
    for target in with_classes if settings.threshold else ():
        positive = positive_class(target, settings.positive, train.example_labels[target.name])
        p = run.scorer.probabilities(logits, target)
        thresholds[target.name] = choose_thresholds(
            target, labels[target.name], p, settings.threshold or "", positive, settings.min_threshold
        )
    write_thresholds(run.path, run.targets, thresholds)
    for file, table in prediction_tables(run, validation, logits).items() if len(validation) else ():
        write_csv(run.path / f"validation-{file}", table)
    return run, write_baselines_and_results(run, own, data, validation_logits=logits)


def write_baselines_and_results(
    run: Run,
    own: OwnData,
    data: DataSettings,
    more: dict[str, Any] | None = None,
    validation_logits: np.ndarray | None = None,
) -> dict[str, Any]:
    """The last steps, once a run's calls are settled. `more` goes into its metrics, which are returned."""
    own = replace(own, dataset=with_asked_columns(own.dataset, run.config, data))
    train, validation = own.dataset.select(own.split.train).held(), own.dataset.select(own.split.validation)
    if not run.targets[0].dense:
        write_baselines(run.path, fit_baselines(train, validation))
    logits = run.scorer.logits(validation) if validation_logits is None else validation_logits
    keep_averaged_beats(run, train, validation, logits)
    return write_results(run, own_test_split(run, own, data), run.path, more=more)


def keep_averaged_beats(run: Run, train: Dataset, validation: Dataset, logits: np.ndarray) -> None:
    """Store the averaged beats that `explain` puts in, so that it needs no training data.

    `logits` are those of the `validation` split.
    """
    target = run.targets[0]
    if not target.classifies_examples or (train.spec.fs or 0) < LOWEST_RATE:
        return
    windows, _ = train.select(np.flatnonzero(is_known(train.labels))).windows()

    def probabilities(rows: np.ndarray) -> np.ndarray:
        return run.scorer.probabilities(run.scorer.logits(windows.select(rows)), target)

    if len(windows) and (references := average_beats(Excerpts(windows), probabilities, run.config.seed)):
        known = is_known(validation.labels)
        member = indicators(validation.labels[known], len(target.classes))
        is_poor = auc(member, run.scorer.probabilities(logits, target)[known]) < _LEAST_AUC
        unrecognised = np.array(target.classes)[is_poor & (member.sum(0) >= _FEWEST_TO_JUDGE)]
        write_references(run.path, replace(references, unrecognised=tuple(unrecognised.tolist())))
