"""The second stage's examples: the beats that the first stage finds in labelled records, one row of features each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ecgjax.augment.excerpt import NO_BEAT, AnnotatedBeats, dense_beat_labels
from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.data.joining import concatenate
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.errors import EcgjaxError
from ecgjax.reading.beats.calibration import Calibration, fitted
from ecgjax.reading.beats.features import beat_features
from ecgjax.reading.beats.first_stage import Proposals, propose_beats
from ecgjax.reading.scanning import WindowModel, scan
from ecgjax.signals.beat_timing import windows_at
from ecgjax.signals.spans import NO_SPANS

TARGETS = BEATS.target, RHYTHM.target
# A window of so many beats, of which the first and last quarter only give context.
WINDOW, _MARGIN = 64, 1 / 4
_RECORDS_AT_ONCE = 128
# A found beat takes the label of an annotation that reaches this near to it.
_NEAR_SECONDS = 0.08


def sequence_spec(features: int) -> InputSpec:
    return InputSpec(None, tuple(map(str, range(features))), WINDOW, "segment", False)


def framed(rows: np.ndarray) -> np.ndarray:
    """Add a row of zeros at each end, which a window repeats where it reaches past the beats."""
    return np.pad(rows, [(1, 1)] + [(0, 0)] * (rows.ndim - 1))


def stage_probabilities(proposals_of_each: Sequence[Proposals], second: WindowModel) -> list[dict[str, np.ndarray]]:
    """Compute both stages' probabilities for each lead and target, as `[2, beats, classes]`."""
    features = [framed(beat_features(one)) for one in proposals_of_each if len(one.centres)]
    scans = iter(scan(features, sequence_spec(features[0].shape[1]), second, _MARGIN) if features else ())
    result = []
    for proposals in proposals_of_each:
        own = next(scans)[1:-1] if len(proposals.centres) else proposals.probabilities
        each = np.split(np.stack([proposals.probabilities, own]), [len(BEATS.classes)], -1)
        result.append({target.name: p for target, p in zip(TARGETS, each, strict=True)})
    return result


def calibrated(
    validation: Dataset, first: WindowModel, second: WindowModel, earlier: dict[str, Calibration]
) -> dict[str, Calibration]:
    """Fit each target's calibration to the beats that are found in the validation records."""
    each = [
        (stage_probabilities([proposals], second)[0], _labels(record, proposals))
        for record, proposals in _proposed(each_record(validation), first)
    ]
    return {
        name: fitted(
            np.concatenate([p[name] for p, _ in each], 1),
            np.concatenate([true[name] for _, true in each]),
            earlier.get(name),
        )
        for name in (target.name for target in TARGETS)
    }


def each_record(dataset: Dataset) -> Iterator[Dataset]:
    """The records that have an example, each with only its own signal and labels."""
    for number in np.unique(dataset.index["record"]):
        within = slice(*dataset.edges[number : number + 2])
        labels = {name: along[within] for name, along in dataset.position_labels.items()}
        yield replace(dataset, signal=dataset.signal[within], position_labels=labels, **dataset.about_record(number))


def beat_sequences(records: Iterable[Dataset], network: WindowModel) -> Dataset:
    """A data set whose time axis counts beats. A beat that should not have been found has the class `none`."""
    sequences = [
        _sequence(record, proposals) for record, proposals in _proposed(records, network) if len(proposals.centres)
    ]
    if not sequences:
        raise EcgjaxError("the first stage finds no beats for the second to learn from. Train it for more epochs.")
    return concatenate(sequences)


def with_found_beats(train: Dataset, network: WindowModel) -> Dataset:
    """Add model-labelled beats to the records that are known to be normal and that the network reads with ease.

    Their beats can then be moved like annotated ones, which gives simulated rhythms thousands of patients.
    """
    labels, normal = np.array(train.position_labels[BEATS.name]), BEATS.bits("none", "N")
    numbers = [n for n in np.unique(train.index["record"]) if (labels[slice(*train.edges[n : n + 2])] == normal).all()]
    records = each_record(train.select(np.flatnonzero(np.isin(train.index["record"], numbers))))
    for number, (record, proposals) in zip(numbers, _proposed(records, network), strict=True):
        samples = np.round(proposals.centres).astype(np.int64)
        if len(samples) > 8 and not len(proposals.masked) and proposals.outputs[:, :2].min() > 0.6:
            beats = AnnotatedBeats(samples, np.full(len(samples), BEATS.bits("N"), np.uint8))
            labels[slice(*train.edges[number : number + 2])] = dense_beat_labels(
                beats, len(record.signal), proposals.fs
            )
    return replace(train, position_labels=train.position_labels | {BEATS.name: labels})


def _proposed(records: Iterable[Dataset], network: WindowModel) -> Iterator[tuple[Dataset, Proposals]]:
    records = iter(records)
    while some := list(islice(records, _RECORDS_AT_ONCE)):
        found = propose_beats([record.signal.T for record in some], [[NO_SPANS]] * len(some), some[0].spec, network)
        yield from zip(some, (one.joint for one in found), strict=True)


def _labels(record: Dataset, proposals: Proposals) -> dict[str, np.ndarray]:
    samples, reach = np.round(proposals.centres).astype(np.int64), round(_NEAR_SECONDS * proposals.fs)
    nearest_first = np.array(sorted(range(-reach, reach + 1), key=abs))
    around = windows_at(record.position_labels[BEATS.name], samples, nearest_first)
    beats = np.take_along_axis(around, (around != NO_BEAT).argmax(1)[:, None], 1)[:, 0]
    return {BEATS.name: beats, RHYTHM.name: record.position_labels[RHYTHM.name][samples]}


def _sequence(record: Dataset, proposals: Proposals) -> Dataset:
    features = framed(beat_features(proposals))
    return replace(
        record,
        spec=sequence_spec(features.shape[1]),
        signal=features,
        edges=np.array([0, len(features)]),
        index=new_index(_window_starts(len(features))),
        targets=TARGETS,
        position_labels={name: framed(labels) for name, labels in _labels(record, proposals).items()},
    )


def _window_starts(length: int) -> np.ndarray:
    """Place as few windows as cover the beats, spread evenly."""
    count = max(1, round(length / WINDOW))
    return np.round((np.arange(count) + 0.5) * length / count - WINDOW / 2)
