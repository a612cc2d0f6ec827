"""`ecgjax evaluate --raw`: the whole pipeline against reference annotations, after EC57."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import digests_of
from ecgjax.data.from_records import records_again
from ecgjax.datasets import dataset_info
from ecgjax.datasets.annotated_folder import AnnotatedFile, AnnotatedFolder, beats_alone
from ecgjax.datasets.beat_classes import aami_class
from ecgjax.datasets.dense_labels import rhythm_spans, throughout
from ecgjax.datasets.resting_rhythms import RHYTHM_COLUMN
from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.evaluation.overlap import Overlap, Seen, overlap_with
from ecgjax.io.files import plain, write_csv, write_json
from ecgjax.io.wfdb import read_wfdb
from ecgjax.reading.leads import labels_beats
from ecgjax.run import Run
from ecgjax.terminal import held_back, log, progress
from ecgjax.workflows.earlier import keeping_earlier, origin
from ecgjax.workflows.predictor import Predictor
from ecgjax.workflows.raw_scores import Tally


@dataclass(frozen=True, eq=False)
class Records:
    """Annotated records to score, by name, and how they stand to the run's training."""

    files: dict[str, AnnotatedFile]
    data: DataSettings
    protocol: str
    overlap: Overlap
    # The test records of the run's further data sets.
    further: dict[str, DataSettings] = field(default_factory=dict)


def annotated_files(data: DataSettings) -> dict[str, AnnotatedFile]:
    with dataset_info(data).opened(data) as folder:
        if own := dataset_info(data).annotated_files:
            return own(folder, data)
        headers = AnnotatedFolder(beats_alone, subfolders=True).headers(folder, data)
        return {name: AnnotatedFile(header, None, header, data.annotator) for name, header in headers.items()}


def other_records(data: DataSettings, seen: Seen) -> Records:
    """All annotated records of data that is not the run's own."""
    data = data.model_copy(update={"name": "wfdb"})
    files = annotated_files(data)
    patients = [data.patients.get(name, name) for name in files]
    signals = digests_of(read_wfdb(file.source).signal for file in files.values())
    overlap = overlap_with(seen, np.array(list(files)), np.array(patients), signals)
    return Records(files, data, "overlapping" if overlap.records else "external", overlap)


def score_beats(run: Run, records: Records, lead: str | None, folder: Path) -> dict[str, Any]:
    """Label each record as `predict` does, and write `ec57.json` and `ec57.csv`."""
    if not labels_beats(run) or not any(map(aami_class, run.classes)):
        raise EcgjaxError(f"{option('raw', True)} scores beats in AAMI classes, which {run.name} does not give.")
    predictor = Predictor(run)
    tally, leads = _tally_of_files(predictor, records, lead)
    bxb, de_chazal, episodes = tally.beat_scores("bxb"), tally.beat_scores("aami"), tally.episode_scores()
    bxb["records"] = {name: {"lead": leads[name], **scores} for name, scores in bxb["records"].items()}
    further = {} if lead else score_datasets([(predictor, records.further)])
    decided_by = leads, digests_of(tally.pairs.values()).tolist(), plain([episodes, further]), predictor.digests
    result = plain(
        {
            "protocol": records.protocol,
            **origin(dataset_info(records.data).place_name(records.data), *decided_by),
            **records.overlap.stored,
            "grouping": "bxb",
            **bxb,
            "de_chazal": de_chazal,
            "episodes": episodes,
            **({"sources": further} if further else {}),
        }
    )
    for warning in records.overlap.warnings:
        log.warning("%s", warning)
    rows = [
        {"record": name, **_of(bxb, name), "de_chazal": _of(de_chazal, name, "S", "V"), **_of(episodes, name)}
        for name in leads
    ]
    rows.append(
        {
            "record": "total",
            **bxb["total"],
            "de_chazal": {key: de_chazal["total"][key] for key in "SV"},
            **episodes["total"],
        }
    )
    with keeping_earlier(folder, "ec57.json", ["ec57.csv"], "ec57") as new:
        write_csv(new / "ec57.csv", pd.json_normalize(rows, sep="_"))
        write_json(new / "ec57.json", result)
    return result


def score_datasets(tests: Iterable[tuple[Predictor, dict[str, DataSettings]]]) -> dict[str, Any]:
    """Score each data set in whatever it knows of its records. Each predictor labels the records that it held out."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    for predictor, data_sets in tests:
        for name, data in data_sets.items():
            _add_records(tallies[name], predictor, data)
    return {name: tally.scores() for name, tally in tallies.items()}


def _add_records(tally: Tally, predictor: Predictor, data: DataSettings) -> None:
    with progress(f"labelling {data.name}", len(data.records)) as advance, held_back():
        for record in records_again(data):
            reading, rhythms = predictor.label(record.recording, None, None), record.positions.get("rhythm", [])
            tally.patients[record.name] = record.patient or record.name
            if record.annotations is not None:
                tally.add_episodes(record.name, reading, rhythms, record.annotations)
                if dataset_info(data).has_beats:
                    tally.add_beats(record.name, reading, record.annotations)
            elif RHYTHM_COLUMN in record.columns:
                tally.add_recording(record.name, record.columns[RHYTHM_COLUMN] or "not stated", reading, rhythms)
            elif record.labels:
                tally.add_recording(record.name, "|".join(next(iter(record.labels.values()))), reading, rhythms)
            advance(1)


def _of(scores: dict[str, Any], record: str, *keys: str) -> dict[str, Any]:
    """A record's scores, if it has any: those under `keys`, or else all."""
    return {key: value for key, value in scores["records"].get(record, {}).items() if key in keys or not keys}


def _tally_of_files(predictor: Predictor, records: Records, lead: str | None) -> tuple[Tally, dict[str, str]]:
    """Tally a folder's records, and say which lead was read in each.

    A record that marks rhythms and no beats is scored in episodes alone.
    """
    tally, leads = Tally(patients=dict(records.data.patients)), {}
    with progress("labelling", len(records.files)) as advance:
        for name, file in records.files.items():
            reading = predictor.label(file.source, lead, file.fs)
            recording, leads[name] = reading.recording, reading.recording.leads[0]
            annotations = file.annotations(recording.fs)
            # Whoever marks beats also marks where there are none to be seen, as in VF.
            unmarked = [throughout(recording, "other", "AF", "VT")] * bool(len(annotations.samples))
            tally.add_episodes(name, reading, [*unmarked, *rhythm_spans(annotations)], annotations)
            if len(annotations.samples) or not len(annotations.rhythms):
                tally.add_beats(name, reading, annotations)
            advance(1)
    if tally.short:
        log.warning(
            "These records are too short to skip their first five minutes, and count whole: %s.", listing(tally.short)
        )
    return tally, leads
