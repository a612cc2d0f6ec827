"""Where a data set lies on this machine."""

import os
from pathlib import Path

import platformdirs

from ecgjax.config.sections import DataSettings
from ecgjax.errors import WINDOWS_PATH, EcgjaxError, how_to_name_the_data_set
from ecgjax.io.paths import local_path


class NothingThere(EcgjaxError):
    """A data set's reader found none of its data in these places. `DatasetInfo.opened` adds where to get it."""

    def __init__(self, *places: Path) -> None:
        super().__init__(f"no data in {' or '.join(map(str, places))}.")
        self.places = places


def cache_folder() -> Path:
    return platformdirs.user_cache_path("ecgjax")


def data_folders(name: str) -> list[Path]:
    """Where a data set is looked for when no path is given, in order."""
    root = os.environ.get("ECGJAX_DATA")
    return [*([local_path(root) / name] if root else []), cache_folder() / name]


def find(data: DataSettings) -> Path | None:
    candidates = [Path(data.path) / data.name, Path(data.path)] if data.path else data_folders(data.name)
    # A user's folder of labels may well keep its files in a subfolder called `recordings`.
    if data.name == "recordings" and data.path and Path(data.path, data.label_file).is_file():
        candidates.reverse()
    return next((path for path in candidates if path.exists()), None)


def not_found(data: DataSettings, places: list[Path], remedy: str) -> EcgjaxError:
    places = places or ([Path(data.path)] if data.path else data_folders(data.name))
    if data.path and any(character < " " for character in data.path):  # as `\t` in "C:\temp" leaves one
        remedy = WINDOWS_PATH
    elif data.path and Path(data.path).is_file():
        remedy = f"{Path(data.path).name} is a file. {how_to_name_the_data_set()}"
    return EcgjaxError(f"no {data.name} data in {' or '.join(map(str, places))}. {remedy}")


def beside(first: str | None, name: str) -> str | None:
    """A further data set's folder, if it is in the `first` data set's or next to it. `--data` may name either."""
    places = [Path(first, name), Path(first).parent / name] if first else []
    return next((str(place) for place in places if place.exists()), None)
