"""The detector on rhythms that tend to fool it, on bedside alarms, and on signals that are no ECG."""

from argparse import Namespace
from collections import defaultdict
from itertools import islice

import numpy as np

from benchmarks.built_rhythms import RHYTHMS, built, patients
from benchmarks.data import folder_of
from benchmarks.timing import heading, row
from ecgjax.config.sections import DataSettings
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.challenge_2015 import ALARM_SECONDS, alarm_headers, alarm_of
from ecgjax.datasets.record_names import matching
from ecgjax.evaluation.matching import match
from ecgjax.io.leads import is_other
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import read_wfdb
from ecgjax.signals.spans import lengths
from ecgjax.workflows.predictor import Predictor

# Every second LUDB patient from the first served to develop the detector. These are the others.
_PATIENTS = slice(1, 41, 2)
# An alarm counts as called if one of these episodes lies in the seconds before it.
_EPISODES, _ALARM_WINDOW = {"VT": ("VT", "VF"), "asystole": ("pause",), "VF": ("VF",)}, 14


def run(options: Namespace) -> None:
    predictor = Predictor(options.model)
    _built(predictor)
    _alarms(predictor, each_dataset(predictor.run.config.data)["challenge-2015"])


def _built(predictor: Predictor) -> None:
    some = list(islice(patients(folder_of("waves")), _PATIENTS.start, _PATIENTS.stop, _PATIENTS.step))
    heading("simulated rhythm", "beats", "missed", "invented", "in a wrong class", "patients with over 2% wrong")
    for name in RHYTHMS:
        counts = []
        for seed, waves in enumerate(some):
            recording, times, classes = built(name, waves, seed)
            found = predictor.label(recording, None, None).rows
            partners = match(times * recording.fs, found.samples, 0.15 * recording.fs)
            labels, true = found.labels[partners[partners >= 0]], classes[partners >= 0]
            wrong = ((labels != true) & (labels != "Q")).sum()
            counts.append((len(times), len(times) - len(true), len(found.samples) - len(true), wrong))
        beats, *errors = np.array(counts).T
        poor = f"{(sum(errors) > 0.02 * beats).sum()} of {len(some)}"
        row(name, f"{beats.sum():,}", *(f"{one.sum() / beats.sum():.1%}" for one in errors), poor)


def _alarms(predictor: Predictor, data: DataSettings) -> None:
    """The alarms that the run was not trained on, and their channels that are no ECG."""
    with dataset_info(data).opened(data) as folder:
        headers = alarm_headers(folder)
    called, others = defaultdict(list), defaultdict(list)
    for split, wanted in (("test", data.test_records), ("validation", data.validation_records)):
        for name in matching(wanted, headers)[0]:
            alarm, recording = alarm_of(headers[name]), read_wfdb(headers[name])
            if kinds := _EPISODES.get(alarm.split()[1]):
                found = predictor.label(recording, None, None).rhythm.episodes
                near = (
                    one for one in found if one.end_s > ALARM_SECONDS - _ALARM_WINDOW and one.start_s < ALARM_SECONDS
                )
                called[alarm, split].append(any(one.kind in kinds for one in near))
            for lead, x in zip(recording.leads, recording.signal.T, strict=True):
                if split == "test" and is_other(lead):
                    read = predictor.label(Recording(x[:, None], recording.fs, ("II",)), None, None)
                    unreadable = lengths(read.beats.unreadable.spans).sum() / len(x)
                    others[lead].append((unreadable, bool(read.rhythm.episodes)))
    heading("alarm", "called, of the test records", "of the validation records")
    for alarm in sorted({alarm for alarm, _ in called}, key=lambda alarm: alarm.split()[::-1]):
        row(alarm, *(f"{sum(called[alarm, split])} of {len(called[alarm, split])}" for split in ("test", "validation")))
    heading("a channel that is given as lead II", "records", "time unreadable", "with any episode")
    for lead, rows in sorted(others.items()):
        unreadable, with_episode = np.transpose(rows)
        row(lead, len(rows), f"{unreadable.mean():.1%}", int(with_episode.sum()))
