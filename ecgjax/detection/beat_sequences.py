"""The second stage's examples: the beats that the first stage finds in labelled records, one row of measures each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ecgjax.detection.beat_measures import beat_measures
from ecgjax.detection.beats import Detection, detect
from ecgjax.detection.calibration import Calibration, fitted
from ecgjax.detection.scanning import Network, scan
from ecgjax.errors import EcgjaxError
from ecgjax.examples.altered.excerpt import NO_BEAT, MarkedBeats, beat_marks
from ecgjax.examples.dataset import Dataset, Layout, new_index
from ecgjax.examples.joining import concatenate
from ecgjax.signals.beat_timing import windows_at
from ecgjax.signals.spans import NO_SPANS
from ecgjax.sources.positions import BEATS, RHYTHM

TARGETS = BEATS.target, RHYTHM.target
# A window of so many beats, of which the first and last quarter only give context.
WINDOW, _MARGIN = 64, 1 / 4
_RECORDS_AT_ONCE = 128
# A found beat takes the label of a mark that reaches this near to it.
_NEAR_SECONDS = 0.08


def sequence_layout(measures: int) -> Layout:
    return Layout(None, tuple(map(str, range(measures))), WINDOW, "segment", False)


def framed(rows: np.ndarray) -> np.ndarray:
    """With a row of zeros at each end. A window repeats those where it reaches past the beats."""
    return np.pad(rows, [(1, 1)] + [(0, 0)] * (rows.ndim - 1))


def opinions(detections: Sequence[Detection], second: Network) -> list[dict[str, np.ndarray]]:
    """For each lead and target, `[2, beats, classes]`: the probabilities that each of the two stages gives."""
    measures = [framed(beat_measures(found)) for found in detections if len(found.centres)]
    scans = iter(scan(measures, sequence_layout(measures[0].shape[1]), second, _MARGIN) if measures else ())
    result = []
    for found in detections:
        own = next(scans)[1:-1] if len(found.centres) else found.probabilities
        each = np.split(np.stack([found.probabilities, own]), [len(BEATS.classes)], -1)
        result.append({target.name: p for target, p in zip(TARGETS, each, strict=True)})
    return result


def calibrated(validation: Dataset, first: Network, second: Network) -> dict[str, Calibration]:
    """For each target, the calibration that suits the beats that are found in the validation records."""
    each = [
        (opinions([found], second)[0], _labels(record, found))
        for record, found in _detected(each_record(validation), first)
    ]
    return {
        name: fitted(np.concatenate([p[name] for p, _ in each], 1), np.concatenate([true[name] for _, true in each]))
        for name in (target.name for target in TARGETS)
    }


def each_record(dataset: Dataset) -> Iterator[Dataset]:
    """The records that have an example, each with only its own signal and labels."""
    for number in np.unique(dataset.index["record"]):
        within = slice(*dataset.edges[number : number + 2])
        labels = {name: along[within] for name, along in dataset.position_labels.items()}
        yield replace(dataset, signal=dataset.signal[within], position_labels=labels, **dataset.about_record(number))


def beat_sequences(records: Iterable[Dataset], network: Network) -> Dataset:
    """A data set whose time axis counts beats. A beat that should not have been found has the class `none`."""
    sequences = [_sequence(record, found) for record, found in _detected(records, network) if len(found.centres)]
    if not sequences:
        raise EcgjaxError("the first stage finds no beats for the second to learn from. Train it for more epochs.")
    return concatenate(sequences)


def with_found_beats(train: Dataset, network: Network) -> Dataset:
    """With model-labelled beats in the records that are known to be normal and that the network reads with ease.

    Their beats can then be moved like marked ones, which gives simulated rhythms thousands of patients.
    """
    labels, normal = np.array(train.position_labels[BEATS.name]), BEATS.bits("none", "N")
    numbers = [n for n in np.unique(train.index["record"]) if (labels[slice(*train.edges[n : n + 2])] == normal).all()]
    records = each_record(train.select(np.flatnonzero(np.isin(train.index["record"], numbers))))
    for number, (record, found) in zip(numbers, _detected(records, network), strict=True):
        samples = np.round(found.centres).astype(np.int64)
        if len(samples) > 8 and not len(found.blind) and found.outputs[:, :2].min() > 0.6:
            beats = MarkedBeats(samples, np.full(len(samples), BEATS.bits("N"), np.uint8))
            labels[slice(*train.edges[number : number + 2])] = beat_marks(beats, len(record.signal), found.fs)
    return replace(train, position_labels=train.position_labels | {BEATS.name: labels})


def _detected(records: Iterable[Dataset], network: Network) -> Iterator[tuple[Dataset, Detection]]:
    records = iter(records)
    while some := list(islice(records, _RECORDS_AT_ONCE)):
        leads = [record.signal[:, 0] for record in some]
        yield from zip(some, detect(leads, [NO_SPANS] * len(some), some[0].layout, network), strict=True)


def _labels(record: Dataset, found: Detection) -> dict[str, np.ndarray]:
    samples, reach = np.round(found.centres).astype(np.int64), round(_NEAR_SECONDS * found.fs)
    nearest_first = np.array(sorted(range(-reach, reach + 1), key=abs))
    around = windows_at(record.position_labels[BEATS.name], samples, nearest_first)
    beats = np.take_along_axis(around, (around != NO_BEAT).argmax(1)[:, None], 1)[:, 0]
    return {BEATS.name: beats, RHYTHM.name: record.position_labels[RHYTHM.name][samples]}


def _sequence(record: Dataset, found: Detection) -> Dataset:
    measures = framed(beat_measures(found))
    return replace(
        record,
        layout=sequence_layout(measures.shape[1]),
        signal=measures,
        edges=np.array([0, len(measures)]),
        index=new_index(_window_starts(len(measures))),
        targets=TARGETS,
        position_labels={name: framed(labels) for name, labels in _labels(record, found).items()},
    )


def _window_starts(length: int) -> np.ndarray:
    """As few windows as cover the beats, spread evenly."""
    count = max(1, round(length / WINDOW))
    return np.round((np.arange(count) + 0.5) * length / count - WINDOW / 2)
