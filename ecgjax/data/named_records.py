"""Check the records that a config names for a split or a patient, since a typo there flatters the scores."""

from collections.abc import Iterator

from ecgjax.config.sections import DataSettings
from ecgjax.config.sections.data import SPLIT_KEYS
from ecgjax.data.dataset import Dataset
from ecgjax.data.loading import record_names
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.record_names import matching
from ecgjax.errors import listing, suggestion
from ecgjax.terminal import log


def unknown_record(data: DataSettings, dataset: Dataset) -> str | None:
    """A sentence on the first name that its data set does not have, if there is one."""
    for section, settings, loaded in _datasets(data, dataset):
        if not any(_absent(settings, set(loaded)).values()):
            continue
        info = dataset_info(settings)
        with info.opened(settings) as folder:
            known = {*loaded, *info.record_names(folder, settings)}
        for key, names in _absent(settings, known).items():
            if names:
                hint = suggestion(names[0], sorted(known))
                return f"{section}.{key}: the {settings.name} data has no record {listing(names, 8)}. {hint}"
    return None


def warn_of_idle_names(data: DataSettings, dataset: Dataset) -> None:
    """Point out names that exist but have no effect, as where `data.records` was narrowed."""
    for section, settings, loaded in _datasets(data, dataset):
        for key in SPLIT_KEYS:
            named, absent = matching(getattr(settings, key), loaded)
            if absent:
                drawn = "" if named else f", so a {key.removesuffix('_records')} split is drawn at random"
                log.warning("%s.%s: %s are not among the records read%s.", section, key, listing(absent, 8), drawn)
        if loaded.keys() & settings.patients and len(set(dataset.patients[list(loaded.values())])) == len(loaded):
            log.warning("%s.patients gives no two records the same patient. Check its spelling.", section)


def _absent(settings: DataSettings, known: set[str]) -> dict[str, list[str]]:
    """List, for each config key, the record names in it that are not `known`."""
    of_splits = {key: matching(getattr(settings, key), known)[1] for key in SPLIT_KEYS}
    return of_splits | {"patients": sorted(settings.patients.keys() - known)}


def _datasets(data: DataSettings, dataset: Dataset) -> Iterator[tuple[str, DataSettings, dict[str, int]]]:
    for name, settings in each_dataset(data).items():
        yield "data" if name == data.name else f"data.sources.{name}", settings, record_names(dataset, name)
