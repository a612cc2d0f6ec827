"""The reasons for the statements of a resting ECG."""

from collections.abc import Sequence

import numpy as np

from ecgjax.analysis.reasons.reference import References, read_references
from ecgjax.analysis.reasons.search import Reasons, find_reasons
from ecgjax.config.reading import shipped_runs
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.fiducials import with_measured_bounds
from ecgjax.reading.result import Reading
from ecgjax.reading.statements import TWELVE_LEAD_RUN, StatementModel, outside_long_gaps


def normal_references() -> References:
    """Load the averaged beats of the shipped run `twelve-lead`, which stand in where a run has none."""
    references = read_references(shipped_runs()[TWELVE_LEAD_RUN])
    assert references is not None
    return references


def statement_reasons(model: StatementModel, reading: Reading, codes: Sequence[str]) -> list[Reasons]:
    """Find the reasons for these statements of a resting ECG, at the beats and bounds by which it was measured."""
    ecg, run, bounds = reading.ecg, model.run, reading.measurements.bounds
    assert ecg is not None and bounds is not None
    kept, samples = outside_long_gaps(ecg), reading.beats.samples[ecg.beats_within(reading.beats)] - ecg.start
    beats = (kept.cumsum() - 1)[samples[kept[samples]]] / ecg.fs
    excerpt = with_measured_bounds(model.signal_of(ecg), run.manifest.fs or ecg.fs, beats, bounds)
    references = read_references(run.path) or normal_references()
    fitted = references.fitted_to(excerpt, TWELVE_LEADS, rescale=run.manifest.spec.standardize)

    def score(signals: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([model.outputs(signal)[: len(run.classes)] for signal in signals])

    return find_reasons(excerpt, fitted, score, run.classes, codes)
