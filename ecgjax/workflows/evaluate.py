"""`ecgjax evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.config.sections.data import SPLIT_KEYS
from ecgjax.data.dataset import Dataset
from ecgjax.data.fitting import with_covariates
from ecgjax.data.from_records import label_sets_of
from ecgjax.data.labels import in_targets
from ecgjax.data.loading import load_dataset, record_names
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.in_memory import DataSource, data_path
from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.evaluation.outcomes import with_asked_columns
from ecgjax.evaluation.overlap import overlap_of
from ecgjax.io.leads import check_lead_name, require_lead
from ecgjax.io.paths import PathLike, local_path, optional_path
from ecgjax.run import Run, as_run
from ecgjax.runs.data import OwnData, data_of, input_faults, own_data, seen_by
from ecgjax.runs.manifest import MANIFEST
from ecgjax.terminal import held_back, log, log_again
from ecgjax.workflows.beat_by_beat import Records, annotated_files, other_records, score_beats
from ecgjax.workflows.results import Scored, own_test_split, write_results


def evaluate(
    run: Run | PathLike,
    *,
    data: DataSource | None = None,
    out: PathLike | None = None,
    raw: bool = False,
    lead: str | None = None,
    by: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Score a run on its test split, or on all of other data.

    Args:
        run: A `Run`, its folder, or the name of a run that ships.
        data: A copy of the run's own data, or other data of its kind. The default is where the run's data was.
        out: The folder for the results. The default is `RUN/evaluation`.
        raw: Whether to find beats and episodes as `predict` does, and score them after ANSI/AAMI EC57.
        lead: The lead to read in place of the run's own.
        by: Columns whose groups are each scored too, such as `["sex", "age:50:70"]`. The default is `evaluation.by`.

    Returns:
        What `metrics.json` holds, or with `raw` what `ec57.json` holds, and the results' `path`.

    Example:
        >>> scores = ecgjax.evaluate(run, out="scores")["test"]
        >>> 0 <= scores["macro_f1"] <= 1
        True
    """
    check_lead_name(lead)
    by = [by] if isinstance(by, str) else list(by or ())
    if by and raw:
        raise EcgjaxError(f"{option('by')} does not go with {option('raw', True)}, which scores each record by itself.")
    data, out = data_path(data), optional_path(out)
    run = as_run(run)
    folder = run.results_folder("evaluation", out)
    if (folder / MANIFEST).exists():
        raise EcgjaxError(
            f"{folder} holds a run, whose own results would be overwritten. Choose another {option('out')}."
        )
    if lead is not None and len(run.manifest.leads) > 1:
        raise EcgjaxError(f"{option('lead')} is for a model of one lead; {run.name} finds its leads by their names.")
    own = _own_data_at(run, data)
    if raw:
        records = _own_records(run, own, data_of(run, data)) if own else other_records(_other(run, data), seen_by(run))
        result = score_beats(run, records, lead, folder)
    else:
        scored = _own_examples(run, own, data, lead) if own else _other_examples(run, data, lead, by)
        asked = partial(with_asked_columns, config=run.config, data=scored.data, more=by)
        others = {name: asked(examples) for name, examples in scored.other_splits.items()}
        result = write_results(run, replace(scored, examples=asked(scored.examples), other_splits=others), folder, by)
    return {**result, "path": str(folder)}


def _own_data_at(run: Run, path: PathLike | None) -> OwnData | None:
    """The run's own data, unless `path` is something other than a copy of it."""
    if path is None:
        return own_data(run, None)
    # A fault in the files themselves shows again when they are read as other data.
    try:
        with held_back() as messages:
            own = own_data(run, path)
    except EcgjaxError:
        log.warning("%s is not the data that %s was trained on, so all of it is scored.", path, run.name)
        return None
    log_again(messages)
    return own


def _own_examples(run: Run, own: OwnData, path: PathLike | None, lead: str | None) -> Scored:
    scored = own_test_split(run, own, data_of(run, path))
    if lead is None:
        return scored
    test, data = scored.examples, scored.data
    if data.sources:
        raise EcgjaxError(
            f"{option('lead')} is for a run of one data set. Score one of its data sets with {option('data')}."
        )
    records = () if dataset_info(data).is_table else tuple(map(str, set(test.example_records)))
    again = _read_for(run, data.model_copy(update={"records": records}), lead)
    for fault in set(again.doubts) - set(test.doubts):
        raise EcgjaxError(fault)
    # Another lead may have other gaps, so the test examples are found by their places.
    tested = set(zip(test.example_records, test.index["sample"], strict=True))
    rows = np.array([place in tested for place in zip(again.example_records, again.index["sample"], strict=True)])
    if not rows.any():
        raise EcgjaxError(f"lead {lead} has a gap at every test example.")
    return replace(scored, examples=again.select(rows))


def _other_examples(run: Run, path: PathLike | None, lead: str | None, by: Sequence[str]) -> Scored:
    data = _other(run, path)
    examples = _read_for(run, data, lead, is_other=True)
    used = [*run.config.used_columns, *(entry.partition(":")[0] for entry in by)]
    for fault in input_faults(examples, data, used, run.manifest):
        raise EcgjaxError(fault)
    overlap = overlap_of(examples, seen_by(run))
    if dataset_info(data).is_table:  # rows are known by their numbers alone
        overlap = replace(
            overlap, names=[], patients=[name for name in overlap.patients if name not in examples.records]
        )
    return Scored(examples, data, "overlapping" if overlap.records else "external", overlap)


def _other(run: Run, path: PathLike | None) -> DataSettings:
    """The run's data settings, for every record of other data of the kind of its first data set."""
    data = each_dataset(data_of(run, path))[run.config.data.name]
    info, changes = dataset_info(data), dict.fromkeys(("records", *SPLIT_KEYS), ()) | {"split": "beat", "share": None}
    data = data.model_copy(update=changes | {"name": info.stand_in or data.name})
    # Other files need their own table of labels, even if the run's lay outside its folder.
    names = [name for name in (data.label_file, Path(data.label_file).name) if not _leaves_its_folder(name)]
    own_table = next((name for name in names if Path(data.path or "", name).is_file()), "labels.csv")
    data = data.model_copy(update={"label_file": own_table})
    # A folder with a table of labels can stand in for any data set that labels whole records.
    whole = {label_set.name for label_set in info.label_sets if label_set.scope == "record"}
    if data.targets[0] in whole and Path(data.path or "", data.label_file).is_file():
        quantity = {"task": {run.targets[0].name: "regression"}} if run.targets[0].regression and not data.task else {}
        data = data.model_copy(update={"name": "recordings", "patients": {}, **quantity})
    offered = list(label_sets_of(data)) if dataset_info(data).own_labels else dataset_info(data).offers(data)
    scored = [target.name for target in run.targets]
    return data.model_copy(update={"targets": tuple(n for n in data.targets if n in offered and n in scored)})


def _leaves_its_folder(name: str) -> bool:
    return local_path(name).is_absolute() or ".." in Path(name).parts


def _read_for(run: Run, data: DataSettings, lead: str | None, is_other: bool = False) -> Dataset:
    """Examples as the run's model takes them, and in its classes."""
    manifest = run.manifest
    if lead is not None and dataset_info(data).is_table:  # a table that names no lead takes any name for its only one
        with held_back():
            whole = load_dataset(data.model_copy(update={"leads": ()}))
        require_lead(whole.spec.leads, lead, data.path)
    leads = {"leads": manifest.leads} if lead is None else {"leads": (lead,), "fallback_leads": ()}
    dataset = load_dataset(data.model_copy(update={"fs": manifest.fs, "window": manifest.window, **leads}))
    for found in dataset.targets:
        own = next(target for target in run.model.targets if target.name == found.name)
        if (
            found.regression and own.regression and len(found.classes) == len(own.classes) == 1
        ):  # under whichever heading
            dataset = replace(dataset, targets=tuple(own if one == found else one for one in dataset.targets))
        elif (
            found.regression != own.regression
            or not set(found.classes) <= set(own.classes)
            or (found.kind, own.kind) == ("several", "one")
        ):
            each = ", several to an example" * (found.kind != own.kind)
            raise EcgjaxError(
                f"the data has the classes {listing(found.classes)}{each}; {run.name} knows {listing(own.classes)}."
            )
    return with_covariates(in_targets(dataset, run.targets), manifest.covariates, strict=is_other)


def _own_records(run: Run, own: OwnData, data: DataSettings) -> Records:
    """The run's test records."""
    info = dataset_info(data)
    if not (info.has_beats and info.has_files):
        raise EcgjaxError(
            f"{option('raw', True)} needs a folder of annotated WFDB records. Name one with {option('data')}."
        )
    if data.split == "beat":
        log.warning("The run was split by beat, so it was trained on most of the beats that are scored here.")
    tested = records_in(own.test, data)
    first = tested.pop(data.name, data)
    return Records(annotated_files(first), data, data.split, own_test_split(run, own, data).overlap, tested)


def records_in(examples: Dataset, data: DataSettings) -> dict[str, DataSettings]:
    """The settings of each data set that has some of these examples, narrowed to their records."""
    used, narrowed = set(examples.index["record"].tolist()), {}
    for name, settings in each_dataset(data).items():
        if records := tuple(own for own, number in record_names(examples, name).items() if number in used):
            narrowed[name] = settings.model_copy(update={"records": records})
    return narrowed
