"""Turn what pydantic finds wrong with a config into one sentence, which names the key and the remedy."""

from typing import Any

from pydantic import ValidationError

from ecgjax.config.schema import Config
from ecgjax.errors import suggestion
from ecgjax.settings import SecondStageSettings
from ecgjax.settings.data import SourceSettings
from ecgjax.settings.models import ModelSettings
from ecgjax.settings.remedies import STRAIGHT_QUOTES, has_curly_quotes


def explain(error: ValidationError, model: type[ModelSettings], within: tuple[str, ...] = ()) -> str:
    """`within` leads to the section that was checked, if that was not the whole config."""
    # A misspelt key also shows as a missing one, so unknown keys come first.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path, value = [*within, *map(str, first["loc"])], first["input"]
    sections: dict[str, Any] = {key: field.annotation for key, field in Config.model_fields.items()}
    sections |= {"model": model, "second_stage": SecondStageSettings}
    of_a_source = path[:2] == ["data", "sources"] and len(path) > 2
    key = ".".join(path[: 4 if of_a_source else 2])
    if first["type"] != "extra_forbidden" and isinstance(value, str) and has_curly_quotes(value):
        return f"{key} cannot be {value[:60]}. {STRAIGHT_QUOTES}"
    match first["type"]:
        case "extra_forbidden":
            name = path[-1]
            homes = [f"{home}.{name}" for home, keys in sections.items() if name in getattr(keys, "model_fields", ())]
            if homes or name == "seed":
                return f"unknown key {key}. Did you mean {' or '.join(homes) or name}?"
            section = SourceSettings if of_a_source else sections[path[0]] if len(path) > 1 else Config
            return f"unknown key {key}. {suggestion(name, section.model_fields, key.removesuffix(name))}"
        case "missing":
            return f"{key} is missing."
        case "value_error":
            return f"{first['ctx']['error']}."
        case "model_type" | "model_attributes_type":
            return f"{key} must be a section, as in [{key}]."
        case "tuple_type":
            return f"{key} must be a list, as in [1, 2]."
    return f"{key} {first['msg'].removeprefix('Input ')}, not {repr(value)[:60]}."
