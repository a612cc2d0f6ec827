"""Where the real data is."""

from pathlib import Path

from ecgjax.config.reading import load_config
from ecgjax.data.from_records import records_again
from ecgjax.datasets import dataset_info
from ecgjax.datasets.labelled_record import LabelledRecord


def folder_of(config: str) -> Path:
    """The folder of a shipped config's data set."""
    data = load_config(config).data
    with dataset_info(data).opened(data) as folder:
        return folder.absolute()


def chapman() -> tuple[Path, list[LabelledRecord]]:
    """The folder of the Chapman records, and those that can be read."""
    data = load_config("twelve-lead", {"data.name": "chapman", "data.targets": [], "train.target_weights": {}}).data
    with dataset_info(data).opened(data) as folder:
        return folder.absolute(), list(records_again(data))
