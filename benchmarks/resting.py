"""Resting ECGs through `predict`: whether the calls agree and hold elsewhere, on printouts, and with faults planted.

The settings were chosen on PTB-XL's fold 9 and on the Chapman records whose number leaves 1 when divided by 4.
"""

import ast
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from benchmarks.data import chapman, folder_of
from benchmarks.timing import heading, row
from ecgjax import Recording, read_recording
from ecgjax.config.sections import DataSettings
from ecgjax.datasets import nstdb
from ecgjax.datasets.chapman import DATASET as CHAPMAN
from ecgjax.datasets.statements import INFARCTIONS, STATEMENTS
from ecgjax.io.electrodes import WIRINGS
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.result import Reading
from ecgjax.reading.statements import called_codes
from ecgjax.workflows.predictor import Predictor

_PLANTED_RECORDS, _BATCH = 250, 16
# A statement is sure from this probability on.
_SURE = 0.8
Labelled = list[tuple[Recording, set[str]]]


def run(options: Namespace, fold: int = 10) -> None:
    folder = folder_of("twelve-lead")
    table = pd.read_csv(folder / "ptbxl_database.csv").query("strat_fold == @fold")
    ptbxl = [
        (replace(read_recording(folder / name), leads=TWELVE_LEADS), set(ast.literal_eval(codes)))
        for name, codes in zip(table["filename_lr"], table["scp_codes"], strict=True)
        if (folder / f"{name}.hea").is_file()
    ]
    other = [
        (record.recording, set(record.labels["statements"]))
        for record in chapman()[1]
        if (int(record.name[2:]) % 4 == 1) == (fold != 10)
    ]
    whole = _calls("PTB-XL", ptbxl, ("AFIB", "AFLT", "PVC", "PAC", "NORM", "IMI", "ASMI", "CLBBB", "SBRAD", "1AVB"))
    elsewhere = _calls("Chapman", other, CHAPMAN.label_sets[0].classes)
    readings = whole + elsewhere
    print(f"\n{sum(map(contradicts_itself, readings))} of {len(readings):,} results contradict themselves.")
    paced = [one for one, (_, codes) in zip(whole, ptbxl, strict=True) if "PACE" in codes]
    heading("nothing planted", "records", "any fault is named", "electrodes are named")
    for name, some in (("PTB-XL", whole), ("PTB-XL, paced", paced), ("Chapman", elsewhere)):
        row(name, f"{len(some):,}", *(f"{np.mean(list(map(test, some))):.1%}" for test in (_faults, _names_wiring)))
    _other_forms([recording for recording, _ in ptbxl[::2]], whole[::2])
    sets = {"PTB-XL": ptbxl[:: -(-len(ptbxl) // _PLANTED_RECORDS)], "Chapman": other}
    _planted({name: [recording for recording, _ in own] for name, own in sets.items()})


def read_each(recordings: Iterable[Recording]) -> list[Reading]:
    predictor, readings, rest = Predictor(None), [], iter(recordings)
    while batch := [predictor.open(one, None, None).leads for one in islice(rest, _BATCH)]:
        readings += predictor.reader.read(batch)
    return readings


def contradicts_itself(reading: Reading) -> bool:
    called, labels = set(called_codes(reading.statements)), reading.rows.labels
    in_af = any(episode.kind == "AF" for episode in reading.rhythm.episodes)
    return bool(reading.statements) and (
        bool(called & {"AFIB", "AFLT"}) != in_af
        or ("PVC" in called) != ("V" in labels)
        or ("PAC" in called and "S" not in labels)
        or ("NORM" in called and bool(called & {*INFARCTIONS, "CLBBB"}))
    )


def printed(recording: Recording, columns: int = 4, strip: str | None = "II") -> Recording:
    """Twelve leads as a printout has them, one column after another."""
    column = np.arange(len(recording.signal))[:, None] * columns // len(recording.signal)
    shown = (column == np.arange(12) * columns // 12) | np.isin(TWELVE_LEADS, [strip])
    return replace(recording, signal=np.where(shown, recording.signal, np.float32(np.nan)))


def miswired(recording: Recording, wiring: str) -> Recording:
    """Twelve leads with a fault of the electrodes, and the 5 µV of noise that even a lead between the legs has."""
    noise = np.random.default_rng(0).normal(0, 0.005, recording.signal.shape).astype(np.float32)
    return replace(recording, signal=recording.signal @ WIRINGS[wiring].matrix + noise)


def _calls(name: str, records: Labelled, codes: Iterable[str]) -> list[Reading]:
    readings, scores = read_each(recording for recording, _ in records), []
    heading(f"{name}, {len(records):,} records", "records", "F1 by the threshold alone", "F1 as called")
    for code in codes:
        truth = np.array([code in labels for _, labels in records])
        own = [next((one for one in reading.statements if one["code"] == code), None) for reading in readings]
        calls = np.array([(one["probability"] >= one["threshold"], one["called"]) if one else (0, 0) for one in own])
        scores.append(2 * (truth @ calls.astype(int)) / (truth.sum() + calls.sum(0)))
        row(STATEMENTS[code].name, truth.sum(), *(f"{score:.2f}" for score in scores[-1]))
    row("mean", "", *(f"{score:.2f}" for score in np.mean(scores, 0)))
    return readings


def _other_forms(recordings: list[Recording], whole: list[Reading]) -> None:
    forms: dict[str, Callable[[Recording], Recording]] = {
        "3 x 4, with a strip of II": printed,
        "3 x 4, without a strip": lambda one: printed(one, strip=None),
        "6 x 2, without a strip": lambda one: printed(one, 2, None),
        "counts without a unit": lambda one: replace(one, signal=one.signal / 0.00488, calibrated=False),
    }
    before = [set(called_codes(one.statements)) for one in whole]
    sure = [{s["code"] for s in one.statements if s["called"] and s["probability"] >= _SURE} for one in whole]
    heading(f"{len(whole):,} records as", f"kept, of {sum(map(len, sure)):,} sure statements", "calls that are new")
    for name, form in forms.items():
        after = [set(called_codes(one.statements)) for one in read_each(map(form, recordings))]
        kept, new = sum(map(len, map(set.intersection, sure, after))), sum(map(len, map(set.difference, after, before)))
        row(name, f"{kept / sum(map(len, sure)):.1%}", f"{new / sum(map(len, after)):.1%}")


def _faults(reading: Reading) -> bool:
    return bool(reading.ecg and reading.ecg.faults)


def _names_wiring(reading: Reading, wiring: str | None = None) -> bool:
    """Whether any fault of the electrodes is named, or just this one."""
    named = [one for one in reading.ecg.faults if one.kind in ("reversed", "inverted")] if reading.ecg else []
    return any(wiring is None or one.electrodes == tuple(WIRINGS[wiring].places) for one in named)


def _planted(sets: dict[str, list[Recording]]) -> None:
    """A fault of one lead goes to each lead in turn. It counts as found if that lead is named with the right kind."""
    heading("planted: named; rightly", *(f"{name}, {len(own)} records" for name, own in sets.items()))
    for wiring in ("RA-LA", "RA-LL", "LA-LL", "RA-LA-LL", "RA-RL", "LA-RL", "inverted", "V1-V2", "V1-V3", "V4-V5"):
        each = [read_each(miswired(one, wiring) for one in own) for own in sets.values()]
        rates = ([np.mean([_names_wiring(one, name) for one in own]) for name in (None, wiring)] for own in each)
        row(wiring, *(f"{named:.1%}; {right:.1%}" for named, right in rates))

    rng = np.random.default_rng(0)
    motion = {fs: nstdb.noises(DataSettings(name="nstdb"), fs, "test")["em"][0] for fs in (100, 500)}

    def moving(x: np.ndarray, fs: float) -> np.ndarray:
        noise = motion[fs][(start := rng.integers(len(motion[fs]) - len(x))) : start + len(x)]
        return x + 0.5 * noise / noise.std()

    def spoilt(recording: Recording, lead: int, spoil: Callable[[np.ndarray, float], np.ndarray]) -> Recording:
        signal = recording.signal.copy()
        signal[:, lead] = spoil(signal[:, lead], recording.fs)
        return replace(recording, signal=signal)

    of_one_lead: dict[str, tuple[str, Callable[[np.ndarray, float], np.ndarray]]] = {
        "flat, with 5 µV of noise": ("flat", lambda x, _: rng.normal(0, 0.005, len(x))),
        "white noise of 0.3 mV": ("noisy", lambda x, _: x + rng.normal(0, 0.3, len(x))),
        "electrode motion of 0.5 mV": ("noisy", moving),
        **{f"{gain:g} times the size": ("scale", lambda x, _, gain=gain: gain * x) for gain in (1000, 10, 2, 0.1)},
    }
    for name, (kind, spoil) in of_one_lead.items():
        each = [read_each(spoilt(one, i % 12, spoil) for i, one in enumerate(own)) for own in sets.values()]
        found = ([one.ecg.left_out.get(TWELVE_LEADS[i % 12]) == kind for i, one in enumerate(own)] for own in each)
        row(name, *(f"{np.mean(own):.1%}" for own in found))
