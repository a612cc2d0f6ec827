"""The reading of resting ECGs: their statements and measurements, and what is wrong with their leads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ecgjax.errors import listing
from ecgjax.io.recording import NO_UNIT
from ecgjax.reading.beats.detector import Detection
from ecgjax.reading.faults import Fault
from ecgjax.reading.measurements import Measurements, measure_each
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.statements import StatementReader, Statements, speak_for_af
from ecgjax.reading.waves import WaveFinder

_FAULTS = {"flat": "flat", "noisy": "noisy", "scale": "at the wrong scale"}


@dataclass(frozen=True, eq=False)
class Reading:
    """`model` names the run that gave the statements, if one did."""

    ecg: RestingEcg
    measurements: Measurements
    statements: Statements
    model: str | None

    def as_stored(self, intervals: dict[str, int | None]) -> dict[str, Any]:
        """The entries of a summary, whose own `intervals` the measurements repeat."""
        return {
            "resting_leads": self.ecg.leads,
            "lead_faults": [fault._asdict() for fault in self.ecg.faults],
            "measurements": replace(self.measurements, intervals=intervals).as_stored(),
            **({"statements_model": self.model, "statements": self.statements} if self.model else {}),
        }


def read_each(
    ecgs: Sequence[RestingEcg], beats: Sequence[Detection], reader: StatementReader | None, finder: WaveFinder
) -> list[Reading]:
    statements = [reader(ecg) if reader else [] for ecg in ecgs]
    measurements = measure_each(ecgs, beats, list(map(speak_for_af, statements)), finder)
    model = reader.run.name if reader else None
    return [Reading(*each, model) for each in zip(ecgs, measurements, statements, strict=True)]


def lead_warnings(ecg: RestingEcg) -> list[str]:
    """What is wrong with the leads, and what follows from that."""
    found = [_sentence(fault) for fault in ecg.lead_faults]
    if ecg.gain != 1:
        found.insert(0, f"No heart gives such voltages. They were multiplied by {ecg.gain:.3g}; check the file's unit.")
    elif not ecg.calibrated:
        found.append(NO_UNIT)
    if restored := [lead for lead in ecg.left_out if lead in ecg.leads]:
        found.append(f"In place of {listing(restored)}, what the other limb leads imply was read.")
    if not ecg.leads:
        found.append("No standard lead can be read as a resting ECG, so there are no statements or measurements.")
    elif not ecg.has_voltages:
        found.append("Without a known scale, there are no amplitudes, and no statements that rest on voltages.")
    return found


def _sentence(fault: Fault) -> str:
    one = len(fault.leads) == 1
    subject = f"Lead {fault.leads[0]}" if one else f"Leads {listing(fault.leads)}"
    if fault.kind == "reversed":
        return f"The arm electrodes seem to be reversed. {subject} {'was' if one else 'were'} left out."
    return f"{subject} {'is' if one else 'are'} {_FAULTS[fault.kind]}, and {'was' if one else 'were'} left out."
