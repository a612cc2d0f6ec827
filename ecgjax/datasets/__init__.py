"""The data sets, one to a file: its place, download, credit, labels and records. No JAX."""

from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets import (
    afdb,
    beat_tables,
    challenge_2015,
    challenge_2017,
    chapman,
    cudb,
    falls,
    ludb,
    mitdb,
    nsrdb,
    nstdb,
    ptbdb,
    ptbxl,
    recordings,
    reviewed,
    simulated,
    svdb,
    table,
    vfdb,
    wfdb,
)
from ecgjax.datasets.info import DatasetInfo
from ecgjax.datasets.location import beside

DATASETS: dict[str, DatasetInfo] = {
    "simulated": simulated.DATASET,
    "recordings": recordings.DATASET,
    "wfdb": wfdb.DATASET,
    "reviewed": reviewed.DATASET,
    "table": table.DATASET,
    "mitdb": mitdb.DATASET,
    "svdb": svdb.DATASET,
    "nsrdb": nsrdb.DATASET,
    "afdb": afdb.DATASET,
    "cudb": cudb.DATASET,
    "vfdb": vfdb.DATASET,
    "nstdb": nstdb.DATASET,
    "ludb": ludb.DATASET,
    "challenge-2015": challenge_2015.DATASET,
    "challenge-2017": challenge_2017.DATASET,
    "ptbdb": ptbdb.DATASET,
    "ptbxl": ptbxl.DATASET,
    "chapman": chapman.DATASET,
    "ptb-beats": beat_tables.PTB_BEATS,
    "mitdb-beats": beat_tables.MITDB_BEATS,
    "falls": falls.DATASET,
}


def dataset_info(data: DataSettings) -> DatasetInfo:
    return DATASETS[data.name]


def target_names(data: DataSettings) -> tuple[str, ...]:
    """What a run learns. The first is its main target."""
    first = data.labels or dataset_info(data).offers(data)[0]
    names = data.targets or (first, *(further.labels for further in data.sources.values() if further.labels))
    return tuple(dict.fromkeys(name.lower() for name in names))


def each_dataset(data: DataSettings) -> dict[str, DataSettings]:
    """The settings of a run as each of its data sets sees them, by the data set's name in the run."""
    first = data.model_copy(update={"sources": {}, "targets": target_names(data)})
    settings = {data.name: first}
    for name, further in data.sources.items():
        is_there = further.path and Path(further.path).exists()
        path = further.path if is_there else beside(data.path, further.name) or further.path
        settings[name] = first.model_copy(update=dict(further) | {"path": path})
    return settings
