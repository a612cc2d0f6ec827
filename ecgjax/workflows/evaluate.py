"""`ecgjax evaluate`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import find_headers
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.loading import load_dataset
from ecgjax.datasets.location import locate
from ecgjax.errors import EcgjaxError, listing
from ecgjax.runs.manifest import MANIFEST
from ecgjax.runs.run import PathLike, Run, data_of, held_out, load_run
from ecgjax.terminal import log
from ecgjax.workflows.beat_by_beat import score_beats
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
    test = _own_test_examples(run, data)
    if raw:
        headers = _annotated(run, data, test)
        result = score_beats(run, headers, "external" if test is None else run.config.data.split, lead, folder)
    elif test is None:
        result = write_results(run, _in_run_classes(load_dataset(_foreign(run, data)), run), folder, "external")
    else:
        result = write_results(run, test, folder)
    return {**result, "path": str(folder)}


def _own_test_examples(run: Run, path: PathLike | None) -> Dataset | None:
    """The run's test examples, unless `path` is something other than a copy of its data."""
    if path is None:
        return held_out(run, None)
    if run.config.data.name != "simulated":
        # A fault in the files themselves shows again when they are read as other data.
        with suppress(EcgjaxError):
            return held_out(run, path)
    log.warning("%s is not the data that %s was trained on, so all of it is scored.", path, run.name)
    return None


def _foreign(run: Run, path: PathLike | None) -> DataSettings:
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


def _in_run_classes(dataset: Dataset, run: Run) -> Dataset:
    if dataset.classes == run.classes:
        return dataset
    if dataset.multilabel or not set(dataset.classes) <= set(run.classes):
        raise EcgjaxError(
            f"the data has the classes {listing(dataset.classes)}; {run.name} knows {listing(run.classes)}."
        )
    numbers = np.array([run.classes.index(name) for name in dataset.classes])
    return replace(dataset, labels=numbers[dataset.labels], classes=run.classes)


def _annotated(run: Run, path: PathLike | None, test: Dataset | None) -> dict[str, Path]:
    """The headers of the run's test records, or else of all annotated records at `path`."""
    data = data_of(run, path)
    if test is None:
        return find_headers(
            data.model_copy(update={"name": "wfdb", "path": str(locate(data)), "records": ()}), data.annotator
        )
    if data.name not in ("mitdb", "wfdb"):
        raise EcgjaxError("--raw needs a folder of annotated WFDB records. Name one with --data.")
    return find_headers(data.model_copy(update={"records": tuple(map(str, set(test.example_records)))}))
