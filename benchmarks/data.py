"""Where the real data is."""

from pathlib import Path

from ecgjax.config.reading import load_config
from ecgjax.datasets import dataset_info


def folder_of(config: str) -> Path:
    """The folder of a shipped config's data set."""
    data = load_config(config).data
    with dataset_info(data).opened(data) as folder:
        return folder.absolute()
