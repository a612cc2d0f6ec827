"""What follows a training: thresholds and baselines are fitted, and only then is the test split scored."""

from typing import Any

from ecgjax.config.sections import DataSettings
from ecgjax.evaluation.baselines import fit_baselines
from ecgjax.evaluation.thresholds import choose_thresholds, positive_class
from ecgjax.inference.run import Run
from ecgjax.io.files import write_csv
from ecgjax.runs.data import OwnData
from ecgjax.runs.fits import write_baselines, write_thresholds
from ecgjax.workflows.results import own_test_split, prediction_files, prediction_table, write_results


def finish_run(run: Run, own: OwnData, data: DataSettings) -> dict[str, Any]:
    """Write all results of a trained run, and return its metrics."""
    settings, validation = run.config.evaluation, own.dataset.select(own.split.validation)
    logits, thresholds = run.scorer.logits(validation), {}
    for target in run.targets:
        if settings.threshold and (target.multiclass or target.multilabel):
            labels, p = own.dataset.example_labels[target.name], run.scorer.probabilities(logits, target)
            positive = positive_class(target, settings.positive, labels[own.split.train])
            thresholds[target.name] = choose_thresholds(
                target, labels[own.split.validation], p, settings.threshold, positive
            )
    write_thresholds(run.path, run.targets, thresholds)
    for target, file in prediction_files(run).items() if len(validation) else ():
        write_csv(run.path / f"validation-{file}", prediction_table(run, target, validation, logits))
    if not run.targets[0].dense:
        write_baselines(run.path, fit_baselines(own.dataset.select(own.split.train), validation))
    return write_results(run, own_test_split(run, own, data), run.path)
