"""The data sets, one to a file: its place, download, credit, labels and records. No JAX."""

from pathlib import Path

from ecgjax.settings import DataSettings
from ecgjax.sources import (
    afdb,
    challenge_2017,
    cudb,
    falls,
    ludb,
    mitdb,
    mitdb_beats,
    nsrdb,
    nstdb,
    ptb_beats,
    ptbdb,
    ptbxl,
    recordings,
    simulated,
    svdb,
    table,
    vfdb,
    wfdb,
)
from ecgjax.sources.location import beside
from ecgjax.sources.source import Source

SOURCES: dict[str, Source] = {
    "simulated": simulated.SOURCE,
    "recordings": recordings.SOURCE,
    "wfdb": wfdb.SOURCE,
    "table": table.SOURCE,
    "mitdb": mitdb.SOURCE,
    "svdb": svdb.SOURCE,
    "nsrdb": nsrdb.SOURCE,
    "afdb": afdb.SOURCE,
    "cudb": cudb.SOURCE,
    "vfdb": vfdb.SOURCE,
    "nstdb": nstdb.SOURCE,
    "ludb": ludb.SOURCE,
    "challenge-2017": challenge_2017.SOURCE,
    "ptbdb": ptbdb.SOURCE,
    "ptbxl": ptbxl.SOURCE,
    "ptb-beats": ptb_beats.SOURCE,
    "mitdb-beats": mitdb_beats.SOURCE,
    "falls": falls.SOURCE,
}


def source_of(data: DataSettings) -> Source:
    return SOURCES[data.name]


def target_names(data: DataSettings) -> tuple[str, ...]:
    """What a run learns. The first is its main target."""
    first = data.labels or source_of(data).offers(data)[0]
    names = data.targets or (first, *(source.labels for source in data.sources.values() if source.labels))
    return tuple(dict.fromkeys(name.lower() for name in names))


def each_source(data: DataSettings) -> dict[str, DataSettings]:
    """The settings of a run as each of its sources sees them, by the source's name in the run."""
    first = data.model_copy(update={"sources": {}, "targets": target_names(data)})
    settings = {data.name: first}
    for name, source in data.sources.items():
        is_there = source.path and Path(source.path).exists()
        path = source.path if is_there else beside(data.path, source.name) or source.path
        settings[name] = first.model_copy(update=dict(source) | {"path": path})
    return settings
