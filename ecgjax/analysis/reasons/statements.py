"""The reasons for the statements of a resting ECG."""

from collections.abc import Sequence

import numpy as np

from ecgjax.analysis.perturbations.fiducials import delineated, leads_to_delineate
from ecgjax.analysis.reasons.reference import References, read_references
from ecgjax.analysis.reasons.search import Reasons, find_reasons
from ecgjax.config.reading import shipped_runs
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.statements import TWELVE_LEAD_RUN, StatementModel


def normal_references() -> References:
    """Those of the shipped run `twelve-lead`, which stand in where a run has none."""
    references = read_references(shipped_runs()[TWELVE_LEAD_RUN])
    assert references is not None
    return references


def statement_reasons(model: StatementModel, ecg: RestingEcg, codes: Sequence[str]) -> list[Reasons]:
    """Find the reasons for these statements of an ECG, which must have a lead that can be read."""
    x, run = model.signal_of(ecg), model.run
    whole, leads = range(len(x)), leads_to_delineate(x[None], TWELVE_LEADS, 12)
    (excerpt,) = delineated([x], run.manifest.fs or ecg.fs, leads, whole, [whole], None)
    references = read_references(run.path) or normal_references()
    fitted = references.fitted_to(excerpt, TWELVE_LEADS, rescale=run.manifest.spec.standardize)

    def score(signals: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([model.outputs(signal)[: len(run.classes)] for signal in signals])

    return find_reasons(excerpt, fitted, score, run.classes, codes)
