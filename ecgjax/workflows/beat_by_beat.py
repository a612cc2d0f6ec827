"""`ecgjax evaluate --raw`: the whole pipeline against reference annotations, after EC57."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.datasets.labels import aami_class
from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.matching import CLASSES, LEARNING_SECONDS, beat_scores, beat_table
from ecgjax.files import plain, write_csv, write_json
from ecgjax.inference.summary import aami_labels
from ecgjax.recordings.wfdb import read_annotations
from ecgjax.runs.run import Run
from ecgjax.terminal import log, progress
from ecgjax.workflows.predict import Predictor


def score_beats(run: Run, headers: dict[str, Path], protocol: str, lead: str | None, folder: Path) -> dict[str, Any]:
    """Label each record as `predict` does, and write `ec57.json` and `ec57.csv`."""
    if run.manifest.cut == "segment" or not any(map(aami_class, run.classes)):
        raise EcgjaxError(f"--raw scores beats in AAMI classes, which {run.name} does not give.")
    if protocol == "beat":
        log.warning("The run was split by beat, so it was trained on most of the beats that are scored here.")
    predictor = Predictor(run)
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
