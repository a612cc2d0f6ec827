"""Check `[evaluation]` against the data before training, so that no mistake shows only after it."""

import pandas as pd

from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import Split
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.evaluation.outcomes import PATIENT, column_name, is_named
from ecgjax.evaluation.subgroups import groups_of, with_quantities
from ecgjax.io.cells import find_heading


def check_evaluation(config: Config, dataset: Dataset, split: Split) -> None:
    settings, main = config.evaluation, dataset.targets[0]
    scored = [target for target in dataset.targets if not target.auxiliary]
    if config.train.select == "mae" and not main.regression:
        raise EcgjaxError(f'train.select = "mae" is for regression, but the target {main.name} has classes.')
    for key in [key for key in ("threshold", "calibrate") if getattr(settings, key)]:
        if not any(target.classifies_examples for target in scored):
            raise EcgjaxError(f"evaluation.{key} needs a target with classes for each example. Remove the key.")
        if not len(split.validation):
            raise EcgjaxError(
                f"evaluation.{key} is chosen on validation data, so data.validation_fraction cannot be 0."
            )
    for target in (target for target in scored if target.multiclass and settings.threshold):
        found = set(dataset.example_labels[target.name][split.validation].tolist())
        if lacking := [name for number, name in enumerate(target.classes) if number not in found]:
            raise EcgjaxError(
                f"evaluation.threshold is chosen on the validation split, which has no example of {listing(lacking)}. "
                "Give it some, or remove the key."
            )
    if settings.min_threshold and not settings.threshold:
        raise EcgjaxError("evaluation.min_threshold needs a rule in evaluation.threshold, such as f1.")
    of_two = [name for one in dataset.targets if one.multiclass and len(one.classes) == 2 for name in one.classes]
    if settings.positive is not None and not find_heading(settings.positive, of_two):
        hint = suggestion(settings.positive, of_two) if of_two else f"The classes are {listing(main.classes)}."
        raise EcgjaxError(f"evaluation.positive must be one of two classes, not {settings.positive!r}. {hint}")
    headings = [PATIENT, *dataset.columns]
    for key in ("columns", "omit_columns"):
        for pattern in getattr(settings, key):
            if not any(is_named(heading, [pattern]) for heading in headings):
                hint = suggestion(pattern, headings)
                raise EcgjaxError(f"evaluation.{key}: the data has no column {pattern}. {hint}")
    if settings.by and main.dense:
        raise EcgjaxError("evaluation.by needs a first target with a label for each example.")
    if settings.by:
        records = dataset.index["record"][split.test]
        about = {column_name(heading, main): cells[records] for heading, cells in dataset.columns.items()}
        about |= {"record": dataset.records[records], PATIENT: dataset.patients[records]}
        columns = with_quantities(pd.DataFrame(about), main, dataset.labels[split.test])
        for entry in settings.by:
            groups_of(entry, columns, "evaluation.by")
