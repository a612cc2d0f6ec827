"""`ecgjax.delineate` against the cardiologists' marks in LUDB, and on MIT-BIH's ectopic beats and AF."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd

import ecgjax
from benchmarks.timing import heading, row
from ecgjax.config.sections import DataSettings
from ecgjax.data.from_records import records_again
from ecgjax.datasets import each_dataset
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.evaluation.episodes import rhythm_truth
from ecgjax.evaluation.matching import match
from ecgjax.io.recording import Recording
from ecgjax.reading.waves import BOUNDS
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import overlaps

_TOLERANCE_SECONDS, _WINDOW_SECONDS, _MITDB_SECONDS = 0.15, 1.4, 600
_OTHER_LEADS = ("I", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# For each kind of bound: the seconds of the marked ones, and of those that were found.
Pairs = dict[str, tuple[np.ndarray, np.ndarray]]


def run(options: Namespace) -> None:
    ludb = ecgjax.load_run("waves").config.data
    mitdb = each_dataset(ecgjax.load_run("raw-signal").config.data)["mitdb"]
    report(*(data.model_copy(update={"records": data.test_records, "sources": {}}) for data in (ludb, mitdb)))


def report(ludb: DataSettings, mitdb: DataSettings) -> None:
    print("\nFound within 150 ms, in % / precision, in % / mean and standard deviation of the error, in ms.")
    heading("LUDB", *BOUNDS)
    row("lead II", *_scores(_whole(ludb, ("II",))))
    row("lead II, at 100 Hz", *_scores(_whole(ludb, ("II",), 100)))
    row("lead II, windows of 1.4 s", *_scores(_windows(ludb)))
    row("the other 11 leads", *_scores(_whole(ludb, _OTHER_LEADS)))
    beats = pd.concat(map(_beats_of, _records(mitdb)))
    heading("MIT-BIH", "beats", "with P", "with QRS", "with T", "median QRS, ms")
    for kind, own in beats.groupby("kind"):
        shares = (f"{own[name].notna().mean():.1%}" for name in ("p_onset", "qrs_onset", "t_offset"))
        row(kind, f"{len(own):,}", *shares, f"{1000 / 360 * (own['qrs_offset'] - own['qrs_onset']).median():.0f}")


def _records(data: DataSettings) -> list[LabelledRecord]:
    return list(records_again(data))


def _marked(data: DataSettings, lead: str) -> Iterator[tuple[np.ndarray, float, dict[str, np.ndarray]]]:
    """Each record's signal, its rate, and the seconds of each kind of bound."""
    for record in _records(data.model_copy(update={"leads": (lead,)})):
        recording, waves = record.recording, record.positions["waves"][-3:]
        x = recording.signal[:, [name.lower() for name in recording.leads].index(lead.lower())]
        annotations = [bound / recording.fs for starts, stops, _ in waves for bound in (starts, stops - 1)]
        yield x, recording.fs, dict(zip(BOUNDS, annotations, strict=True))


def _found(x: np.ndarray, fs: float) -> pd.DataFrame:
    return ecgjax.delineate(Recording(x[:, None], fs, ("II",))) / fs


def _pairs(annotations: dict[str, np.ndarray], found: pd.DataFrame) -> Pairs:
    return {name: (annotations[name], found[name].dropna().to_numpy()) for name in BOUNDS}


def _whole(data: DataSettings, leads: tuple[str, ...], rate: float | None = None) -> Iterator[Pairs]:
    """LUDB's marks run from a complex to a complex. What is found beyond those does not count."""
    for lead in leads:
        for x, fs, annotations in _marked(data, lead):
            found, every = _found(resample(x, fs, rate or fs), rate or fs), np.concatenate(list(annotations.values()))
            for onset, offset in zip(BOUNDS[::2], BOUNDS[1::2], strict=True):
                middles = found[[onset, offset]].mean(axis=1)
                found.loc[~middles.between(every.min(), every.max()), [onset, offset]] = np.nan
            yield _pairs(annotations, found)


def _windows(data: DataSettings) -> Iterator[Pairs]:
    """Centred on each marked complex but the first and the last. Only the waves of that beat count."""
    for x, fs, annotations in _marked(data, "II"):
        middles = (annotations["qrs_onset"] + annotations["qrs_offset"]) / 2
        for before, middle, after in np.lib.stride_tricks.sliding_window_view(middles, 3):
            first = max(0, round((middle - _WINDOW_SECONDS / 2) * fs))
            found = _found(x[first : first + round(_WINDOW_SECONDS * fs)], fs) + first / fs
            reach = {"p": (before, middle), "qrs": (middle - 0.15, middle + 0.15), "t": (middle, after)}
            own = {name: at[np.digitize(at, reach[name.split("_")[0]]) == 1] for name, at in annotations.items()}
            yield _pairs(own, found[(found["sample"] - middle).abs() < _TOLERANCE_SECONDS])


def _scores(each: Iterator[Pairs]) -> list[str]:
    pairs, cells = list(each), []
    for name in BOUNDS:
        errors, marked, found = [], 0, 0
        for true, ours in (one[name] for one in pairs):
            partners = match(true, ours, _TOLERANCE_SECONDS)
            errors += list(1000 * (ours[partners[partners >= 0]] - true[partners >= 0]))
            marked, found = marked + len(true), found + len(ours)
        shares = f"{100 * len(errors) / marked:.1f} / {100 * len(errors) / found:.1f}"
        cells.append(f"{shares} / {np.mean(errors):+.0f} ± {np.std(errors):.1f}")
    return cells


def _beats_of(record: LabelledRecord) -> pd.DataFrame:
    """The first ten minutes, with a row for each marked beat of the kinds that are reported."""
    recording, annotations = record.recording, record.annotations
    assert annotations is not None
    size = round(_MITDB_SECONDS * recording.fs)
    table = ecgjax.delineate(Recording(recording.signal[:size, :1], recording.fs, ("II",)))
    beats, symbols = annotations.samples[annotations.samples < size], annotations.symbols[annotations.samples < size]
    in_af = overlaps(beats, beats + 1, rhythm_truth(record.positions["rhythm"], "AF", size).present)
    kinds = {"V": symbols == "V", "N in AF": in_af, "N": symbols == "N", "A": symbols == "A"}
    kinds["bundle branch block"] = np.isin(symbols, ("L", "R"))
    rows = table.reindex(match(beats, table["sample"].to_numpy(), _TOLERANCE_SECONDS * recording.fs))
    return rows.assign(kind=np.select(list(kinds.values()), list(kinds), "")).query("kind != ''")
