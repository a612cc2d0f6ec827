"""Find a config, apply overrides, and check it once."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ecgjax.config.cures import STRAIGHT_QUOTES, cure_for_line, has_curly_quotes
from ecgjax.config.models import MODELS
from ecgjax.config.schema import Config
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.paths import PathLike, local_path
from ecgjax.text import read_text

ConfigSource = Config | PathLike
Overrides = Mapping[str, Any]

# What describes a set of recordings, and says nothing about a table that takes its place.
_RECORD_KEYS = ("labels", "records", "test_records", "patients", "leads", "fallback_leads", "fs", "annotator")


def shipped_configs() -> dict[str, Path]:
    """The configs that come with ecgjax, by name: inside an installed package, beside a checked-out one."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def load_config(source: ConfigSource, overrides: Overrides | None = None, data: PathLike | None = None) -> Config:
    """Read a TOML file or a shipped config, with overrides such as `{"train.epochs": 3}` and a path to the data."""
    if isinstance(source, Config):
        where, table = "config", source.model_dump(exclude_none=True)
    else:
        path = _find(source)
        where, table = os.fspath(source), _parse(path)
        section = table.get("data")
        if isinstance(section, dict) and isinstance(section.get("path"), str):
            section["path"] = str(path.absolute().parent / local_path(section["path"]))
    _point_at_table(table, overrides or {})
    for key, value in {**(overrides or {}), **({} if data is None else {"data.path": data})}.items():
        _assign(table, key, value)
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        raise EcgjaxError(f"{where}: {_explain(error, table)}") from None


def to_toml(config: Config) -> str:
    return tomli_w.dumps(config.model_dump(exclude_none=True))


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
        raise EcgjaxError(f"{path} is not valid TOML: {error}. {cure_for_line(line[:1000])}".strip()) from None


def _point_at_table(table: dict[str, Any], overrides: Overrides) -> None:
    """Where an override swaps a config's data for a table, drop the keys that describe the old data."""
    data = table.get("data")
    if not isinstance(data, dict) or str(overrides.get("data.name")).lower() != "table" or data.get("name") == "table":
        return
    from_records = "labels" in data and "data.labels" not in overrides
    for key in ("window", *(_RECORD_KEYS if from_records else ())):
        data.pop(key, None)


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise EcgjaxError(f"cannot set {key}: {section} is a value, not a section.")
    if key == "data.path" and isinstance(value, str | os.PathLike):
        value = str(local_path(value).absolute())
    table[last] = value


def _explain(error: ValidationError, table: dict[str, Any]) -> str:
    # A misspelt key also shows as a missing one, so unknown keys come first.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in first["loc"]]
    section: Any = Config
    if len(path) > 1:
        section = MODELS[path.pop(1)] if path[0] == "model" else Config.model_fields[path[0]].annotation
    key = ".".join(path[:2])
    value = first.get("ctx", {}).get("tag", first["input"])
    if first["type"] != "extra_forbidden" and isinstance(value, str) and has_curly_quotes(value):
        return f"{key} cannot be {value[:60]}. {STRAIGHT_QUOTES}"
    match first["type"]:
        case "extra_forbidden":
            if homes := _keys_named(path[-1], table):
                return f"unknown key {key}. Did you mean {' or '.join(homes)}?"
            prefix = key.removesuffix(path[-1])
            return f"unknown key {key}. {suggestion(path[-1], section.model_fields, prefix)}"
        case "missing":
            return f"{key} is missing."
        case "union_tag_invalid" | "union_tag_not_found":
            return f"model.name must be one of {listing(MODELS)}."
        case "value_error":
            return f"{first['ctx']['error']}."
        case "model_type" | "model_attributes_type":
            return f"{key} must be a section, as in [{key}]."
        case "tuple_type":
            return f"{key} must be a list, as in [1, 2]."
    return f"{key} {first['msg'].removeprefix('Input ')}, not {repr(first['input'])[:60]}."


def _keys_named(name: str, table: dict[str, Any]) -> list[str]:
    """The whole keys, such as `train.epochs`, that end in `name`."""
    sections: dict[str, Any] = {key: field.annotation for key, field in Config.model_fields.items()}
    model = table.get("model")
    sections["model"] = MODELS.get(str(model.get("name")).lower()) if isinstance(model, dict) else None
    homes = [f"{key}.{name}" for key, section in sections.items() if name in getattr(section, "model_fields", ())]
    return ["seed"] if name == "seed" else homes
