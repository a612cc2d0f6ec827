"""What a run takes from its training split alone: the scale of each quantity, and the coding of its covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgjax.config.sections import Config
from ecgjax.data.auxiliary import with_electrodes
from ecgjax.data.covariates import AS_CATEGORIES, Covariate, LacksCovariates, encoded_covariates, fitted_covariate
from ecgjax.data.dataset import Dataset
from ecgjax.errors import EcgjaxError
from ecgjax.io.cells import require_heading
from ecgjax.targets import MEDIAN_BEAT, Target


def fitted_to(dataset: Dataset, train: np.ndarray, config: Config) -> Dataset:
    """The data set with all the model's targets, with quantities scaled and covariates coded by the rows `train`."""
    dataset = with_electrodes(dataset) if config.augment.electrodes else dataset
    records, covariates = np.unique(dataset.index["record"][train]), []
    predicted = {
        name.casefold() for target in dataset.targets for name in (target.name, *target.classes * target.regression)
    }
    for given in config.data.covariates:
        if (name := given.removesuffix(AS_CATEGORIES)).casefold() in predicted:
            raise EcgjaxError(f"data.covariates: {name} is also a target, so the model would be told the answer.")
        heading = require_heading(name, dataset.columns, "data.covariates")
        covariates.append(
            fitted_covariate(heading, dataset.columns[heading][records], dataset.records[records].tolist(), given)
        )
    targets = [_scaled(target, dataset, train) if target.regression else target for target in dataset.targets]
    return with_covariates(replace(dataset, targets=tuple(targets)), covariates)


def with_covariates(dataset: Dataset, covariates: Sequence[Covariate], strict: bool = False) -> Dataset:
    """The data set, whose inputs now end in these covariates, from its own columns."""
    if not covariates:
        return dataset
    try:
        by_record = encoded_covariates(covariates, dataset.columns, dataset.records.tolist(), strict)
    except LacksCovariates as error:
        raise EcgjaxError(f"{error} Add a column for each to the table of labels.") from None
    return replace(dataset, spec=replace(dataset.spec, covariates=tuple(covariates))).with_covariates(by_record)


def _scaled(target: Target, dataset: Dataset, train: np.ndarray) -> Target:
    """A median beat has no values in a lead that no recording has. Those points get any scale, and teach nothing."""
    scales = {}
    for name, column in zip(target.classes, dataset.example_labels[target.name].T, strict=True):
        values = column[train].astype(np.float64)
        if len(values := values[np.isfinite(values)]) and np.ptp(values):
            scales[name] = float(values.mean()), float(values.std())
        elif target.name != MEDIAN_BEAT:
            raise EcgjaxError(f"the training examples have fewer than two values of {name}, so it cannot be learned.")
    if not scales:
        raise EcgjaxError(
            "no median beat was found in the training recordings. Each needs three beats, at 60 Hz or more."
        )
    means, deviations = zip(*(scales.get(name, (0.0, 1.0)) for name in target.classes), strict=True)
    auxiliary = target.name == MEDIAN_BEAT and target != dataset.targets[0]
    return replace(target, means=means, deviations=deviations, auxiliary=auxiliary)
