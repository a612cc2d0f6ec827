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
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.statistics import estimate, patient_means
from ecgjax.editing.controls import moved_to_the_quiet, quiet_spans, quiet_stretch, with_flat_stretches
from ecgjax.editing.excerpt import QRS_OFF, QRS_ON, TIMING, Excerpt
from ecgjax.editing.operations import overlap_add
from ecgjax.editing.timing import with_early_beats
from ecgjax.editing.waves import LEVEL_SECONDS, Changes, raising_st, scaling, widening

_COLUMNS = ["measure", "dose", "class", "probability", "probability_low", "probability_high", "sham"]
# In a segment, one beat in so many comes early. If all did, it would only be a faster rhythm.
_EARLY_EVERY = 4
# Gives the edited signal, from an excerpt, the size of the change, and whether to make the control edit instead.
Edit = Callable[[Excerpt, float, bool], np.ndarray]


@dataclass(frozen=True)
class Measurement:
    """A measurement to change by steps.

    `property` is the wave that it belongs to, and `shown` the step of which an example is drawn.
    """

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


def dose_curves(
    network: Network, excerpts: Excerpts, rows: np.ndarray, target: int, chosen: dict[str, Measurement]
) -> tuple[pd.DataFrame, dict[str, tuple[float, EditedExample]]]:
    """Measure dose-response curves in examples of the class `target`: a row for each measurement, step and class.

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
    """Widen each complex, or as the control as many samples of its TP segment."""
    spare = excerpt.samples(LEVEL_SECONDS)
    spans = {beat: range(*(excerpt.fiducials[beat, [QRS_ON, QRS_OFF]] + [-spare, spare])) for beat in excerpt.beats}
    if sham:
        spans = quiet_spans(excerpt, {beat: len(span) for beat, span in spans.items()})
    centres = {beat: (span.start + span.stop) // 2 if sham else excerpt.peaks[beat] for beat, span in spans.items()}
    return overlap_add(excerpt.x, (one for b in spans for one in widening(excerpt, spans[b], centres[b], factor)))


def _st_level(unit: float, excerpt: Excerpt, level: float, sham: bool) -> np.ndarray:
    return _applied(excerpt, raising_st(excerpt, level * unit), sham)


def _height(wave: str, excerpt: Excerpt, factor: float, sham: bool) -> np.ndarray:
    return _applied(excerpt, scaling(wave, excerpt, factor), sham)


def _applied(excerpt: Excerpt, changes: Changes, sham: bool) -> np.ndarray:
    return overlap_add(excerpt.x, (moved_to_the_quiet(excerpt, changes) if sham else changes).values())
