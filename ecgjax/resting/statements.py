"""PTB-XL's statements for resting ECGs: how probable each is, and whether it is called and can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ecgjax.config.reading import shipped_runs
from ecgjax.data.joining import concatenate
from ecgjax.data.windowing import windows_of_recording
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.detector.loading import window_model
from ecgjax.detector.scanning import WindowModel
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.resting.ecg import RestingEcg
from ecgjax.runs.stored import StoredRun, open_run
from ecgjax.signals.spans import NO_SPANS

TWELVE_LEAD_RUN = "twelve-lead"
# With fewer records than this to set its threshold and its calibration on, a statement is too rare to trust.
FEWEST_POSITIVES = 10
_BY_VOLTAGE = ("LVH", "VCLVH", "HVOLT", "LVOLT")
# The entry `statements` of a summary.
Statements = list[dict[str, Any]]


def called_codes(statements: Statements) -> list[str]:
    return [statement["code"] for statement in statements if statement["called"]]


def gives_statements(run: StoredRun) -> bool:
    """Whether a run is of the kind of `twelve-lead`."""
    spec, columns = run.manifest.spec, [find_lead(run.manifest.leads, lead) for lead in TWELVE_LEADS]
    takes_twelve = spec.optional_leads and columns == list(range(len(spec.leads))) and not spec.covariates
    return takes_twelve and spec.windowing.unit == "record" and run.classes == tuple(STATEMENTS)


@dataclass(frozen=True, eq=False)
class StatementReader:
    """A run that `gives_statements`, with its compiled network."""

    run: StoredRun
    network: WindowModel

    def __call__(self, ecgs: Sequence[RestingEcg]) -> list[Statements]:
        """All statements for each ECG, or none where no lead can be read."""
        spec = self.run.manifest.spec
        # A lead's offset is taken off first, since a lead that is missing has none.
        signals = [(np.nan_to_num(ecg.signal - ecg.signal.mean(0)), ecg.fs) for ecg in ecgs if ecg.leads]
        examples = [windows_of_recording(x, fs, spec, None, NO_SPANS) for x, fs in signals]
        rows = iter(self.network(concatenate(examples))[:, : len(STATEMENTS)] if examples else ())
        return [self._statements(ecg, next(rows)) if ecg.leads else [] for ecg in ecgs]

    def _statements(self, ecg: RestingEcg, probabilities: np.ndarray) -> Statements:
        target, leads, found = self.run.targets[0].name, ecg.leads, []
        thresholds = self.run.thresholds.get(target, np.full(len(STATEMENTS), 0.5))
        scaling = self.run.scalings.get(target)
        for i, (code, statement) in enumerate(STATEMENTS.items()):
            supported = statement.is_supported_by(leads) and (ecg.has_voltages or code not in _BY_VOLTAGE)
            found.append(
                {
                    "code": code,
                    "name": statement.name,
                    "probability": float(probabilities[i]),
                    "threshold": float(thresholds[i]),
                    "called": supported and bool(probabilities[i] >= thresholds[i]),
                    "supported": supported,
                    "rare": bool(scaling and scaling.positives[i] < FEWEST_POSITIVES),
                }
            )
        return found


def reader_of(run: StoredRun) -> StatementReader:
    return StatementReader(run, window_model(run.model, run.variables, run.manifest.spec))


@cache
def shipped_reader() -> StatementReader:
    """That of the run `twelve-lead`. It is loaded and compiled once in a process."""
    return reader_of(open_run(shipped_runs()[TWELVE_LEAD_RUN]))
