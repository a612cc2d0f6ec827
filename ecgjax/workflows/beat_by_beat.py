"""`ecgjax evaluate --raw`: the whole pipeline against reference annotations, after EC57."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.matching import CLASSES, LEARNING_SECONDS, beat_scores, beat_table, paired_symbols
from ecgjax.evaluation.overlap import Overlap, Seen, overlap_warnings, overlap_with
from ecgjax.examples.dataset import digests_of
from ecgjax.files import plain, write_csv, write_json
from ecgjax.recordings.wfdb import read_annotations, read_wfdb
from ecgjax.runs.run import Run
from ecgjax.settings import DataSettings
from ecgjax.sources import source_of
from ecgjax.sources.annotated_folder import AnnotatedFolder, beats_alone
from ecgjax.sources.beat_classes import aami_class
from ecgjax.terminal import log, progress
from ecgjax.workflows.earlier import origin, set_aside
from ecgjax.workflows.predict import Predictor


@dataclass(frozen=True, eq=False)
class Records:
    """Annotated records to score, by name, and how they stand to the run's training."""

    headers: dict[str, Path]
    data: DataSettings
    protocol: str
    overlap: Overlap


def annotated_headers(data: DataSettings) -> dict[str, Path]:
    with source_of(data).opened(data) as folder:
        return AnnotatedFolder(beats_alone, subfolders=True).headers(folder, data)


def other_records(data: DataSettings, seen: Seen) -> Records:
    """All annotated records of data that is not the run's own."""
    data = data.model_copy(update={"name": "wfdb"})
    headers = annotated_headers(data)
    patients = [data.patients.get(name, name) for name in headers]
    signals = digests_of(read_wfdb(header).signal for header in headers.values())
    overlap = overlap_with(seen, np.array(list(headers)), np.array(patients), signals)
    return Records(headers, data, "overlapping" if overlap["records"] else "external", overlap)


def score_beats(run: Run, records: Records, lead: str | None, folder: Path) -> dict[str, Any]:
    """Label each record as `predict` does, and write `ec57.json` and `ec57.csv`."""
    if run.manifest.layout.cutting.unit != "beat" or not any(map(aami_class, run.classes)):
        raise EcgjaxError(f"--raw scores beats in AAMI classes, which {run.name} does not give.")
    pairs, leads = _label_and_pair(run, records, lead)
    bxb, de_chazal = _scores(pairs, "bxb"), _scores(pairs, "aami")
    bxb["records"] = {name: {"lead": leads[name], **scores} for name, scores in bxb["records"].items()}
    result = plain(
        {
            "protocol": records.protocol,
            **origin(
                source_of(records.data).place_name(records.data),
                leads,
                digests_of(pairs.values()).tolist(),
                run.weights_digest,
            ),
            "overlap": records.overlap,
            "grouping": "bxb",
            **bxb,
            "de_chazal": de_chazal,
        }
    )
    for warning in overlap_warnings(records.overlap):
        log.warning("%s", warning)
    rows = [
        {"record": name, **scores, "de_chazal": {"S": other["S"], "V": other["V"]}}
        for (name, scores), (_, other) in zip(_rows(bxb), _rows(de_chazal), strict=True)
    ]
    set_aside(folder, "ec57.json", ["ec57.csv"], result, "ec57")
    write_csv(folder / "ec57.csv", pd.json_normalize(rows, sep="_"))
    write_json(folder / "ec57.json", result)
    return result


def _rows(scores: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The scores of each record, and then the total."""
    return [*scores["records"].items(), ("total", scores["total"])]


def _label_and_pair(run: Run, records: Records, lead: str | None) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """For each record, its `paired_symbols` and the lead that was read."""
    predictor = Predictor(run)
    pairs, leads, short = {}, {}, []
    with progress("labelling", len(records.headers)) as advance:
        for name, header in records.headers.items():
            labelling = predictor.label(header, lead, None)
            recording, leads[name] = labelling.recording, labelling.recording.leads[0]
            start = round(LEARNING_SECONDS * recording.fs)
            if len(recording.signal) <= start:  # bxb would leave nothing to score
                start = 0
                short.append(name)
            reference = read_annotations(header, run.config.data.annotator, recording.fs)
            found = labelling.beats.samples, labelling.symbols
            pairs[name] = paired_symbols(reference, *found, recording.fs, start, len(recording.signal))
            advance(1)
    if short:
        log.warning(
            "These records are too short to skip their first five minutes, and count whole: %s.", listing(short)
        )
    return pairs, leads


def _scores(pairs: dict[str, np.ndarray], grouping: str) -> dict[str, Any]:
    tables = {name: beat_table(paired, grouping) for name, paired in pairs.items()}
    total = np.sum(list(tables.values()), 0)
    records = {name: beat_scores(table) for name, table in tables.items()}
    return {"total": beat_scores(total), "records": records, "classes": CLASSES, "confusion": total}
