"""Check the records that `data.test_records` and `data.patients` name, since a typo there flatters the scores."""

from collections.abc import Iterator

from ecgjax.errors import listing, suggestion
from ecgjax.examples.dataset import Dataset
from ecgjax.examples.loading import record_names
from ecgjax.settings import DataSettings
from ecgjax.sources import each_source, source_of
from ecgjax.sources.record_names import matching
from ecgjax.terminal import log


def unknown_record(data: DataSettings, dataset: Dataset) -> str | None:
    """A sentence on the first name that its source does not have, if there is one."""
    for section, settings, loaded in _sources(data, dataset):
        absent = {
            "test_records": matching(settings.test_records, loaded)[1],
            "patients": settings.patients.keys() - loaded,
        }
        if not any(absent.values()):
            continue
        source = source_of(settings)
        with source.opened(settings) as folder:
            known = {*loaded, *source.record_names(folder, settings)}
        typos = {
            "test_records": matching(settings.test_records, known)[1],
            "patients": sorted(settings.patients.keys() - known),
        }
        for key, names in typos.items():
            if names:
                hint = suggestion(names[0], sorted(known))
                return f"{section}.{key}: the {settings.name} data has no record {listing(names, 8)}. {hint}"
    return None


def warn_of_idle_names(data: DataSettings, dataset: Dataset) -> None:
    """Point out names that exist but have no effect, as where `data.records` was narrowed."""
    for section, settings, loaded in _sources(data, dataset):
        tested, absent = matching(settings.test_records, loaded)
        if absent:
            drawn = "" if tested else ", so a test part is drawn at random"
            log.warning("%s.test_records: %s are not among the records read%s.", section, listing(absent, 8), drawn)
        if loaded.keys() & settings.patients and len(set(dataset.patients[list(loaded.values())])) == len(loaded):
            log.warning("%s.patients gives no two records the same patient. Check its spelling.", section)


def _sources(data: DataSettings, dataset: Dataset) -> Iterator[tuple[str, DataSettings, dict[str, int]]]:
    for name, settings in each_source(data).items():
        yield "data" if name == data.name else f"data.sources.{name}", settings, record_names(dataset, name)
