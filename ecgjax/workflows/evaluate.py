"""`ecgjax evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import find_headers
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.labels import aami_class
from ecgjax.datasets.loading import load_dataset
from ecgjax.datasets.location import locate
from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.matching import CLASSES, LEARNING_SECONDS, beat_scores, beat_table
from ecgjax.files import plain, write_csv, write_json
from ecgjax.inference.summary import aami_labels
from ecgjax.recordings.wfdb import read_annotations
from ecgjax.runs.manifest import MANIFEST
from ecgjax.runs.run import PathLike, Run, data_of, held_out, load_run, split_of
from ecgjax.terminal import log, progress
from ecgjax.workflows.predict import Predictor
from ecgjax.workflows.results import write_results


def evaluate(
    run: Run | PathLike,
    *,
    data: PathLike | None = None,
    out: PathLike | None = None,
    raw: bool = False,
    lead: str | None = None,
) -> dict[str, Any]:
    """Score a run on its test examples, or on all of other `data`, and return what the JSON file holds.

    With `raw`, beats are found in the signal as `predict` finds them, and scored beat by beat after EC57.
    """
    run = run if isinstance(run, Run) else load_run(run)
    folder = Path(out) if out is not None else run.results_folder("evaluation")
    if (folder / MANIFEST).exists():
        raise EcgjaxError(f"{folder} holds a run, whose own results would be overwritten. Choose another --out.")
    if lead is not None and not raw:
        raise EcgjaxError("--lead goes with --raw.")
    if raw:
        result = _beat_by_beat(run, data, lead, folder)
    elif data is None:
        result = write_results(run, held_out(run, None), folder)
    else:
        result = _score_given(run, data, folder)
    return {**result, "path": str(folder)}


def _is_own_folder(run: Run, path: PathLike) -> bool:
    """Whether a folder has the records that the run names; where it names none, the data must tell."""
    data = data_of(run, path)
    if data.name not in ("mitdb", "wfdb"):
        return data.name != "simulated"
    names = set(find_headers(data.model_copy(update={"records": (), "name": "wfdb", "path": str(locate(data))})))
    return names >= set(data.records)


def _foreign(run: Run, path: PathLike) -> DataSettings:
    """The run's preprocessing, on every record of other data."""
    data, manifest = data_of(run, path), run.manifest
    name = "wfdb" if data.has_beat_annotations else data.name
    changes = {
        "name": name,
        "path": str(locate(data)),
        "records": (),
        "test_records": (),
        "labels": data.label_set,
        "split": "beat",
    }
    return data.model_copy(update=changes | {"fs": manifest.fs, "leads": manifest.leads, "window": manifest.window})


def _score_given(run: Run, path: PathLike, folder: Path) -> dict[str, Any]:
    """The test part, where `path` is a copy of the run's own data; else all of it, under the protocol `external`."""
    if _is_own_folder(run, path):
        dataset = load_dataset(data_of(run, path))
        if not run.manifest.data_difference(dataset):
            return write_results(run, dataset.select(split_of(dataset, run.config, run.manifest.fold).test), folder)
    log.warning("%s is not the data that %s was trained on, so all of its examples are scored.", path, run.name)
    return write_results(run, _in_run_classes(load_dataset(_foreign(run, path)), run), folder, "external")


def _in_run_classes(dataset: Dataset, run: Run) -> Dataset:
    if dataset.classes == run.classes:
        return dataset
    if dataset.multilabel or not set(dataset.classes) <= set(run.classes):
        raise EcgjaxError(
            f"the data has the classes {listing(dataset.classes)}; {run.name} knows {listing(run.classes)}."
        )
    numbers = np.array([run.classes.index(name) for name in dataset.classes])
    return replace(dataset, labels=numbers[dataset.labels], classes=run.classes)


def _raw_records(run: Run, path: PathLike | None) -> tuple[dict[str, Path], str]:
    """The headers to score and their protocol: the run's test records where it has some, or else all."""
    data = data_of(run, path)
    if data.name in ("mitdb", "wfdb") and (path is None or _is_own_folder(run, path)):
        dataset = load_dataset(data)
        if not run.manifest.data_difference(dataset):
            tested = dataset.select(split_of(dataset, run.config, run.manifest.fold).test).example_records
            if data.split == "beat":
                log.warning("The run was split by beat, so it was trained on most of the beats that are scored here.")
            return find_headers(data.model_copy(update={"records": tuple(set(tested))})), data.split
    if path is None:
        raise EcgjaxError("--raw needs a folder of annotated WFDB records. Name one with --data.")
    return find_headers(data.model_copy(update={"name": "wfdb", "records": ()}), data.annotator), "external"


def _beat_by_beat(run: Run, path: PathLike | None, lead: str | None, folder: Path) -> dict[str, Any]:
    if run.manifest.cut == "segment" or not any(map(aami_class, run.classes)):
        raise EcgjaxError(f"--raw scores beats in AAMI classes, which {run.name} does not give.")
    (headers, protocol), predictor = _raw_records(run, path), Predictor(run)
    tables, leads, short = {}, {}, []
    with progress("labelling", len(headers)) as advance:
        for name, header in headers.items():
            labelling = predictor.label(header, lead, None)
            fs, leads[name] = labelling.recording.fs, labelling.recording.leads[0]
            # Skipping five minutes of a short record would leave nothing to score.
            skip = LEARNING_SECONDS if len(labelling.recording.signal) > 1.1 * LEARNING_SECONDS * fs else 0
            short += [name] * (not skip)
            reference = read_annotations(header, run.config.data.annotator, fs)
            tables[name] = beat_table(reference, labelling.beats.samples, aami_labels(labelling), fs, skip)
            advance(1)
    if short:
        log.warning(
            "These records are too short to skip their first five minutes, and count whole: %s.",
            listing(short),
        )
    total = np.sum(list(tables.values()), 0)
    records = {name: {"lead": leads[name], **beat_scores(table)} for name, table in tables.items()}
    result = plain(
        {
            "protocol": protocol,
            "total": beat_scores(total),
            "records": records,
            "classes": CLASSES,
            "confusion": total,
        }
    )
    rows = [{"record": name, **scores} for name, scores in [*records.items(), ("total", beat_scores(total))]]
    write_csv(folder / "ec57.csv", pd.json_normalize(rows, sep="_"))
    write_json(folder / "ec57.json", result)
    return result
