"""What `adapt` gains at another hospital: `twelve-lead` on the Chapman records, each held out once."""

import logging
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import ecgjax
from benchmarks.data import chapman
from benchmarks.timing import heading, row
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.evaluation.metrics import before_and_after
from ecgjax.formatting import with_range

# By SNOMED CT code, the eleven commonest diagnoses of the first thousand records that are statements of PTB-XL too.
_STATEMENTS = {"426177001": "SBRAD", "164934002": "TAB_", "164889003": "AFIB", "426783006": "SR", "427084000": "STACH"}
_STATEMENTS |= {"55827005": "VCLVH", "428750005": "NST_", "164890007": "AFLT", "429622005": "STD_"}
_STATEMENTS |= {"270492004": "1AVB", "284470004": "PAC"}
_FOLDS, _FEWER_LABELS = 5, 100


def run(options: Namespace) -> None:
    logging.getLogger("ecgjax").setLevel(logging.ERROR)
    (folder, records), base = chapman(), ecgjax.load_run(options.model or "twelve-lead")
    headers, codes = {path.stem: path for path in headers_in(folder).values()}, list(_STATEMENTS.values())
    truth = np.array([[code in record.columns["snomed"].split("|") for code in _STATEMENTS] for record in records], int)
    table = pd.DataFrame(truth, columns=codes).assign(file=[headers[record.name] for record in records])
    x, fs = np.stack([record.recording.signal for record in records]), records[0].recording.fs
    folds = np.random.default_rng(0).permutation(len(records)) % _FOLDS

    def outputs(model: ecgjax.Run, rows: np.ndarray) -> np.ndarray:
        """`[rows, 3, codes]`: the probabilities, the network's calls, and the calls of `predict`."""
        columns = list(map(model.classes.index, codes))
        p = model.probabilities(x[rows], fs)[:, columns]
        said = [ecgjax.predict(records[i].recording, run=model).summary["label"].split("|") for i in rows]
        return np.stack([p, p >= model.thresholds["statements"][columns], [np.isin(codes, one) for one in said]], 1)

    before, results = outputs(base, np.arange(len(records))), {}
    heading("labelled records", "seconds", "calls", "mean F1 before", "after", "change")
    for count in (_FEWER_LABELS, None):
        after, seconds = np.zeros_like(before), []
        for fold in range(_FOLDS):
            labelled, held_out = table[folds != fold], np.flatnonzero(folds == fold)
            labelled = labelled.sample(min(count, len(labelled)), random_state=fold) if count else labelled
            with tempfile.TemporaryDirectory() as scratch:
                labelled.to_csv(Path(scratch, "labels.csv"), index=False)
                started = time.perf_counter()
                adapted = ecgjax.adapt(base, data=scratch, out=Path(scratch, "run"))
                seconds.append(time.perf_counter() - started)
                after[held_out] = outputs(adapted, held_out)
        for kind, name in enumerate(("the network's", "of `predict`"), 1):
            p, calls = ([side[:, i] for side in (before, after)] for i in (0, kind))
            results[name] = before_and_after(truth, p, calls, np.arange(len(truth)), codes, np.ones(len(codes), bool))
            row(len(labelled), f"{max(seconds):.0f}", name, *map(_cell, results[name]["macro_f1"].values()))
    heading("statement", "records", *(f"F1 {side}, {name}" for name in results for side in ("before", "after")))
    for code, count in zip(codes, truth.sum(0), strict=True):
        each = (scores["per_class"][code][side] for scores in results.values() for side in ("before", "after"))
        row(code, count, *(f"{one['f1']['value']:.2f}" for one in each))


def _cell(score: dict) -> str:
    return with_range(score["value"], score["interval"], ".2f")
