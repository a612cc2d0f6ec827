"""Runs of format 1, which stored no split, and under an unusual path stored their arrays in the wrong place."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import Split, draw_split
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError
from ecgjax.io.files import reading
from ecgjax.runs.folder import PREDICTIONS


def stored_split(folder: Path, dataset: Dataset, config: Config, fold: tuple[int, int, int] | None) -> Split:
    """These runs stored no split, but a finished one lists its test examples among its results."""
    if not (folder / PREDICTIONS).is_file():
        return draw_split(dataset, config, fold)
    with reading(folder / PREDICTIONS):
        listed = pd.read_csv(folder / PREDICTIONS, usecols=["record", "sample"], dtype=str, keep_default_na=False)
    places = example_places(dataset.example_records, dataset.index["sample"], config)
    tested = np.isin(places, example_places(listed["record"], listed["sample"], config))
    if tested.sum() < max(len(listed), 1):  # a spreadsheet has rewritten the file
        return draw_split(dataset, config, fold)
    try:
        drawn = draw_split(dataset, config, fold)
        if tested[drawn.test].all() and set(places[tested]) == set(places[drawn.test]):
            return drawn
    except EcgjaxError:  # the patients, as edited since, give no split
        pass
    return Split(np.flatnonzero(~tested), np.empty(0, np.int64), np.flatnonzero(tested))


def unlisted_database(folder: Path, name: str) -> Path:
    """Where a run has Orbax's database of that `name`, if it was written under a path that is not plain.

    Under brackets, only the manifest is missing. Under a backslash, the newest arrays lie in the folder that
    has a slash in its place.
    """
    if (folder / name).is_dir():
        return folder / name
    checkpoints = Path(str(folder.parents[1]).replace("\\", "/"))
    return checkpoints / ".partial" / "arrays.orbax-checkpoint-tmp" / name


def example_places(records: np.ndarray | pd.Series, samples: np.ndarray | pd.Series, config: Config) -> np.ndarray:
    """A text for each example that stays the same where a table is renamed, or a CSV file guards a name."""
    names = pd.Series(np.asarray(records), dtype=str).str.lstrip("'")
    if dataset_info(config.data).is_table and names.str.rpartition(":")[0].nunique() == 1:
        names = names.str.rpartition(":")[2]
    return (names + "@" + np.asarray(samples).astype(str)).to_numpy(str)
