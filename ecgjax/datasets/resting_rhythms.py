"""What the statements of a resting ECG say of its beats and its rhythm, as labels for each position.

Nobody annotated these beats. They lie where the leads agree on a complex, so their places are derived by rule.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ecgjax.datasets.dense_labels import BEAT_SECONDS, BEATS, RHYTHM, throughout
from ecgjax.datasets.labelled_record import LabelledRecord, Spans
from ecgjax.io.recording import Recording
from ecgjax.signals.beat_timing import correlations, windows_at
from ecgjax.signals.consensus import consensus_beats
from ecgjax.signals.filters import bandpass

# The column that names a record's rhythm, by which augmentation draws the rare ones more often.
RHYTHM_COLUMN = "rhythm"
# Codes are PTB-XL's. A record has the first of these rhythms that one of its statements names.
_RHYTHMS = {
    "flutter": {"AFLT"},
    "fibrillation": {"AFIB"},
    "supraventricular tachycardia": {"PSVT", "SVTAC"},
    "block": {"2AVB", "3AVB"},
    "paced": {"PACE"},
    "atrial ectopy": {"PAC", "SVARR"},
    "ventricular ectopy": {"PVC", "BIGU", "TRIGU", "PRC(S)"},
    "sinus arrhythmia": {"SARRH"},
    "sinus tachycardia": {"STACH"},
    "sinus": {"SR", "SBRAD"},
}
_SINUS = {"SR", "SBRAD", "STACH", "SARRH", "2AVB", "3AVB"}
_ANY_ECTOPY = {"BIGU", "TRIGU", "PRC(S)"}
_IRREGULAR = ("flutter", "fibrillation", "block", "atrial ectopy", "sinus arrhythmia")
# A complex is of the usual shape above the first correlation with the median one, and of another below the second.
_ALIKE, _UNLIKE, _MOST_UNLIKE = 0.9, 0.7, 0.4
# In a regular rhythm, an interval outside these fractions of the median one is an ectopic beat's, or hides a beat.
_EARLY, _LATE = 0.8, 1.6
# Among premature atrial beats, one whose interval is above this fraction of a long one is a sinus beat.
_ON_TIME, _LONG_QUANTILE = 0.92, 0.6
_QRS_SECONDS, _EDGE_SECONDS, _FEWEST_BEATS = 0.08, 0.2, 4


def rhythm_name(codes: Collection[str]) -> str:
    return next((name for name, own in _RHYTHMS.items() if own.intersection(codes)), "")


def with_resting_rhythm(record: LabelledRecord, codes: Collection[str]) -> LabelledRecord:
    """Add the labels of a resting ECG's positions, and the column that names its rhythm."""
    columns = record.columns | {RHYTHM_COLUMN: rhythm_name(codes)}
    return replace(record, positions=resting_positions(record.recording, codes), columns=columns)


def resting_positions(recording: Recording, codes: Collection[str]) -> dict[str, list[Spans]]:
    name = rhythm_name(codes)
    in_af = name in ("flutter", "fibrillation")
    rhythms = ("AF",) if in_af else ("other",) if {*_SINUS, "PSVT", "PAC"}.intersection(codes) else ("other", "AF")
    may_be_early = name in ("", "supraventricular tachycardia") or {"PAC", "SVARR", *_ANY_ECTOPY}.intersection(codes)
    narrow = ("N",) if in_af or not may_be_early else ("S",) if "PSVT" in codes else ("N", "S")
    has_wide = bool({"PVC", *_ANY_ECTOPY}.intersection(codes))
    has_atrial = name == "atrial ectopy" and "PAC" in codes
    beats = _beat_spans(recording, narrow, has_wide, has_atrial, name in _IRREGULAR)
    return {
        BEATS.name: beats or [throughout(recording, "none", *narrow, *("V",) * has_wide)],
        RHYTHM.name: [throughout(recording, *rhythms)],
    }


def _beat_spans(
    recording: Recording, narrow: tuple[str, ...], has_wide: bool, has_atrial: bool, irregular: bool
) -> list[Spans]:
    """Empty if the complexes leave doubt. The usual ones have one of the classes `narrow`."""
    fs, length, edge = recording.fs, len(recording.signal), _EDGE_SECONDS * recording.fs
    if np.isnan(recording.signal).any():
        return []
    beats = consensus_beats(recording.signal, fs)
    beats = beats[(beats >= edge) & (beats < length - edge)]
    if len(beats) < _FEWEST_BEATS:
        return []
    likeness, rr = _likeness(recording, beats), np.diff(beats) / np.median(np.diff(beats))
    early, usual = np.append(False, rr < _EARLY) & (not irregular), likeness > _ALIKE
    wide = has_wide & ((likeness < _UNLIKE) | (early & ~usual & ("S" not in narrow)))
    if not (usual | wide).all() or wide.mean() > _MOST_UNLIKE:
        return []
    if not irregular and (rr > _LATE).any():
        return []
    by_classes = [(usual, narrow), (early & usual, ("N", "S", "V"))]
    if has_atrial:
        rr /= np.quantile(rr, _LONG_QUANTILE)
        before_a_pause = np.pad((rr[:-1] < _EARLY) & (rr[1:] > _ON_TIME), 1)
        by_classes += [(np.append(False, rr > _ON_TIME), ("N",)), (before_a_pause, ("S",))]
    reach = BEAT_SECONDS * fs
    return [
        throughout(recording, "none"),
        Spans(np.array([0, length - edge - reach]), np.array([edge + reach, length]), BEATS.classes),
        *(Spans(beats[some] - reach, beats[some] + reach, classes) for some, classes in [*by_classes, (wide, ("V",))]),
    ]


def _likeness(recording: Recording, beats: np.ndarray) -> np.ndarray:
    """Each complex's correlation with the median one over all leads, at the best of a few small shifts."""
    fs = recording.fs
    signal = bandpass((recording.signal - recording.signal[0]).T, fs, 1, 25).T
    offsets, step = np.arange(-round(_QRS_SECONDS * fs), round(_QRS_SECONDS * fs) + 1), max(1, round(fs / 100))
    shifted = [windows_at(signal, beats + by * step, offsets).reshape(len(beats), -1) for by in (0, -1, 1, -2, 2)]
    median = np.median(shifted[0], 0)[None]
    return np.max([correlations(complexes, median) for complexes in shifted], 0)
