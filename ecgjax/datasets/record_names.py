"""Check the records that `data.test_records` and `data.patients` name, since a typo there flatters the scores."""

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import MITDB_RECORDS, all_headers
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.ptbxl import ptbxl_table
from ecgjax.datasets.simulator import simulated_names
from ecgjax.errors import listing, suggestion
from ecgjax.terminal import log


def unknown_record(data: DataSettings, dataset: Dataset) -> str | None:
    """A sentence on the first name that the source does not have, if there is one."""
    loaded = set(map(str, dataset.records))
    for key, names in (("test_records", data.test_records), ("patients", tuple(data.patients))):
        if absent := [name for name in names if name not in loaded]:
            known = loaded | _all_records(data)
            if unknown := [name for name in absent if name not in known]:
                hint = suggestion(unknown[0], sorted(known))
                return f"data.{key}: the {data.name} data has no record {listing(unknown, 8)}. {hint}"
    return None


def warn_of_idle_names(data: DataSettings, dataset: Dataset) -> None:
    """Point out names that exist but have no effect, as where `data.records` was narrowed."""
    loaded = set(map(str, dataset.records))
    if absent := [name for name in data.test_records if name not in loaded]:
        drawn = ", so a test part is drawn at random" * (len(absent) == len(data.test_records))
        log.warning("data.test_records: %s are not among the records that were read%s.", listing(absent, 8), drawn)
    if loaded & set(data.patients) and len(set(dataset.patients)) == len(loaded):
        log.warning("data.patients gives no two records the same patient. Check the spelling of its patients.")


def _all_records(data: DataSettings) -> set[str]:
    """Also those that `data.records` leaves out, and those that give no example."""
    if data.is_table:
        return set()
    if data.name == "simulated":
        return set(simulated_names(data))
    if data.name == "ptbxl":
        return set(ptbxl_table(data)["ecg_id"])
    return set(all_headers(data)) | set(MITDB_RECORDS if data.name == "mitdb" else ())
