"""Where the real data is."""

from pathlib import Path

from ecgjax.config import load_config
from ecgjax.sources import source_of


def folder_of(config: str) -> Path:
    """The folder of a shipped config's data set."""
    data = load_config(config).data
    with source_of(data).opened(data) as folder:
        return folder.absolute()
