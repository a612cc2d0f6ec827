"""What a config may leave to its data: whether there are labels beside the median beat, and the optional leads."""

from contextlib import suppress

from ecgjax.config.sections import Config, DataSettings
from ecgjax.datasets import dataset_info, recordings
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.label_table import has_labels
from ecgjax.datasets.tables.names import LABEL, best_fits
from ecgjax.datasets.tables.reading import headings_of
from ecgjax.errors import EcgjaxError
from ecgjax.io.folders import LABEL_FILE
from ecgjax.io.leads import TWELVE_LEADS, are_unnamed, distinct, find_lead
from ecgjax.targets import MEDIAN_BEAT
from ecgjax.terminal import held_back

# So many records, spread evenly, show which leads the data has.
_TRIED_RECORDS = 16


def fitted_to_data(config: Config) -> Config:
    """The config with these choices made, so that a run stores them."""
    data, augment = config.data, config.augment
    if data.targets == (GIVEN, MEDIAN_BEAT) and not _is_labelled(data):
        data = data.model_copy(update={"targets": (MEDIAN_BEAT,)})
    if data.optional_leads and not data.leads:
        data = data.model_copy(update={"leads": (leads := _standard_leads(data)), "optional_leads": len(leads) > 1})
        if not data.optional_leads:
            augment = augment.model_copy(update={"drop_leads": 0.0, "lead_subsets": 0.0})
    return config.model_copy(update={"data": data, "augment": augment})


def _is_labelled(data: DataSettings) -> bool:
    """Whether a user's table has a column of labels, or the config names one."""
    if (info := dataset_info(data)).is_table:
        with suppress(EcgjaxError), held_back(), info.opened(data) as path:
            names, is_text = headings_of(path, data)
            return bool(is_text or data.label_column or best_fits(names, LABEL))
    if info is not recordings.DATASET:
        return info.is_table
    if data.label_column or data.label_columns or data.label_file != LABEL_FILE:
        return True
    with suppress(EcgjaxError), held_back(), info.opened(data) as folder:
        return (folder / data.label_file).is_file() and has_labels(folder / data.label_file, data)
    return True  # what is wrong is said when the data is read


def _standard_leads(data: DataSettings) -> tuple[str, ...]:
    """Find which of the twelve leads occur in a sample of the records. Twelve channels without names count as all."""
    info, found = dataset_info(data), list[tuple[str, ...]]()
    unlabelled = data.model_copy(update={"targets": (MEDIAN_BEAT,), "labels": None})
    with suppress(EcgjaxError), held_back(), info.opened(data) as folder:
        found += (
            [rows.leads or distinct([None] * rows.x.shape[2]) for rows in info.rows(folder, unlabelled)]
            if info.rows
            else []
        )
        records = list(info.records(folder, unlabelled).values()) if info.records else []
        for read in records[:: 1 + len(records) // _TRIED_RECORDS]:
            with suppress(EcgjaxError):
                found += [record.recording.leads] if (record := read()) else []
    if not found or any(len(leads) == len(TWELVE_LEADS) and are_unnamed(leads) for leads in found):
        return TWELVE_LEADS
    return tuple(lead for lead in TWELVE_LEADS if any(find_lead(leads, lead) is not None for leads in found))
