"""Change one measure by steps, with all else held, and follow the probability of every class.

Each step has a sham: an edit of the same size in the quiet stretch between a T wave and the next P wave.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network
from ecgjax.analysis.perturbations.effects import EditedExample
from ecgjax.analysis.perturbations.excerpt import (
    QRS_OFF,
    QRS_ON,
    T_OFF,
    T_ON,
    WAVES,
    Excerpt,
    add_at,
    faded,
    stretched,
)
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.grafts import BLEND_SECONDS, LEVEL_SECONDS, TIMING
from ecgjax.analysis.perturbations.retiming import with_early_beats
from ecgjax.analysis.perturbations.shams import levelled, middle_of, quiet_stretch, with_changes, with_flat_stretches
from ecgjax.analysis.statistics import estimate, patient_means

_COLUMNS = ["measure", "dose", "class", "probability", "probability_low", "probability_high", "sham"]
# In a segment, one beat in so many comes early. If all did, it would only be a faster rhythm.
_EARLY_EVERY = 4
# From an excerpt, a dose and whether it is the sham, to the edited signal.
Edit = Callable[[Excerpt, float, bool], np.ndarray]


@dataclass(frozen=True)
class Measurement:
    """`property` is the graft that it belongs to, and `shown` the dose of which an example is drawn."""

    property: str
    doses: tuple[float, ...]
    shown: float
    unit: str
    edit: Edit


def measurements(qrs_height: float | None) -> dict[str, Measurement]:
    """The ST level is in mV, or for a signal of unknown unit in fractions of its `qrs_height`."""
    level, unit = partial(_st_level, qrs_height or 1.0), "fraction of the QRS height" if qrs_height else "mV"
    return {
        "earliness": Measurement(
            TIMING, (0, 0.1, 0.2, 0.3, 0.4, 0.5), 0.4, "fraction of the RR interval", _prematurity
        ),
        "QRS width": Measurement("QRS", (0.75, 1, 1.25, 1.5, 2, 2.5), 2, "times its own", _qrs_width),
        "ST level": Measurement("ST", (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3), 0.2, unit, level),
        "P height": Measurement("P", (-1, 0, 0.5, 1, 2, 3), 0, "times its own", partial(_height, "P")),
        "T height": Measurement("T", (-1, 0, 0.5, 1, 1.5, 2), -1, "times its own", partial(_height, "T")),
    }


def can_be_dosed(excerpt: Excerpt) -> bool:
    return any(quiet_stretch(excerpt, beat) for beat in excerpt.beats)


def qrs_height(excerpts: list[Excerpt]) -> float:
    complexes = [
        each.take(each.fiducials[beat, QRS_ON], each.fiducials[beat, QRS_OFF] + 1)
        for each in excerpts
        for beat in each.beats
    ]
    return float(np.median([np.ptp(x, axis=0).mean() for x in complexes]))


def dose_curves(
    network: Network, excerpts: Excerpts, rows: np.ndarray, target: int, chosen: dict[str, Measurement]
) -> tuple[pd.DataFrame, dict[str, tuple[float, EditedExample]]]:
    """A row for each measure, dose and class, from these examples of the class `target`.

    For each measure, also one dose with a typical example that got it.
    """
    data, hosts, tables, examples = excerpts.data, excerpts.of(rows), [], {}
    patients, leads, x = data.example_patients[rows], len(data.spec.leads), data.inputs(rows)
    # A regression has one curve: its estimate, which is that of the high third.
    columns_kept, classes, target = (
        (slice(1, 2), (network.quantity.name,), 0) if network.quantity else (slice(None), data.classes, target)
    )
    untouched = network.probabilities(x, data.multilabel)[:, columns_kept][:, target]
    for name, measure in chosen.items():
        for dose in measure.doses:
            signals = [measure.edit(host, dose, sham) for sham in (False, True) for host in hosts]
            inputs = excerpts.inputs(np.tile(rows, 2), signals)
            real, sham = np.split(network.probabilities(inputs, data.multilabel)[:, columns_kept], 2)
            columns = (
                name,
                dose,
                classes,
                *estimate(patient_means(real, patients)),
                patient_means(sham, patients).mean(0),
            )
            tables.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))
            if dose == measure.shown:
                shown, p = (x, *np.split(inputs, 2)[::-1]), (untouched, sham[:, target], real[:, target])
                examples[name] = (
                    dose,
                    EditedExample.typical(shown, p, patient_means(p[1] - p[2], patients).mean(), leads),
                )
    return pd.concat(tables, ignore_index=True), examples


def _prematurity(excerpt: Excerpt, fraction: float, sham: bool) -> np.ndarray:
    beats = excerpt.beats if excerpt.own is not None else excerpt.beats[2::_EARLY_EVERY]
    if not sham:
        return with_early_beats(excerpt, beats, fraction)
    return with_flat_stretches(excerpt, {beat: round(fraction * np.diff(excerpt.peaks)[beat - 1]) for beat in beats})


def _qrs_width(excerpt: Excerpt, factor: float, sham: bool) -> np.ndarray:
    """The sham widens a quiet stretch of the same length."""
    x, spare = excerpt.x.copy(), excerpt.samples(LEVEL_SECONDS)
    for beat in excerpt.beats:
        span = range(excerpt.fiducials[beat, QRS_ON] - spare, excerpt.fiducials[beat, QRS_OFF] + spare)
        centre = excerpt.peaks[beat]
        if sham:
            if not (quiet := quiet_stretch(excerpt, beat)):
                continue
            span = middle_of(quiet, len(span))
            centre = (span.start + span.stop) // 2
        wave = levelled(excerpt, span)
        add_at(x, span.start, -wave)
        add_at(x, centre - round(factor * (centre - span.start)), stretched(wave, round(factor * len(wave))))
    return x


def _st_level(unit: float, excerpt: Excerpt, level: float, sham: bool) -> np.ndarray:
    """A plateau from the end of the QRS complex, which falls away over the first half of the T wave."""
    ramp, changes = excerpt.samples(BLEND_SECONDS), {}
    for beat in excerpt.beats:
        end_of_qrs, t_on, t_off = excerpt.fiducials[beat, [QRS_OFF, T_ON, T_OFF]]
        corners = [end_of_qrs - ramp, end_of_qrs, t_on, max((t_on + t_off) // 2, t_on + ramp)]
        shape = np.interp(np.arange(corners[0], corners[-1]), corners, [0, 1, 1, 0])
        changes[beat] = corners[0], (level * unit * shape[:, None]).astype(np.float32)
    return with_changes(excerpt, changes, sham)


def _height(wave: str, excerpt: Excerpt, factor: float, sham: bool) -> np.ndarray:
    spare, changes = excerpt.samples(LEVEL_SECONDS), {}
    for beat in excerpt.beats:
        start, stop = excerpt.fiducials[beat, WAVES[wave]] + [-spare, spare]
        changes[beat] = start, faded((factor - 1) * levelled(excerpt, range(start, stop)), spare)
    return with_changes(excerpt, changes, sham)
