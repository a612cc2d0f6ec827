"""The way from a recording to its `Reading`. Each stage is a function of those before it, and edits none of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecgjax.data.auxiliary import ELECTRODES
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.io.corrections import Corrections
from ecgjax.reading.beats.detector import Detector
from ecgjax.reading.beats.loading import detector_of
from ecgjax.reading.classifier import classified
from ecgjax.reading.corrected import corrected
from ecgjax.reading.electrodes import with_true_leads
from ecgjax.reading.given import given
from ecgjax.reading.leads import Leads, checked_leads
from ecgjax.reading.measurements import measure_each
from ecgjax.reading.resting import RestingEcg, with_median_beat
from ecgjax.reading.result import Reading, beat_rows
from ecgjax.reading.review import Review
from ecgjax.reading.rhythm import rhythm_of
from ecgjax.reading.spreading import Spreading
from ecgjax.reading.statements import TWELVE_LEAD_RUN, Estimate, StatementModel, gives_statements, statement_model
from ecgjax.runs.stored import StoredRun, shipped_run

# With fewer leads, the statement model knows no more of the rhythm than the detector does.
_LEADS_FOR_A_PRIOR = 3
# So many short recordings are worth reading as one batch.
BATCH = 16
_PACE = list(STATEMENTS).index("PACE")


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads recordings with a run: a detector, or a classifier beside the shipped detector.

    A batch has what `leads.leads_of` gives for each recording. Short recordings go through each network together.
    `label` takes a long one only by itself.
    """

    run: StoredRun

    def read(self, batch: Sequence[Leads]) -> list[Reading]:
        """Run all stages: those of `label`, then the measurements, and last the statements that agree with them all."""
        if batch and all(leads.is_short for leads in batch):
            return self._measured(self.label(batch))
        return [reading for leads in batch for reading in self._measured(self.label([leads]))]

    def corrected(self, leads: Leads, first: Reading, corrections: Corrections, spreading: Spreading) -> Reading:
        """Apply corrections to a detector's `first` reading, and run the stages after the beats again."""
        return self._measured([self._with_rhythm(leads, corrected(first.review, corrections, spreading))])[0]

    def _measured(self, readings: Sequence[Reading]) -> list[Reading]:
        measurements = measure_each([(one.recording, one.beats, one.rhythm, one.ecg) for one in readings])
        return [
            self._with_statements(replace(reading, measurements=own))
            for reading, own in zip(readings, measurements, strict=True)
        ]

    def label(self, batch: Sequence[Leads]) -> list[Reading]:
        """Run the stages up to the label of each beat or segment."""
        found = self.detector.detect_each([(leads.for_beats.signal, leads.for_beats.fs) for leads in batch])
        readings = [
            self._with_rhythm(leads, given(beats, leads.annotations) if leads.annotations else Review.of_nothing(beats))
            for leads, beats in zip(batch, found, strict=True)
        ]
        if self.run.is_detector:
            return readings
        batch = [checked_leads(self.run, leads, one.ecg) for leads, one in zip(batch, readings, strict=True)]
        rows = classified(self.run, batch, [one.beats for one in readings], [one.rhythm for one in readings])
        return [replace(reading, rows=own) for reading, own in zip(readings, rows, strict=True)]

    def _with_rhythm(self, leads: Leads, review: Review) -> Reading:
        """Check a resting ECG's leads by its beats, and decide the rhythm from all that is known by then."""
        ecg, estimate = self._resting(with_median_beat(leads.ecg, review)) if leads.ecg else (None, None)
        is_prior = ecg and len(ecg.recorded_leads) >= _LEADS_FOR_A_PRIOR and not ecg.is_excerpt
        rhythm = rhythm_of(review, estimate.probabilities if estimate and is_prior else None)
        shown = checked_leads(self.run, leads, ecg).for_beats if ecg and ecg.is_restored else leads.for_beats
        return Reading(shown, review, ecg, estimate, rhythm, beat_rows(review.beats, rhythm))

    def _resting(self, ecg: RestingEcg) -> tuple[RestingEcg, Estimate | None]:
        """Check the electrodes, and estimate the statements. Without a fault, one pass of the network gives both."""
        if not ecg.leads:
            return ecg, None
        shipped = statement_model(shipped_run(TWELVE_LEAD_RUN))
        outputs = shipped.outputs(shipped.signal_of(ecg))
        wirings, is_paced = shipped.run.model.logits_of(ELECTRODES, outputs), outputs[_PACE] > 0.5
        true = ecg if ecg.scale == "normalised" else with_true_leads(ecg, wirings, is_paced)
        model = self.statement_model
        return true, model.estimate(true, outputs if true is ecg and model is shipped else None) if true.leads else None

    def _with_statements(self, reading: Reading) -> Reading:
        if not reading.ecg or not (self.run.is_detector or gives_statements(self.run)):
            return reading
        model, estimate, pr_ms = self.statement_model, reading.estimate, reading.measurements.intervals["pr"]
        statements = model.statements(estimate, reading.beats, reading.rhythm, pr_ms) if estimate else []
        return replace(reading, statements=statements, statements_model=model.run.name)

    @property
    def detector(self) -> Detector:
        return detector_of(self.run)

    @property
    def statement_model(self) -> StatementModel:
        """The run itself if it gives statements, and else the shipped run."""
        shipped = shipped_run(TWELVE_LEAD_RUN)
        is_another = gives_statements(self.run) and self.run.path != shipped.path
        return statement_model(self.run if is_another else shipped)
