"""How often the first reason of `ecgjax explain` is the textbook's, in the records that `twelve-lead` rightly calls."""

import ast
from argparse import Namespace
from collections import Counter

import jax
import numpy as np
import pandas as pd

from benchmarks.data import folder_of
from benchmarks.resting import read_each
from benchmarks.timing import heading, row
from ecgjax.analysis.reasons.statements import statement_reasons
from ecgjax.io.read import read_recording
from ecgjax.models import compiled_initializer
from ecgjax.reading.scanning import window_model
from ecgjax.reading.statements import StatementModel, called_by_model, statement_model
from ecgjax.runs.stored import shipped_run

# The wave, and the groups of leads that count. Only a duration is edited in all leads at once.
TEXTBOOK = {
    "IMI": {("QRS", "shape", "inferior leads")},
    "ASMI": {("QRS", "shape", "anterior leads")},
    "ISCAL": {("T", "shape", "lateral leads")},
    "CRBBB": {("QRS", "shape", "anterior leads"), ("QRS", "duration", "all leads")},
    "1AVB": {("P", "duration", "all leads")},
}
_UNTRAINED_RECORDS, _UNTRAINED = 20, 5


def run(options: Namespace, fold: int = 10, most: int | None = None) -> None:
    folder, model = folder_of("twelve-lead"), statement_model(shipped_run("twelve-lead"))
    table = pd.read_csv(folder / "ptbxl_database.csv").query("strat_fold == @fold")
    heading("statement", "rightly called", "textbook's", "none", "median before", "after", "sham", "next commonest")
    ecgs = []
    for code, textbook in TEXTBOOK.items():
        names = table.loc[[code in ast.literal_eval(codes) for codes in table["scp_codes"]], "filename_lr"]
        each = read_each(read_recording(folder / f"{name}.hea") for name in names[:most])
        called = [one for one in each if code in called_by_model(one.statements)]
        found = [statement_reasons(model, one, [code])[0] for one in called]
        kinds = Counter(one.first and (one.first.edit.wave, one.first.edit.kind, one.first.edit.leads) for one in found)
        right, none = sum(kinds.pop(kind, 0) for kind in textbook), kinds.pop(None, 0)
        trials = [one.trials[0] for one in found if one.trials]
        medians = np.median([(trial.before, trial.after, trial.after_sham) for trial in trials], 0)
        others = "; ".join(f"{' '.join(kind)}: {count}" for kind, count in kinds.most_common(2))
        row(code, len(found), f"{right} ({right / len(found):.0%})", none, *(f"{p:.2f}" for p in medians), others)
        ecgs += [(ecg, code) for ecg in called[: _UNTRAINED_RECORDS // len(TEXTBOOK)]]

    run, given = model.run, 0
    for key in jax.random.split(jax.random.key(1), _UNTRAINED):
        variables = compiled_initializer(run.model, run.manifest.spec)(key)
        untrained = StatementModel(run, window_model(run.model, variables, run.manifest.spec, 4))
        given += sum(statement_reasons(untrained, ecg, [code])[0].first is not None for ecg, code in ecgs)
    print(f"\n{_UNTRAINED} untrained networks got {given} reasons for {_UNTRAINED * len(ecgs)} records.")
