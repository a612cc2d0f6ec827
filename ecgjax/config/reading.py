"""Find a config, apply overrides, and check it once."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from ecgjax import migration
from ecgjax.config.checks import check_config, not_a_choice
from ecgjax.config.from_data import fitted_to_data
from ecgjax.config.inheritance import inherit
from ecgjax.config.mistakes import explain, remedy_for_line
from ecgjax.config.sections import AnalysisSettings, Config
from ecgjax.config.sections.data import SPLIT_KEYS
from ecgjax.config.sections.models import ModelSettings, UncheckedSettings, model_names, settings_class
from ecgjax.datasets import DATASETS
from ecgjax.datasets.in_memory import DataSource, stored
from ecgjax.errors import EcgjaxError, how_to_load_a_plugin, suggestion
from ecgjax.io.files import reading
from ecgjax.io.folders import LABEL_FILE
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.text import read_text

ConfigSource = Config | PathLike | Mapping[str, Any]
Overrides = Mapping[str, Any]

# What describes one set of recordings, and says nothing about a user's table or files that take its place.
_RECORD_KEYS = ("labels", "records", *SPLIT_KEYS, "patients", "leads", "fallback_leads", "annotator")


def shipped_configs() -> dict[str, Path]:
    """The configs that come with ecgjax, by name: inside an installed package, beside a checked-out one."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def shipped_runs() -> dict[str, Path]:
    """The trained runs that come with ecgjax, by name."""
    configs = sorted(Path(__file__).parents[1].glob("runs/shipped/*/config.toml"))
    return {path.parent.name: path.parent for path in configs}


def run_folder(path: PathLike) -> Path:
    """A run's own folder, or else that of the shipped run of this name."""
    folder = local_path(path)
    return folder if folder.exists() else shipped_runs().get(str(path).lower(), folder)


def load_config(source: ConfigSource, overrides: Overrides | None = None, data: DataSource | None = None) -> Config:
    """Read a TOML file, a shipped config or a dictionary, with overrides such as `{"train.epochs": 3}` and the data."""
    where, table = ("config", _table_of(source)) if isinstance(source, Config | Mapping) else _read(source)
    overrides = {**(overrides or {}), **_keys_for(data)}
    if not isinstance(source, Mapping):
        _drop_keys_of_replaced_data(table, overrides)
    for key, value in overrides.items():
        _assign(table, key, value)
    _make_paths_absolute(table, Path.cwd())
    if (
        isinstance(start := _section(table, "train").get("start_from"), str)
        and start
        and "name" not in _section(table, "model")
    ):
        inherit(table, *_run_to_start_from(start))
    homes = [Path.cwd()] if isinstance(source, Config | Mapping) else [_find(source).absolute().parent, Path.cwd()]
    for section in _datasets(table):
        _find_label_file(section, homes)
    return checked_config(table, where, needs_model=True)


def stored_config(path: Path) -> Config:
    """A run's own config. Its model need not be loaded."""
    where, table = _read(path)
    return checked_config(table, where, needs_model=False)


def analysis_settings(overrides: Overrides) -> AnalysisSettings:
    """The section `[analysis]` without a config: its defaults, with overrides such as `{"analysis.window": 4}`."""
    table: dict[str, Any] = {}
    for key, value in overrides.items():
        _assign(table, key, value)
    try:
        return AnalysisSettings.model_validate(_section(table, "analysis"))
    except ValidationError as error:
        raise EcgjaxError(explain(error, ModelSettings, ("analysis",))) from None


def to_toml(config: Config) -> str:
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def _table_of(source: Config | Mapping[str, Any]) -> dict[str, Any]:
    """A dictionary may have sections, or keys such as `train.epochs`."""
    if isinstance(source, Config):
        return source.model_dump(exclude_none=True)
    table: dict[str, Any] = {}
    for key, value in sorted(source.items(), key=lambda item: str(item[0]).count(".")):
        _assign(table, str(key), value)
    return table


def as_in_toml(value: Any) -> Any:
    """A copy with Python's own numbers, lists and text in place of NumPy's, JAX's and paths."""
    if isinstance(value, np.floating):
        return float(str(value))  # so that a float32 of 0.1 is 0.1
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_in_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(as_in_toml, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _keys_for(data: DataSource | None) -> dict[str, Any]:
    """The keys that point a config at this data. Data in memory also says of what kind it is."""
    if data is None or isinstance(data, str | os.PathLike):
        return {} if data is None else {"data.path": data}
    path = stored(data)
    return {"data.name": "recordings" if path.is_dir() else "table", "data.path": path}


def _read(source: PathLike) -> tuple[str, dict[str, Any]]:
    """The config's name for messages, and its keys. The paths in it are relative to its file."""
    path = _find(source)
    table = _parse(path)
    _make_paths_absolute(table, path.absolute().parent)
    return os.fspath(source), table


def _run_to_start_from(name: str) -> tuple[Config, float | None]:
    """Load the config and the sampling rate of the run that `train.start_from` names."""
    folder = run_folder(name)
    if not (folder / "run.json").is_file():
        raise EcgjaxError(f"train.start_from: {name} is not a run. {suggestion(folder.name, shipped_runs())}")
    with reading(folder / "run.json"):
        fs = json.loads((folder / "run.json").read_bytes())["fs"]
    return stored_config(folder / "config.toml"), fs


def _find(source: PathLike) -> Path:
    path, shipped = local_path(source), shipped_configs()
    if path.is_file():
        return path
    if str(source).lower() in shipped:
        return shipped[str(source).lower()]
    raise EcgjaxError(f"{source} is neither a file nor a shipped config. {suggestion(path.stem, shipped)}")


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise EcgjaxError(f"{path} is not valid TOML: {error}. {remedy_for_line(line[:1000])}".strip()) from None


def _section(table: dict[str, Any], name: str) -> dict[str, Any]:
    return section if isinstance(section := table.get(name), dict) else {}


def _datasets(table: dict[str, Any]) -> list[dict[str, Any]]:
    """List a config's sections of data: `[data]`, and that of each further data set."""
    further = _section(_section(table, "data"), "sources")
    return [_section(table, "data"), *(_section(further, name) for name in further)]


def _make_paths_absolute(table: dict[str, Any], folder: Path) -> None:
    """Resolve the paths of the data sets against `folder`, and that of the run to start from unless it ships."""
    for section, key in [(_section(table, "train"), "start_from"), *((data, "path") for data in _datasets(table))]:
        if isinstance(path := section.get(key), str | os.PathLike):
            is_name = key == "start_from" and (not path or (path in shipped_runs() and not (folder / path).exists()))
            section[key] = os.fspath(path) if is_name else str(folder / local_path(path))


def _find_label_file(data: dict[str, Any], homes: list[Path]) -> None:
    """A table of labels that is not in the folder of its recordings is sought from the config's folder, and here."""
    name, folder = data.get("label_file"), data.get("path")
    if isinstance(name, str) and isinstance(folder, str) and name != LABEL_FILE and not Path(folder, name).exists():
        data["label_file"] = next((str(path) for home in homes if (path := home / local_path(name)).is_file()), name)


def _drop_keys_of_replaced_data(table: dict[str, Any], overrides: Overrides) -> None:
    """Where an override swaps a config's data for a user's table or files, drop the keys that describe the old."""
    data, new = _section(table, "data"), str(overrides.get("data.name")).lower()
    dropped: tuple[str, ...] = ()
    if new == "table" != data.get("name"):
        from_records = bool({"labels", "records"} & set(data)) and "data.labels" not in overrides
        dropped = (*_RECORD_KEYS, "fs") if from_records else ()
        dropped += () if data.get("optional_leads") else ("window",)  # with those, a row may be a whole recording
    if new == "recordings" != data.get("name"):
        dropped = (*_RECORD_KEYS, "cut", "split")
    for key in dropped:
        data.pop(key, None)


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise EcgjaxError(f"cannot set {key}: {section} is a value, not a section.")
    table[last] = as_in_toml(value)


def checked_config(table: dict[str, Any], where: str, needs_model: bool) -> Config:
    migration.config_table(table)
    data, model = _section(table, "data"), _section(table, "model")
    for name, section in _section(data, "sources").items():
        if isinstance(section, dict):
            section.setdefault("name", name)
    if info := DATASETS.get(str(data.get("name")).lower()):
        table["data"] = info.defaults | data
    name = str(model.get("name")).lower()
    known = settings_class(name)
    within: tuple[str, ...] = ()
    try:
        # Other sections come first, since a misspelt one may be why this one is missing.
        stand_in = {"model": ModelSettings(name=name)} if isinstance(table.get("model"), dict) else {}
        config, within = Config.model_validate(table | stand_in), ("model",)
        if needs_model and not known:
            mistake = not_a_choice("model.name", model.get("name"), model_names())
            raise EcgjaxError(f"{mistake} Is the model your own? {how_to_load_a_plugin()}")
        config = config.model_copy(
            update={"model": (known or UncheckedSettings).model_validate(model | {"name": name})}
        )
        config = fitted_to_data(config) if needs_model and config.data.name in DATASETS else config
        check_config(config)
    except ValidationError as error:
        raise EcgjaxError(f"{where}: {explain(error, known or ModelSettings, within)}") from None
    except EcgjaxError as error:
        raise EcgjaxError(f"{where}: {error}") from None
    return config
