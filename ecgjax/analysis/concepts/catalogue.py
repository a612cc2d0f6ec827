"""The concepts that are sought: each example's measurements, what the label table says of it, and its classes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ecgjax.analysis.columns import Column
from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import P_OFF, P_ON, PEAK, Excerpt
from ecgjax.evaluation.metrics import defined_mean, indicators
from ecgjax.io.cells import numbers_in
from ecgjax.reading.measurements import Bounds, measure_beat
from ecgjax.signals.median_beat import MedianBeat

# A beat is measured within so many seconds of its QRS complex.
_REACH = 0.8
# Of one column, only so many of the commonest values become concepts.
_MOST_VALUES = 80


@dataclass(frozen=True, eq=False)
class Concept:
    """`values` has one for each example, or NaN. Those of a label say by a 1 or a 0 whether it has `level`."""

    name: str
    origin: Literal["measurement", "column", "class"]
    values: np.ndarray
    level: str | None = None

    @property
    def is_label(self) -> bool:
        return self.level is not None


def catalogue(data: Dataset, excerpts: Sequence[Excerpt], columns: Sequence[Column]) -> list[Concept]:
    """List the concepts to seek: measurements of the `excerpts`, columns and classes.

    A column takes the place of a measurement of its name.
    """
    measured = pd.DataFrame([_measurements(excerpt, data.spec.leads) for excerpt in excerpts], dtype=float)
    concepts = [Concept(str(name), "measurement", values.to_numpy()) for name, values in measured.items()]
    concepts += [concept for column in columns for concept in column_concepts(column, data)]
    classes = list(zip(data.classes, indicators(data.labels, len(data.classes)).T, strict=True))
    # Of two classes that exclude each other, the first says nothing more than the second.
    for name, member in classes[len(classes) == 2 and not data.multilabel :]:
        concepts.append(Concept(f"class={name}", "class", member.astype(float), name))
    return list({concept.name: concept for concept in concepts}.values())


def _measurements(excerpt: Excerpt, leads: Sequence[str]) -> dict[str, float | None]:
    """Named as in the summary.csv of `predict`. They are of the example's own beat, or of its median beat."""
    if not (beats := excerpt.whole_beats or excerpt.beats):
        return {}
    reach, intervals = excerpt.samples(_REACH), excerpt.intervals / excerpt.fs
    cycles = np.stack([excerpt.take(peak - reach, peak + reach) for peak in excerpt.peaks[beats]])
    cycle = np.median(cycles - cycles.mean(1, keepdims=True), 0)
    at = np.median(excerpt.fiducials[beats] - excerpt.peaks[beats, None], 0) / excerpt.fs
    if 2 * len(excerpt.without_p.intersection(beats)) > len(beats):
        at[[P_ON, P_OFF]] = np.nan
    rr = float(defined_mean(intervals))
    beat = MedianBeat(cycle, reach, excerpt.fs, np.zeros(len(leads)))
    stored = measure_beat(beat, leads, Bounds(*np.delete(at, PEAK)), rr).as_stored()
    amplitudes = {f"{lead}_{name}": mv for lead, own in stored.pop("leads").items() for name, mv in own.items()}
    del stored["qtc_fridericia_ms"]
    if excerpt.own is None:
        rhythm = {"rr_variation": np.nanstd(intervals) / rr if np.isfinite(intervals).sum() > 1 else None}
    else:
        rhythm = {"prematurity": 1 - intervals[excerpt.own - 1] / rr}
    return {"heart_rate": 60 / rr, **rhythm, **stored, **amplitudes}


def column_concepts(column: Column, data: Dataset) -> Iterator[Concept]:
    """A quantity is one concept, and so are two categories. Of more, and of tags, each is one."""
    cells = column.cells(data)
    if column.kind == "quantity":
        yield Concept(column.heading, "column", numbers_in(cells))
        return
    tags = [set(cell.split("|")) for cell in cells.tolist()]
    counts = Counter(tag for own in tags for tag in sorted(own) if tag)
    levels = sorted(tag for tag, _ in counts.most_common(_MOST_VALUES))
    of_two = column.kind == "categories" and len(levels) == 2
    for level in levels[of_two:]:
        values = np.array([level in own for own in tags], float)
        if column.kind == "categories":
            values[cells == ""] = np.nan
        if column.kind == "categories" or level not in data.classes:
            yield Concept(column.heading if of_two else f"{column.heading}={level}", "column", values, level)
