"""A resting ECG's measurements against those of Chapman's GE machine.

The settings were chosen on the records whose number leaves 1 when divided by 4, so only the others are scored.
"""

from argparse import Namespace

import pandas as pd

import ecgjax
from benchmarks.data import chapman
from benchmarks.timing import heading, row

_WIDE_MS, _NEAR_DEGREES = 120, 15


def run(options: Namespace) -> None:
    folder, records = chapman()
    recordings = {record.name: record.recording for record in records if int(record.name[2:]) % 4 != 1}
    if (folder / "measurements.csv").is_file():
        _against_machine(recordings, pd.read_csv(folder / "measurements.csv", index_col=0))


def _against_machine(recordings: dict[str, ecgjax.Recording], machine: pd.DataFrame) -> None:
    found = {name: ecgjax.predict(recording).summary["measurements"] for name, recording in recordings.items()}
    ours = pd.DataFrame(found).T.drop(columns="leads").astype(float)
    machine = machine.reindex(ours.index)
    heading(f"{len(ours)} records", "measured", "ours less the machine's, ms", "standard deviation, ms")
    for name, column in {"qrs_ms": "QRSDuration", "qt_ms": "QTInterval", "qtc_ms": "QTCorrected"}.items():
        errors = ours[name] - machine[column]
        row(name, errors.count(), f"{errors.mean():+.1f}", f"{errors.std():.1f}")
    wide, in_af = machine["QRSDuration"] >= _WIDE_MS, machine["Rhythm"].isin(["AF", "AFIB"])
    outcomes = {
        f"QRS of {_WIDE_MS} ms or more, where the machine's is": (ours["qrs_ms"] >= _WIDE_MS)[wide],
        f"QRS of {_WIDE_MS} ms or more, where the machine's is not": (ours["qrs_ms"] >= _WIDE_MS)[~wide],
        "a PR in sinus rhythm": ours["pr_ms"].notna()[~in_af],
        "a PR in AF or flutter": ours["pr_ms"].notna()[in_af],
    }
    for name, column in {"qrs_axis": "RAxis", "t_axis": "TAxis"}.items():
        outcomes[f"{name} within {_NEAR_DEGREES} degrees"] = (
            (ours[name] - machine[column] + 180) % 360 - 180
        ).abs() <= _NEAR_DEGREES
    heading("", "records", "fraction")
    for name, hits in outcomes.items():
        row(name, f"{hits.sum()} of {len(hits)}", f"{hits.mean():.1%}")
