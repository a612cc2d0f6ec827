"""`ecgjax evaluate`."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import MITDB_RECORDS, find_headers
from ecgjax.datasets.dataset import Dataset, digests_of
from ecgjax.datasets.loading import load_dataset
from ecgjax.datasets.location import locate
from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.overlap import overlap_of
from ecgjax.paths import PathLike, optional_path
from ecgjax.recordings.leads import require_lead
from ecgjax.runs.data import OwnData, data_of, own_data
from ecgjax.runs.manifest import MANIFEST
from ecgjax.runs.run import Run, load_run
from ecgjax.runs.split import PREDICTIONS, Seen, read_seen, seen_in
from ecgjax.terminal import log, silenced
from ecgjax.workflows.beat_by_beat import Records, other_records, score_beats
from ecgjax.workflows.earlier import set_aside
from ecgjax.workflows.results import METRICS, REPORT, Scored, own_test_part, write_results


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
    `lead` is read in place of the run's own.
    """
    data, out = optional_path(data), optional_path(out)
    run = run if isinstance(run, Run) else load_run(run)
    folder = run.results_folder("evaluation", out)
    if (folder / MANIFEST).exists():
        raise EcgjaxError(f"{folder} holds a run, whose own results would be overwritten. Choose another --out.")
    if lead is not None and len(run.manifest.leads) > 1:
        raise EcgjaxError(f"--lead is for a model of one lead; {run.name} finds its leads by their names.")
    own = _own_data_at(run, data)
    if raw:
        records = _own_records(own, data_of(run, data)) if own else other_records(_other(run, data), _seen(run))
        result = score_beats(run, records, lead, folder)
    else:
        scored = _own_examples(run, own, data, lead) if own else _other_examples(run, data, lead)
        set_aside(folder, METRICS, [PREDICTIONS, REPORT], scored.origin(run), "metrics")
        result = write_results(run, scored, folder)
    return {**result, "path": str(folder)}


def _own_data_at(run: Run, path: PathLike | None) -> OwnData | None:
    """The run's own data, unless `path` is something other than a copy of it."""
    if path is None:
        return own_data(run, None)
    # A fault in the files themselves shows again when they are read as other data.
    with suppress(EcgjaxError):
        return own_data(run, path)
    log.warning("%s is not the data that %s was trained on, so all of it is scored.", path, run.name)
    return None


def _own_examples(run: Run, own: OwnData, path: PathLike | None, lead: str | None) -> Scored:
    scored = own_test_part(own, data_of(run, path))
    if lead is None:
        return scored
    test, data = scored.examples, scored.data
    records = () if data.is_table else tuple(map(str, set(test.example_records)))
    again = _read_for(run, data.model_copy(update={"records": records}), lead)
    # Another lead may have other gaps, so the test examples are found by their places.
    tested = set(zip(test.example_records, test.index["sample"], strict=True))
    rows = np.array([place in tested for place in zip(again.example_records, again.index["sample"], strict=True)])
    if not rows.any():
        raise EcgjaxError(f"lead {lead} has a gap at every test example.")
    return replace(scored, examples=again.select(rows))


def _other_examples(run: Run, path: PathLike | None, lead: str | None) -> Scored:
    data = _other(run, path)
    examples = _read_for(run, data, lead)
    overlap = overlap_of(examples, _seen(run))
    if data.is_table:  # rows are known by their numbers alone
        overlap["names"] = []
        overlap["patients"] = [name for name in overlap["patients"] if name not in examples.records]
    return Scored(examples, data, "overlapping" if overlap["records"] else "external", overlap)


def _other(run: Run, path: PathLike | None) -> DataSettings:
    """The run's data settings, for every record of other data."""
    data = data_of(run, path)
    changes = {"path": str(locate(data)), "records": (), "test_records": (), "labels": data.label_set, "split": "beat"}
    return data.model_copy(update=changes | {"name": "wfdb" if data.has_beat_annotations else data.name})


def _read_for(run: Run, data: DataSettings, lead: str | None) -> Dataset:
    """Examples as the run's model takes them, and in its classes."""
    manifest = run.manifest
    if lead is not None and data.is_table:  # a table that names no lead takes any name for its only one
        with silenced():
            whole = load_dataset(data.model_copy(update={"leads": ()}), as_format_1=manifest.format_version == 1)
        require_lead(whole.layout.leads, lead, data.path)
    leads = {"leads": manifest.leads} if lead is None else {"leads": (lead,), "fallback_leads": ()}
    data = data.model_copy(update={"fs": manifest.fs, "window": manifest.window, **leads})
    dataset = load_dataset(data, as_format_1=manifest.format_version == 1)
    if dataset.classes == run.classes:
        return dataset
    if dataset.multilabel or not set(dataset.classes) <= set(run.classes):
        raise EcgjaxError(
            f"the data has the classes {listing(dataset.classes)}; {run.name} knows {listing(run.classes)}."
        )
    numbers = np.array([run.classes.index(name) for name in dataset.classes])
    return replace(dataset, labels=numbers[dataset.labels], classes=run.classes)


def _own_records(own: OwnData, data: DataSettings) -> Records:
    if data.name not in ("mitdb", "wfdb"):
        raise EcgjaxError("--raw needs a folder of annotated WFDB records. Name one with --data.")
    if data.split == "beat":
        log.warning("The run was split by beat, so it was trained on most of the beats that are scored here.")
    headers = find_headers(data.model_copy(update={"records": tuple(map(str, set(own.test.example_records)))}))
    return Records(headers, data, data.split, own_test_part(own, data).overlap)


def _seen(run: Run) -> Seen:
    """What the run trained on. A run of format 1 stored none of it, so its data is read again if it is at hand."""
    if seen := read_seen(run.path):
        return seen
    with suppress(EcgjaxError), silenced():
        own = own_data(run, None)
        return seen_in(own.dataset, own.split)
    log.warning("The data that %s was trained on is not at hand, so an overlap with it can be missed.", run.name)
    data = run.config.data
    names = set(data.records or (MITDB_RECORDS if data.name == "mitdb" else ())) - set(data.test_records)
    return Seen(signals=digests_of([]), records=digests_of(names), patients=digests_of([]))
