"""The class that checks a `[model]` section.

A model keeps its settings in its own file, and importing that file imports JAX, which takes seconds. So of a
shipped model's file only the class `Settings` is run here, with the imports that it may need.
"""

import ast
import re
from functools import cache
from pathlib import Path
from typing import Any

from ecgjax.settings.models import ModelSettings

_FOLDER = Path(__file__).parents[1] / "models"
_LIGHT_IMPORTS = ("typing", "pydantic", "ecgjax.settings")
# The models of plugins and scripts, which `register_model` adds.
OUTSIDE_MODELS: dict[str, type[ModelSettings]] = {}


class UncheckedSettings(ModelSettings, extra="allow"):
    """The section of a stored run whose model is not loaded."""


@cache
def shipped_models() -> dict[str, Path]:
    """The file of each model in the package, by the name that it registers."""
    decorator = re.compile(r'^@register_model\("([\w-]+)"\)', re.MULTILINE)
    return {name: path for path in sorted(_FOLDER.glob("*.py")) for name in decorator.findall(path.read_text("utf-8"))}


def model_names() -> list[str]:
    return [*shipped_models(), *OUTSIDE_MODELS]


def settings_class(name: str) -> type[ModelSettings] | None:
    return _settings_in(shipped_models()[name]) if name in shipped_models() else OUTSIDE_MODELS.get(name)


@cache
def _settings_in(path: Path) -> type[ModelSettings]:
    module = ast.parse(path.read_text("utf-8"))
    module.body = [
        node
        for node in module.body
        if (isinstance(node, ast.ImportFrom) and (node.module or "").startswith(_LIGHT_IMPORTS))
        or (isinstance(node, ast.ClassDef) and node.name == "Settings")
    ]
    names: dict[str, Any] = {"__name__": __name__}
    exec(compile(module, path, "exec"), names)
    return names.get("Settings", ModelSettings)
