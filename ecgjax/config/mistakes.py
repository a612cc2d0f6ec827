"""Turn what TOML's parser or pydantic finds wrong with a config into one sentence with the key and the remedy."""

import re
from typing import Any

from pydantic import ValidationError

from ecgjax.config.sections import Config, SecondStageSettings
from ecgjax.config.sections.data import DatasetSettings
from ecgjax.config.sections.models import ModelSettings
from ecgjax.errors import WINDOWS_PATH, suggestion

_CURLY_QUOTES = re.compile("[\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb]")
STRAIGHT_QUOTES = 'Replace the curly quotes, which word processors put in, with straight ones: ".'


def explain(error: ValidationError, model: type[ModelSettings], within: tuple[str, ...] = ()) -> str:
    """Put a config's first mistake into words.

    `within` leads to the section that was checked, if that was not the whole config.
    """
    # A misspelt key also shows as a missing one, so unknown keys come first.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path, value = [*within, *map(str, first["loc"])], first["input"]
    sections: dict[str, Any] = {key: field.annotation for key, field in Config.model_fields.items()}
    sections |= {"model": model, "second_stage": SecondStageSettings}
    of_a_dataset = path[:2] == ["data", "sources"] and len(path) > 2
    key = ".".join(path[: 4 if of_a_dataset else 2])
    if first["type"] != "extra_forbidden" and isinstance(value, str) and has_curly_quotes(value):
        return f"{key} cannot be {value[:60]}. {STRAIGHT_QUOTES}"
    match first["type"]:
        case "extra_forbidden":
            name = path[-1]
            homes = [f"{home}.{name}" for home, keys in sections.items() if name in getattr(keys, "model_fields", ())]
            if homes or name == "seed":
                return f"unknown key {key}. Did you mean {' or '.join(homes) or name}?"
            section = DatasetSettings if of_a_dataset else sections[path[0]] if len(path) > 1 else Config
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


def remedy_for_line(line: str) -> str:
    """What to do about a line that is not valid TOML. Empty if the slip is no common one."""
    if re.search(r'"[^"]*\\', line):
        return WINDOWS_PATH
    code = re.sub(r""""[^"]*"|'[^']*'|#.*""", "0", line)
    if has_curly_quotes(code):
        return STRAIGHT_QUOTES
    if truth := re.search(r"[=\[,]\s*(True|TRUE|False|FALSE)\b", code):
        return f"Write {truth[1].lower()} in lower case."
    if re.search(r"=\s*(None|null)\b", code):
        return "To leave a key unset, remove its line."
    if re.search(r"=\s*\d+,\d", code):
        return "Write decimals with a point, and lists in brackets."
    if bare := re.search(r"=\s*(?!true|false)([A-Za-z~/][^\s\"']*)", code):
        return f"Put text in quotes, as in '{bare[1]}'."
    return ""


def has_curly_quotes(text: str) -> bool:
    return bool(_CURLY_QUOTES.search(text))
