"""A resting ECG's measurements against those of Chapman's GE machine, and how many planted faults of leads are found.

The settings were chosen on the records whose number leaves 1 when divided by 4, so only the others are scored.
"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import ecgjax
from benchmarks.data import chapman, folder_of
from benchmarks.timing import heading, row
from ecgjax.config.sections import DataSettings
from ecgjax.datasets import nstdb
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.resting import resting_ecg

_WIDE_MS, _NEAR_DEGREES, _PTBXL_RECORDS = 120, 15, 500


def run(options: Namespace) -> None:
    folder, records = chapman()
    recordings = {record.name: record.recording for record in records if int(record.name[2:]) % 4 != 1}
    if (folder / "measurements.csv").is_file():
        _against_machine(recordings, pd.read_csv(folder / "measurements.csv", index_col=0))
    ptbxl = folder_of("twelve-lead")
    names = pd.read_csv(ptbxl / "ptbxl_database.csv").query("strat_fold == 10")["filename_lr"]
    present = [ptbxl / name for name in names if (ptbxl / f"{name}.hea").is_file()][:_PTBXL_RECORDS]
    _planted_faults({"Chapman": list(recordings.values()), "PTB-XL": list(map(ecgjax.read_recording, present))})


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


def reversed_arms(signal: np.ndarray) -> np.ndarray:
    """`[time, 12]` as it would have been with the two arms' electrodes exchanged."""
    return signal[:, [0, 2, 1, 4, 3, *range(5, 12)]] * np.float32([-1, *[1] * 11])


def _planted_faults(sets: dict[str, list[ecgjax.Recording]]) -> None:
    """A fault of one lead goes to each lead in turn. It counts as found if that lead is named with the right kind."""
    rng = np.random.default_rng(0)
    motion = {fs: nstdb.noises(DataSettings(name="nstdb"), fs, "test")["em"][0] for fs in (100, 500)}

    def moving(x: np.ndarray, fs: float) -> np.ndarray:
        noise = motion[fs][(start := rng.integers(len(motion[fs]) - len(x))) : start + len(x)]
        return x + 0.5 * noise / noise.std()

    of_one_lead: dict[str, tuple[str, Callable[[np.ndarray, float], np.ndarray]]] = {
        "flat, with 5 µV of noise": ("flat", lambda x, _: rng.normal(0, 0.005, len(x))),
        "white noise of 0.3 mV": ("noisy", lambda x, _: x + rng.normal(0, 0.3, len(x))),
        "electrode motion of 0.5 mV": ("noisy", moving),
        **{f"{gain:g} times the size": ("scale", lambda x, _, gain=gain: gain * x) for gain in (1000, 10, 2, 0.1)},
    }

    def faults(recording: ecgjax.Recording, leads: int = 12) -> dict[str, str]:
        ecg = resting_ecg(replace(recording, signal=recording.signal[:, :leads], leads=TWELVE_LEADS[:leads]))
        assert ecg is not None
        return {lead: fault.kind for fault in ecg.faults for lead in fault.leads}

    def is_found(recording: ecgjax.Recording, lead: int, kind: str, spoil: Callable[..., np.ndarray]) -> bool:
        signal = recording.signal.copy()
        signal[:, lead] = spoil(signal[:, lead], recording.fs)
        return faults(replace(recording, signal=signal)).get(TWELVE_LEADS[lead]) == kind

    def rates(name: str, test: Callable[[int, ecgjax.Recording], bool]) -> None:
        row(name, *(f"{np.mean([test(*pair) for pair in enumerate(own)]):.1%}" for own in sets.values()))

    heading("planted", *(f"{name}, {len(own)} records" for name, own in sets.items()))
    rates("nothing: any fault is named", lambda _, one: bool(faults(one)))
    for leads, among in ((12, ""), (6, ", from the limb leads")):
        rates(f"nothing: reversed arms are named{among}", lambda _, one, n=leads: faults(one, n).get("I") == "reversed")
        rates(
            f"reversed arms{among}",
            lambda _, one, n=leads: faults(replace(one, signal=reversed_arms(one.signal)), n).get("I") == "reversed",
        )
    for name, fault in of_one_lead.items():
        rates(name, lambda number, one, fault=fault: is_found(one, number % 12, *fault))
