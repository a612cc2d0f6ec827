"""What `predict` says of a database that it has never met: lead II of PTB-XL's resting ECGs, folds 9 and 10."""

import ast
from argparse import Namespace

import pandas as pd

from benchmarks.data import folder_of
from benchmarks.timing import heading, row
from ecgjax.workflows.predictor import Predictor
from ecgjax.workflows.raw_scores import Tally

# A record belongs to the first group of which it has a statement.
_GROUPS = {
    "AF or flutter": {"AFIB", "AFLT"},
    "ventricular premature beats": {"PVC"},
    "atrial premature beats": {"PAC"},
    "paced": {"PACE"},
    "sinus arrhythmia": {"SARRH"},
    "other sinus rhythm": {"SR", "STACH", "SBRAD"},
}
_FOUND = ("S", "V", "V run", "AF")


def run(options: Namespace) -> None:
    predictor, tally = Predictor(options.model), Tally()
    folder = folder_of("resnet-ptbxl")
    table = pd.read_csv(folder / "ptbxl_database.csv").query("strat_fold >= 9")
    for name, codes in zip(table["filename_lr"], table["scp_codes"], strict=True):
        group = next((group for group, own in _GROUPS.items() if own & set(ast.literal_eval(codes))), None)
        if group and (folder / f"{name}.hea").is_file():
            tally.add_recording(group, predictor.label(folder / name, "II", None), [])
    heading("the cardiologists' statement", "records", *(f"with {name}" for name in _FOUND), "time unreadable")
    for group, scores in tally.recording_scores()["labels"].items():
        shares = (*(scores["with"][name] for name in _FOUND), scores["unreadable"])
        row(group, scores["recordings"], *(f"{share:.1%}" for share in shares))
