"""Take a short recording as a resting ECG: put its standard leads in order, and leave out the faulty ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgjax.io.derived_leads import LIMB_LEADS, in_columns, with_limb_leads
from ecgjax.io.leads import TWELVE_LEADS, canonical
from ecgjax.io.recording import Recording
from ecgjax.reading.faults import UNIT_GAINS, Fault, gain_for_scale, kinds_of_fault
from ecgjax.reading.unreadable import dead_spans
from ecgjax.signals.consensus import consensus
from ecgjax.signals.filters import bridge
from ecgjax.signals.mains import without_mains
from ecgjax.signals.median_beat import median_beat
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import between, lengths, merged, spans

SHORTEST_SECONDS, LONGEST_SECONDS = 4, 180
# Beats are aligned and measured at this rate.
FINE_FS = 500
# A lead that is dead for more than this fraction of the time is flat.
_MOST_DEAD = 0.2
# A lead is clear enough to find beats in if its agreement with the others is within this of the best.
_CLEAR = 0.2


@dataclass(frozen=True, eq=False)
class RestingEcg:
    """The signals are `[time, 12]` in the order of `TWELVE_LEADS`, with NaN throughout for a lead that is not there.

    `recorded` is as the file has it. `signal` starts at its sample `start`, and has only the good leads and those that
    follow from them, without gaps and mains hum. `fine` is that signal at `FINE_FS`.
    """

    recorded: np.ndarray
    signal: np.ndarray
    fine: np.ndarray
    fs: float
    start: int
    lead_faults: list[Fault]
    # The good leads that show the complexes well, the best first. It takes three leads, or a fault, to tell.
    clear: tuple[str, ...] = ()
    # What the file's values were multiplied by, where all were at the wrong scale.
    gain: float = 1.0
    calibrated: bool = True

    @cached_property
    def leads(self) -> list[str]:
        """Those that `signal` has."""
        return _present(self.signal[:1])

    @cached_property
    def recorded_leads(self) -> list[str]:
        return _present(self.recorded)

    @property
    def has_several_leads(self) -> bool:
        return len(self.recorded_leads) > 1

    @property
    def left_out(self) -> dict[str, str]:
        """The kind of each faulty lead's fault."""
        return {lead: fault.kind for fault in self.lead_faults for lead in fault.leads}

    @property
    def faults(self) -> list[Fault]:
        """Those of single leads, after a wrong scale of all that have a signal, which `gain` has mended."""
        live = tuple(lead for lead in self.recorded_leads if self.left_out.get(lead) != "flat")
        return [Fault("scale", live)] * (self.gain != 1) + self.lead_faults

    @property
    def has_voltages(self) -> bool:
        """Whether `signal` can be taken to be in mV."""
        return self.gain in (1, *UNIT_GAINS)

    @property
    def is_clear(self) -> dict[str, bool]:
        """For each recorded lead, the best first."""
        return dict.fromkeys(self.clear, True) | {lead: lead in self.clear for lead in self.recorded_leads}


def resting_ecg(recording: Recording) -> RestingEcg | None:
    """None for a recording that is too short or too long, or that has none of the twelve leads."""
    fs = recording.fs
    if not SHORTEST_SECONDS <= round(len(recording.signal) / fs, 1) <= LONGEST_SECONDS:
        return None
    recorded = in_columns(recording, TWELVE_LEADS)
    if not (present := _present(recorded)):
        return None
    start, stop, flat = _live_stretch(recorded[:, _columns(present)], fs)
    kinds = {lead: "flat" for lead, is_flat in zip(present, flat, strict=True) if is_flat}
    nothing = np.full((1, len(TWELVE_LEADS)), np.nan, np.float32)
    unread = RestingEcg(recorded, nothing, nothing, fs, start, _faults(kinds), calibrated=recording.calibrated)
    live = [lead for lead in present if lead not in kinds]
    if not live or round((stop - start) / fs, 1) < SHORTEST_SECONDS:
        return unread

    signal = without_mains(np.stack([bridge(recorded[start:stop, i]) for i in _columns(live)], 1), fs)
    fine = resample(signal, fs, FINE_FS)
    beats, agreements = consensus(fine, FINE_FS)
    beat = median_beat(fine, FINE_FS, beats, np.median(np.diff(beats)) / FINE_FS) if len(beats) > 1 else None
    if beat is None:
        return unread
    gain = gain_for_scale(beat)
    kinds |= kinds_of_fault(replace(beat, cycle=gain * beat.cycle, deviations=gain * beat.deviations), live, agreements)
    kinds |= _derived_from_flat(beat.cycle * gain, live, kinds)
    good = {lead: agreement for lead, agreement in zip(live, agreements, strict=True) if lead not in kinds}
    best_first = sorted(good, key=lambda lead: -good[lead]) if len(live) > 2 or kinds else []
    return replace(
        unread,
        signal=_of_good_leads(gain * signal, live, kinds),
        fine=_of_good_leads(gain * fine, live, kinds),
        lead_faults=_faults(kinds),
        clear=tuple(lead for lead in best_first if good[lead] > good[best_first[0]] - _CLEAR),
        gain=gain,
    )


def without_faults(recording: Recording, ecg: RestingEcg) -> Recording:
    """The recording at the right scale and without its faulty leads, unless that would leave none."""
    if not ecg.leads:
        return recording
    bad = set(map(canonical, ecg.left_out))
    kept = [i for i, name in enumerate(recording.leads) if canonical(name).removeprefix("-") not in bad]
    return replace(
        recording, signal=ecg.gain * recording.signal[:, kept], leads=tuple(recording.leads[i] for i in kept)
    )


def _present(signal: np.ndarray) -> list[str]:
    return [lead for lead, absent in zip(TWELVE_LEADS, np.isnan(signal).all(0), strict=True) if not absent]


def _columns(leads: list[str]) -> list[int]:
    return [TWELVE_LEADS.index(lead) for lead in leads]


def _live_stretch(signal: np.ndarray, fs: float) -> tuple[int, int, np.ndarray]:
    """The longest stretch in which any lead has a signal, since devices pad their files; and which are flat in it."""
    dead = np.zeros(signal.shape, bool)
    for column, x in enumerate(signal.T):
        for start, stop in merged(dead_spans(x, fs).values()):
            dead[start:stop, column] = True
    live = between(spans(dead.sum(1) == signal.shape[1]), len(signal))
    start, stop = live[lengths(live).argmax()].tolist() if len(live) else (0, len(signal))
    return start, stop, dead[start:stop].mean(0) > _MOST_DEAD


def _derived_from_flat(cycle: np.ndarray, leads: list[str], kinds: dict[str, str]) -> dict[str, str]:
    """Devices record I and II, and derive the rest. If they did so from a flat lead, those four are wrong too."""
    flat = [lead for lead in ("I", "II") if kinds.get(lead) == "flat"]
    implied = _of_good_leads(cycle, leads, kinds)[:, _columns(flat)]
    is_derived = (np.ptp(implied, axis=0) < 0.1 * np.ptp(cycle, axis=0).mean()).any()
    return {lead: "flat" for lead in LIMB_LEADS if is_derived and lead in leads}


def _of_good_leads(signal: np.ndarray, leads: list[str], kinds: dict[str, str]) -> np.ndarray:
    twelve = np.full((len(signal), len(TWELVE_LEADS)), np.nan, np.float32)
    twelve[:, _columns(leads)] = signal
    twelve[:, _columns(list(kinds))] = np.nan
    return with_limb_leads(twelve, TWELVE_LEADS)


def _faults(kinds: dict[str, str]) -> list[Fault]:
    return [
        Fault(kind, tuple(lead for lead in TWELVE_LEADS if kinds.get(lead) == kind))
        for kind in sorted(set(kinds.values()))
    ]
