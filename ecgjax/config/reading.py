"""Find a config, apply overrides, and check it once."""

import os
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ecgjax.config.models import ModelSettings
from ecgjax.config.schema import Config
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.text import read_text

ConfigSource = Config | str | os.PathLike[str]
Overrides = Mapping[str, Any]

_MODELS = {
    typing.get_args(settings.model_fields["name"].annotation)[0]: settings
    for settings in typing.get_args(typing.get_args(ModelSettings)[0])
}


def shipped_configs() -> dict[str, Path]:
    """The configs that come with ecgjax, by name: inside an installed package, beside a checked-out one."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def load_config(
    source: ConfigSource, overrides: Overrides | None = None, data: str | os.PathLike[str] | None = None
) -> Config:
    """Read a TOML file or a shipped config, with overrides such as `{"train.epochs": 3}` and a path to the data."""
    if isinstance(source, Config):
        where, table = "config", source.model_dump(exclude_none=True)
    else:
        path = _find(source)
        where, table = os.fspath(source), _parse(path)
        section = table.get("data")
        if isinstance(section, dict) and isinstance(section.get("path"), str):
            section["path"] = str(path.absolute().parent / os.path.expanduser(section["path"]))  # noqa: PTH111
    for key, value in {**(overrides or {}), **({} if data is None else {"data.path": data})}.items():
        _assign(table, key, value)
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        raise EcgjaxError(f"{where}: {_explain(error)}") from None


def to_toml(config: Config) -> str:
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def _find(source: str | os.PathLike[str]) -> Path:
    path, shipped = Path(source), shipped_configs()
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    raise EcgjaxError(f"{source} is neither a file nor a shipped config. {suggestion(path.stem, shipped)}")


def _parse(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise EcgjaxError(f"{path} is not valid TOML: {error}.") from None


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise EcgjaxError(f"cannot set {key}: {section} is a value, not a section.")
    if key == "data.path" and isinstance(value, str | os.PathLike):
        value = str(Path(value).absolute())
    table[last] = value


def _explain(error: ValidationError) -> str:
    # A misspelt key also shows as a missing one, so unknown keys come first.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in first["loc"]]
    section: Any = Config
    if len(path) > 1:
        section = _MODELS[path.pop(1)] if path[0] == "model" else Config.model_fields[path[0]].annotation
    key = ".".join(path[:2])
    match first["type"]:
        case "extra_forbidden":
            prefix = key.removesuffix(path[-1])
            return f"unknown key {key}. {suggestion(path[-1], section.model_fields, prefix)}"
        case "missing":
            return f"{key} is missing."
        case "union_tag_invalid" | "union_tag_not_found":
            return f"model.name must be one of {listing(_MODELS)}."
        case "value_error":
            return f"{first['ctx']['error']}."
        case "model_type" | "model_attributes_type":
            return f"{key} must be a section, as in [{key}]."
        case "tuple_type":
            return f"{key} must be a list, as in [1, 2]."
    return f"{key} {first['msg'].removeprefix('Input ')}, not {repr(first['input'])[:60]}."
