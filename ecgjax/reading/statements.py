"""PTB-XL's statements for a resting ECG: the model's probabilities, and the calls that agree with the rest."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecgjax.data.windowing import windows_of_recording
from ecgjax.datasets.statements import INFARCTIONS, RHYTHMS, STATEMENTS, statement_named
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import are_in
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.rhythm import FAST_RATE, Rhythm
from ecgjax.reading.scanning import WindowModel, window_model
from ecgjax.runs.stored import StoredRun
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS, lengths, spans

TWELVE_LEAD_RUN = "twelve-lead"
# With fewer records than this to set its threshold and its calibration on, a statement is too rare to trust.
FEWEST_POSITIVES = 10
# The windows of ten seconds. An ECG is a batch of its own, so that not even a last digit depends on the other files.
_WINDOWS = 4
# A longer gap in all leads is cut out, since the line across it would look like a pause.
_BRIDGED_SECONDS = 0.25
_BY_VOLTAGE = ("LVH", "VCLVH", "HVOLT", "LVOLT")
# An ECG of unknown scale is brought to the usual size, and is also read at these multiples of that.
_OTHER_GAINS = (0.6, 1.6)
_SINUS = ("SR", "SBRAD", "STACH", "SARRH")
# The textbook's limits, in bpm and ms.
_SLOW_RATE, _LONGEST_PR = 60, 200
# In AF, flutter is called where its log odds against fibrillation, less this many times the logarithm of the usual
# change from one interval to the next, pass the limit. Flutter conducts in ratios, so its intervals repeat.
_UNREST_WEIGHT, _FLUTTER_LIMIT = 1.5, 0.6
# The entry `statements` of a summary.
Statements = list[dict[str, Any]]


class Estimate(NamedTuple):
    """Each statement's probability by the model alone, and whether the leads and the scale can support it."""

    probabilities: dict[str, float]
    supported: dict[str, bool]


def called_codes(statements: Statements) -> list[str]:
    return [statement["code"] for statement in statements if statement["called"]]


def called_by_model(statements: Statements) -> list[str]:
    """The codes of the calls that are the model's own, and so have a reason in it."""
    return called_codes([statement for statement in statements if statement["source"] == "model"])


def outside_long_gaps(ecg: RestingEcg) -> np.ndarray:
    """Mark the samples of an ECG that the model of statements is given. It skips the long gaps in all leads."""
    gaps, kept = spans(np.logical_not(ecg.live.any(1))), np.ones(len(ecg.signal), bool)
    for start, stop in gaps[lengths(gaps) > _BRIDGED_SECONDS * ecg.fs]:
        kept[start:stop] = False
    return kept


def gives_statements(run: StoredRun) -> bool:
    """Whether a run is of the kind of `twelve-lead`. Further classes may have been added to it."""
    spec, columns = run.manifest.spec, [find_lead(run.manifest.leads, lead) for lead in TWELVE_LEADS]
    takes_twelve = spec.optional_leads and columns == list(range(len(spec.leads))) and not spec.covariates
    return takes_twelve and spec.windowing.unit == "record" and run.classes[: len(STATEMENTS)] == tuple(STATEMENTS)


@dataclass(frozen=True, eq=False)
class StatementModel:
    """A run that `gives_statements`, with its compiled network."""

    run: StoredRun
    network: WindowModel

    @property
    def thresholds(self) -> np.ndarray:
        return self.run.thresholds.get(self.run.targets[0].name, np.full(len(self.run.classes), 0.5))

    def is_rare(self, code: str) -> bool:
        """Whether too few validation records had a statement for its threshold and calibration to be trusted."""
        scaling = self.run.scalings.get(self.run.targets[0].name)
        return bool(scaling and scaling.positives[self.run.classes.index(code)] < FEWEST_POSITIVES)

    def signal_of(self, ecg: RestingEcg) -> np.ndarray:
        """The model's `[time, 12]`. Each lead loses its offset, since a lead that is missing has none."""
        kept = ecg.signal.compress(outside_long_gaps(ecg), 0)
        x = resample(np.nan_to_num(kept, copy=False), ecg.fs, self.run.manifest.fs or ecg.fs)
        return x - x.mean(0)

    def outputs(self, signal: np.ndarray) -> np.ndarray:
        """The probabilities of all the model's targets, side by side. Those of the statements come first."""
        spec = self.run.manifest.spec
        return self.network(windows_of_recording(signal, spec.fs or 1, spec, None, NO_SPANS))[0]

    def estimate(self, ecg: RestingEcg, outputs: np.ndarray | None = None) -> Estimate:
        """Estimate the statements, from the ECG's `outputs` if they are at hand.

        Without a known scale, a statement is supported only if its call is the same at each likely scale.
        """
        p = (self.outputs(self.signal_of(ecg)) if outputs is None else outputs)[: len(self.run.classes)]
        thresholds, leads = self.thresholds, ecg.leads
        supported = np.isfinite(thresholds) & [
            statement_named(code).is_supported_by(leads) for code in self.run.classes
        ]
        if ecg.scale == "normalised":
            supported &= np.isin(self.run.classes, RHYTHMS)
        elif ecg.scale == "unknown":
            signal = self.signal_of(ecg)
            others = [self.outputs(gain * signal)[: len(p)] >= thresholds for gain in _OTHER_GAINS]
            is_steady = np.equal(others, p >= thresholds).all(0) & ~np.isin(self.run.classes, _BY_VOLTAGE)
            supported &= np.isin(self.run.classes, RHYTHMS) | is_steady
        return Estimate(*(dict(zip(self.run.classes, values.tolist(), strict=True)) for values in (p, supported)))

    def statements(self, estimate: Estimate, beats: Beats, rhythm: Rhythm, pr_ms: int | None) -> Statements:
        """Call the statements. `source` names what overruled the model's threshold, if anything did.

        Nothing overrules a statement that was adapted to a user's labels, since those define it.
        """
        (p, supported), thresholds = estimate, dict(zip(self.run.classes, self.thresholds.tolist(), strict=True))
        by_model = {code: supported[code] and p[code] >= thresholds[code] for code in p}
        calls, sources = dict(by_model), dict.fromkeys(p, "model")

        def overrule(source: str, decided: dict[str, bool]) -> None:
            for code in decided.keys() - self.run.manifest.adapted:
                calls[code] = bool(decided[code] and supported[code])
                sources[code] = "model" if calls[code] == by_model[code] else source

        overrule("rhythm", _by_rhythm(p, calls, beats, rhythm))
        overrule("measurement", _by_measurement(p, calls, beats, rhythm, pr_ms))
        overrule("statements", dict.fromkeys(_contradicted(p, calls), False))
        return [
            {
                "code": code,
                "name": statement_named(code).name,
                "probability": p[code],
                "threshold": thresholds[code],
                "called": calls[code],
                "source": sources[code],
                "supported": supported[code],
                "rare": self.is_rare(code),
            }
            for code in p
        ]


@lru_cache(maxsize=3)
def statement_model(run: StoredRun) -> StatementModel:
    """Compile a run's network. It is kept, since a script may pass the same run to `predict` again and again."""
    return StatementModel(run, window_model(run.model, run.variables, run.manifest.spec, _WINDOWS))


def _by_rhythm(p: dict[str, float], calls: dict[str, bool], beats: Beats, rhythm: Rhythm) -> dict[str, bool]:
    """The statements that say what the episodes and the labels of the beats say."""
    in_af, in_svt = (are_in(kind, beats.times, rhythm.episodes) for kind in ("AF", "SVT"))
    has_af, has_v, has_s = bool(in_af.any()), "V" in rhythm.labels, "S" in rhythm.labels
    is_flutter = has_af and _is_flutter(p, beats.intervals[in_af[:-1]])
    decided = {"AFIB": has_af and not is_flutter, "AFLT": is_flutter, "PVC": has_v}
    decided["PAC"] = "S" in rhythm.labels[~in_svt]
    needless = [*("PRC(S)", "BIGU", "TRIGU") * (not has_v and not has_s)]
    needless += [*_SINUS, "SVARR", "SVTAC", "PSVT", "LPR", "1AVB"] * bool(in_af.mean() > 0.5)
    return decided | {code: False for code in needless if calls[code]}


def _is_flutter(p: dict[str, float], rr: np.ndarray) -> bool:
    changes = np.abs(np.diff(np.log(rr)))
    unrest = np.nanmedian(changes) if np.isfinite(changes).any() else 0.2
    log_odds = np.log((p["AFLT"] + 1e-6) / (p["AFIB"] + 1e-6))
    return bool(log_odds - _UNREST_WEIGHT * np.log(unrest + 0.01) > _FLUTTER_LIMIT)


def _by_measurement(
    p: dict[str, float], calls: dict[str, bool], beats: Beats, rhythm: Rhythm, pr_ms: int | None
) -> dict[str, bool]:
    """The statements that the textbook defines by a sinus rhythm's rate or PR interval."""
    other_rhythm = np.any([are_in(kind, beats.times, rhythm.episodes) for kind in ("AF", "SVT", "VT")], 0)
    rivals = max(p[code] for code in ("PACE", "3AVB", "2AVB", "SVTAC", "PSVT"))
    is_sinus = other_rhythm.mean() <= 0.5 and sum(p[code] for code in _SINUS) > rivals
    steady = beats.intervals[beats.intervals < PAUSE_SECONDS]
    rate = round(60 / steady.mean()) if len(steady) else 0
    decided = {"SBRAD": is_sinus and rate < _SLOW_RATE, "STACH": is_sinus and rate > FAST_RATE}
    if pr_ms is None:
        return decided
    is_long = pr_ms > _LONGEST_PR
    return decided | {"1AVB": is_sinus and is_long, "LPR": calls["LPR"] and is_long}


def _contradicted(p: dict[str, float], calls: dict[str, bool]) -> list[str]:
    """The calls that others rule out. Paced complexes show no infarction, and a normal ECG has none."""
    abnormal = [code for code in (*INFARCTIONS, "CLBBB") if calls[code]]
    if calls["PACE"]:
        return ["NORM", *INFARCTIONS]
    if calls["AFIB"] or calls["AFLT"] or any(p[code] > p["NORM"] for code in abnormal):
        return ["NORM"]
    return abnormal * calls["NORM"]
