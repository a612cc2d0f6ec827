"""Where a data set lies on this machine, and where to get it."""

import os
from pathlib import Path

import platformdirs

from ecgjax.config import DataSettings
from ecgjax.config.cures import WINDOWS_PATH
from ecgjax.config.unused import NAME_THE_KIND
from ecgjax.errors import EcgjaxError
from ecgjax.paths import local_path

_KAGGLE = "Get the ECG Heartbeat Categorization Dataset of Kachuee et al. from Kaggle (shayanfazeli/heartbeat)"
_SOURCES = {
    "mitdb": "Fetch it with: ecgjax download mitdb",
    "ptbdb": "Fetch it with: ecgjax download ptbdb",
    "ptbxl": "Fetch it with: ecgjax download ptbxl",
    "ptb-beats": f"{_KAGGLE}, and name its folder with --data",
    "mitdb-beats": f"{_KAGGLE}, and name its folder with --data",
    "falls": "Ask the authors of Butt et al. 2022 for their MATLAB file, and name it with --data",
    "wfdb": "Name a folder of annotated WFDB records with --data",
    "table": "Name a table or .npz of examples with --data",
}


def data_folders(name: str) -> list[Path]:
    """Where a data set is looked for when no path is given, in order."""
    root = os.environ.get("ECGJAX_DATA")
    return [*([local_path(root) / name] if root else []), platformdirs.user_cache_path("ecgjax") / name]


def locate(data: DataSettings) -> Path:
    candidates = [Path(data.path) / data.name, Path(data.path)] if data.path else data_folders(data.name)
    for path in candidates:
        if path.exists():
            return path
    raise missing(data, candidates[-1:] if data.path else candidates)


def missing(data: DataSettings, places: list[Path]) -> EcgjaxError:
    remedy = _SOURCES[data.name]
    if data.path and any(character < " " for character in data.path):  # as `\t` in "C:\temp" leaves one
        remedy = WINDOWS_PATH
    elif data.path and Path(data.path).is_file():
        remedy = f"{Path(data.path).name} is a file. {NAME_THE_KIND}"
    return EcgjaxError(f"no {data.name} data in {' or '.join(map(str, places))}. {remedy}")


def source_name(data: DataSettings) -> str:
    """Where the data lies, as results name it."""
    return "simulated" if data.name == "simulated" else str(locate(data).resolve())
