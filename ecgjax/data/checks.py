"""Faults of data that can be read, but would give a leak or a wrong score. Each is a sentence for an error."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.tables.names import NO_COLUMN, best_fits, patient_key
from ecgjax.errors import listing, override
from ecgjax.io.cells import are_numbers, as_categories, find_heading, missing_codes, numbers_in
from ecgjax.targets import MEDIAN_BEAT

# Headings are asked only to spare a question, or to ask one that the values alone would not.
_NO_PERSON = (
    r"(.* )?(age|weight|height|bmi|rate|score|year|date|time|fold)( .*)?",
    r"(.* )?((site|cent(re|er)|device)( id| code| name)?|hospital)",
)
_NUMBERED = (r".*(id|no|nr|num(ber|mer)?|code|key|name|patient.*|subj.*|person.*)",)
_DATE = r"((19|20)\d\d[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](19|20)\d\d)(\s|T|$)"
_FEWEST_PEOPLE = 6
# ECGs differ in size by less than ten times, and units by a thousand. A lead that is off may be very small.
_MOST_LARGER, _MOST_SMALLER = 50, 200
_SAMPLES_PER_RECORD, _RECORDS_AT_ONCE = 128, 1024


def leaks(dataset: Dataset, data: DataSettings, used: Sequence[str]) -> Iterator[str]:
    """How a person could be on both sides of the split. The config gives the `used` columns another meaning."""
    for name, rows in dataset.rows_by_dataset().items():
        settings = each_dataset(data)[name]
        if dataset_info(settings).is_public:
            continue
        sides = pd.Series(dataset.index["split"][rows]).groupby(dataset.example_patients[rows]).nunique()
        if both := sides.index[sides > 1].tolist():
            yield (
                f"these patients are on both sides of the split, which would flatter the scores: {listing(both, 12)}. "
                "Give all files of a patient one split."
            )
        own = dataset.sources == name
        if data.split != "patient" or settings.patient_column or (dataset.patients != dataset.records)[own].any():
            continue
        free = [heading for heading in dataset.columns if not find_heading(heading, used)]
        if found := [heading for heading in free if _could_name_people(heading, dataset.columns[heading][own])]:
            key = "data.patient_column" if name == data.name else f"data.sources.{name}.patient_column"
            yield (
                f"the table of labels names no patients, but several files share a value of {listing(found, 8)}. If "
                f"that is the patient, set {override(key, found[0])}. If not, set {override(key, NO_COLUMN)}."
            )


def _could_name_people(heading: str, cells: np.ndarray) -> bool:
    """Whether values repeat as those of people do, and are not a few categories or a measurement."""
    cells = as_categories(cells)
    cells = cells[cells != ""]
    count = len(set(map(patient_key, cells.tolist())))
    if not 1 < count < len(cells) or all(re.match(_DATE, cell) for cell in cells):
        return False
    if all(re.search(r"(?<![\d.,])\d{5}", cell) for cell in cells):  # too long for a measurement
        return True
    if best_fits([heading], _NO_PERSON):
        return False
    if best_fits([heading], _NUMBERED):
        return True
    if not are_numbers(cells):
        return count >= _FEWEST_PEOPLE or all(re.search(r"\d\d", cell) for cell in cells)
    numbers = numbers_in(cells)
    is_counted = count >= _FEWEST_PEOPLE and count > np.ptp(numbers) / 2
    return not (numbers % 1).any() and (numbers.min() >= 1000 or is_counted)


def coded_values(dataset: Dataset, used: Sequence[str]) -> Iterator[str]:
    """Numbers such as -999 in the `used` columns, or among the quantities to predict."""
    columns = {heading: numbers_in(cells) for heading, cells in dataset.columns.items() if find_heading(heading, used)}
    for target in (target for target in dataset.targets if target.regression and target.name != MEDIAN_BEAT):
        columns |= dict(zip(target.classes, dataset.example_labels[target.name].T, strict=True))
    for heading, numbers in columns.items():
        yield from missing_codes(numbers, heading)


def amplitude_of(signal: np.ndarray) -> np.ndarray:
    """The standard deviation of the largest lead of each `[..., time, leads]`."""
    return np.ma.masked_invalid(signal).std(-2).filled(0).max(-1)


def amplitudes(dataset: Dataset, most: int | None = None) -> np.ndarray | None:
    """Measure the amplitude of each record, or of the `most` at even steps.

    It gives None where the model scales its input, and so ignores units.
    """
    if dataset.spec.standardize or dataset.spec.windowing.scales_itself:
        return None
    step = 1 + (len(dataset.edges) - 1) // most if most and not dataset.is_shared else 1
    starts, lengths = dataset.edges[:-1:step, None], np.diff(dataset.edges)[::step, None]
    fractions, sizes = np.random.default_rng(0).random(_SAMPLES_PER_RECORD), np.zeros(len(starts), np.float32)
    held = np.flatnonzero(lengths)  # a record that another host holds has an amplitude of 0
    for some in np.split(held, range(_RECORDS_AT_ONCE, len(held), _RECORDS_AT_ONCE)):
        sizes[some] = amplitude_of(dataset.samples_at(starts[some] + (fractions * lengths[some]).astype(np.int64)))
    return sizes


def is_other_unit(amplitude: np.ndarray, usual: float) -> np.ndarray:
    return (amplitude > _MOST_LARGER * usual) | ((amplitude > 0) & (amplitude < usual / _MOST_SMALLER))


def other_units(dataset: Dataset, data: DataSettings, trained_on: float | None) -> Iterator[str]:
    """A user's records that are far larger or smaller than those that a model was `trained_on`, or than the others."""
    own = [name for name, settings in each_dataset(data).items() if not dataset_info(settings).is_public]
    if not own or (sizes := amplitudes(dataset)) is None or not sizes.any():
        return
    usual = trained_on or np.quantile(sizes[sizes > 0], 0.5, method="lower")
    if (odd := is_other_unit(sizes, usual) & np.isin(dataset.sources, own)).any():
        others = "those that the model was trained on" if trained_on else listing(dataset.records[~odd], 6)
        yield (
            f"these records are in another unit, or hold no ECG: {listing(dataset.records[odd], 12)}. They are about "
            f"{np.median(sizes[odd]) / usual:,.4g} times as large as {others}. Name the unit in each file, as in "
            "II [uV], or convert them."
        )
