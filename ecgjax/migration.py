"""All that ecgjax knows of what earlier releases stored. Each function gives one part of a run in today's form.

The run's own files stay as they are, so that a read-only run opens too. Format 1 stored no split and no targets, and
read more columns of a table as samples. Format 2 may lack its targets, and may have a narrower second stage. Up to
format 3, the fingerprint of records was one running hash, which neither several processes nor a resumed load can give.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config.sections import Config, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import sources_of
from ecgjax.data.labels import in_targets
from ecgjax.data.pieces import Notes, exact_labels
from ecgjax.data.splits import Split, draw_split, example_places
from ecgjax.data.windowing import windowing_named
from ecgjax.datasets import dataset_info, target_names
from ecgjax.datasets.tables.columns import ALL_COLUMNS
from ecgjax.datasets.tables.names import NO_COLUMN
from ecgjax.datasets.tables.reading import headings_of
from ecgjax.datasets.tables.series import sample_series
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.derived_leads import with_derived_leads
from ecgjax.io.files import read_csv, reading
from ecgjax.targets import UNKNOWN, Target, label_names
from ecgjax.terminal import held_back, log

FORMAT_VERSION = 4
_DATABASE = "ocdbt.process_0"


def config_table(table: dict[str, Any]) -> None:
    """Drop the keys of a config that no longer have a choice to make."""
    if isinstance(second_stage := table.get("second_stage"), dict):
        second_stage.pop("onsets", None)


def manifest_content(content: dict[str, Any], data: DataSettings) -> dict[str, Any]:
    """What `run.json` holds, with the one target of a run that lists none."""
    kind = "several" if content["multilabel"] else "one"
    only = {"name": target_names(data)[0], "classes": content["classes"], "kind": kind}
    return content | {"targets": content.get("targets") or [only]}


def fingerprint_as_of(version: int, dataset: Dataset, data: DataSettings) -> str:
    """The fingerprint that a run of this format has of the data. For an earlier one, the records are read again."""
    if version > 3 or dataset_info(data).is_table:
        return dataset.fingerprint
    digest = hashlib.sha256()
    with held_back():
        for _, records, cutter in sources_of(data, dataset.spec.leads):
            for read in records:
                with suppress(EcgjaxError):
                    if (record := read()) and (examples := cutter.examples(record, Notes())) is not None:
                        digest.update(str(examples.records[0]).encode(errors="replace"))
                        signal = with_derived_leads(record.recording, cutter.leads).signal
                        for array in (signal, *exact_labels(examples)):
                            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def array_folders(arrays: Path) -> list[Path]:
    """The folders whose files together are the `arrays` of a checkpoint.

    Under a path with brackets, format 1 did not list Orbax's database. Under a backslash, it left the newest one
    outside the run. That one is copied in if the run can be written, so that the run can be moved.
    """
    if (arrays / "manifest.ocdbt").is_file():
        return [arrays]
    own, scratch = arrays / _DATABASE, arrays / f"{_DATABASE}.partial"
    stray = Path(str(arrays.parents[1]).replace("\\", "/"), ".partial", "arrays.orbax-checkpoint-tmp", _DATABASE)
    if not own.is_dir():
        with suppress(OSError):
            shutil.copytree(stray, scratch, dirs_exist_ok=True).rename(own)
    return [arrays, own if own.is_dir() else stray]


def checkpoint_arrays(arrays: dict[str, np.ndarray], stage: Path) -> dict[str, np.ndarray]:
    """A second stage that was not told how suddenly a rate began gets weights of zero for those four features."""
    if stage.name != "second-stage" or not (stage.parent / "run.json").is_file():
        return arrays
    fs = _stored(stage.parent)["fs"]
    narrow = 50 + 2 * (round(0.34 * fs) + round(0.41 * fs))
    first = [name for name, array in arrays.items() if name.endswith(":stem:kernel") and array.shape[1] == narrow]
    return arrays | {name: np.pad(arrays[name], [(0, 0), (0, 4), (0, 0)]) for name in first}


def data_settings(run: Path, data: DataSettings) -> DataSettings:
    """The settings with the leads and the columns spelled out that the run's release chose by its own rules."""
    stored, info = _stored(run), dataset_info(data)
    if stored["format_version"] < 3 and not (info.is_table or data.leads or windowing_named(data.cut).any_lead):
        return data.model_copy(update={"leads": tuple(stored["leads"])})
    if stored["format_version"] > 1 or data.name != "table":
        return data
    with info.opened(data) as path:
        names, is_text = headings_of(path, data)

    def first(pattern: str) -> str | None:
        return next((name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)), None)

    roles = {
        "label_column": first("labels?|class(es)?|target|y") or names[-1],
        "patient_column": first("(patient|subject)s?([ _-]?id)?|groups?") or NO_COLUMN,
        "sample_columns": ALL_COLUMNS * is_text,
    }
    with suppress(EcgjaxError):  # the headings make several series
        series = {names[i] for lead in sample_series(names, range(len(names)), path).values() for i in lead}
        if series and (others := [name for name in names if name not in {*series, *roles.values(), "column 1"}]):
            log.warning("%s took the columns %s for samples, so train it again.", run.name, listing(others))
    return data.model_copy(update=roles)


def listed_split(run: Path, dataset: Dataset, config: Config) -> Split | None:
    """The split of a run of format 1, which is drawn again unless its results list other test examples."""
    if (stored := _stored(run))["format_version"] > 1:
        return None
    listed, places = _listed(run, config.data), _places(dataset, config.data)
    tested = np.isin(places, listed.index)
    if tested.sum() < max(len(listed), 1):  # it is unfinished, or a spreadsheet has rewritten the file
        return draw_split(dataset, config, stored["fold"])
    with suppress(EcgjaxError):  # the patients, as edited since, give no split
        drawn = draw_split(dataset, config, stored["fold"])
        if set(places[drawn.test]) == set(places[tested]):
            return drawn
    return Split.of(2 * tested)


def matched_examples(
    run: Path, dataset: Dataset, data: DataSettings, targets: Sequence[Target]
) -> tuple[Dataset, Split] | None:
    """Put today's examples into the classes and the split of a format 2 run, if they have other labels or are fewer.

    None if these are not the signals that it was trained on.
    """
    stored = _stored(run)
    if stored["format_version"] != 2 or len(dataset) > stored["examples"]:
        return None
    with reading(run / "split.npz"), np.load(run / "split.npz", allow_pickle=False) as arrays:
        parts, signals = arrays["parts"], arrays["signals"]
    if not np.isin(signals, dataset.digests).all():
        return None
    listed, places, main = _listed(run, data), _places(dataset, data), targets[0]
    tested = np.isin(places, listed.index)
    if len(listed) and not tested.any():
        return None
    if main.classifies_examples and dataset.targets[0] != main and len(listed):
        dataset = _relabelled(dataset, main, listed["true"].reindex(places))
    split = Split.of(parts if len(parts) == len(dataset) else 2 * tested)
    return (in_targets(dataset, targets), split) if len(split.test) else None


def _relabelled(dataset: Dataset, target: Target, stored: pd.Series) -> Dataset:
    """The test examples get their `stored` labels, and any other that of a test example with its label of today."""
    today = label_names(dataset.labels, dataset.classes)
    names = stored.fillna(stored.groupby(today).transform("first"))
    labels = target.numbered(names.fillna(""))
    labels[names.isna()] = UNKNOWN
    every = (target, *dataset.targets[1:])
    return replace(dataset, targets=every, example_labels=dataset.example_labels | {target.name: labels})


def _stored(run: Path) -> dict[str, Any]:
    with reading(run / "run.json"):
        return json.loads((run / "run.json").read_bytes())


def _listed(run: Path, data: DataSettings) -> pd.DataFrame:
    """The test examples of a finished run, by their places."""
    if not (path := run / "predictions.csv").is_file():
        return pd.DataFrame()
    with reading(path):
        table = read_csv(path).drop_duplicates(["record", "sample"])
        return table.set_index(example_places(table["record"], table["sample"], data))


def _places(dataset: Dataset, data: DataSettings) -> np.ndarray:
    return example_places(dataset.example_records, dataset.index["sample"], data)
