"""PTB-XL's statements for resting ECGs: how probable each is, and whether it is called and can be trusted."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ecgjax.config.reading import shipped_runs
from ecgjax.data.windowing import windows_of_recording
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.scanning import WindowModel, window_model
from ecgjax.runs.stored import StoredRun, open_run
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS

TWELVE_LEAD_RUN = "twelve-lead"
# With fewer records than this to set its threshold and its calibration on, a statement is too rare to trust.
FEWEST_POSITIVES = 10
# Those of ten seconds. An ECG is a batch of its own, so that not even a last digit depends on the other files.
_WINDOWS = 4
_BY_VOLTAGE = ("LVH", "VCLVH", "HVOLT", "LVOLT")
# The entry `statements` of a summary.
Statements = list[dict[str, Any]]


def called_codes(statements: Statements) -> list[str]:
    return [statement["code"] for statement in statements if statement["called"]]


def speak_for_af(statements: Statements) -> bool:
    """Whether atrial fibrillation or flutter is more likely than not."""
    return sum(one["probability"] for one in statements if one["code"] in ("AFIB", "AFLT")) > 0.5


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

    def __call__(self, ecg: RestingEcg) -> Statements:
        """All statements, or none where no lead can be read."""
        if not ecg.leads:
            return []
        probabilities = self.probabilities(self.signal_of(ecg))
        target, leads, found = self.run.targets[0].name, ecg.leads, []
        thresholds = self.run.thresholds.get(target, np.full(len(STATEMENTS), 0.5))
        for i, (code, statement) in enumerate(STATEMENTS.items()):
            supported = statement.is_supported_by(leads) and (ecg.has_voltages or code not in _BY_VOLTAGE)
            supported &= bool(np.isfinite(thresholds[i]))
            found.append(
                {
                    "code": code,
                    "name": statement.name,
                    "probability": float(probabilities[i]),
                    "threshold": float(thresholds[i]),
                    "called": supported and bool(probabilities[i] >= thresholds[i]),
                    "supported": supported,
                    "rare": self.is_rare(code),
                }
            )
        return found

    def is_rare(self, code: str) -> bool:
        """Whether too few validation records had a statement for its threshold and calibration to be trusted."""
        scaling = self.run.scalings.get(self.run.targets[0].name)
        return bool(scaling and scaling.positives[self.run.classes.index(code)] < FEWEST_POSITIVES)

    def signal_of(self, ecg: RestingEcg) -> np.ndarray:
        """`[time, 12]` at the run's rate. Each lead loses its offset first, since one that is missing has none."""
        return resample(np.nan_to_num(ecg.signal - ecg.signal.mean(0)), ecg.fs, self.run.manifest.fs or ecg.fs)

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        spec = self.run.manifest.spec
        return self.network(windows_of_recording(signal, spec.fs or 1, spec, None, NO_SPANS))[0]


@lru_cache(maxsize=2)
def reader_of(run: StoredRun) -> StatementReader:
    """It is kept, since a script may pass the same run to `predict` for each of many recordings."""
    return StatementReader(run, window_model(run.model, run.variables, run.manifest.spec, _WINDOWS))


@cache
def shipped_reader() -> StatementReader:
    """That of the run `twelve-lead`. It is loaded and compiled once in a process."""
    return reader_of(open_run(shipped_runs()[TWELVE_LEAD_RUN]))
