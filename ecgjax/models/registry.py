"""`register_model`, by which a model gets its name in configs, and the plugin files that call it."""

import importlib.util
import re
import sys
import traceback
import typing
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from flax import linen as nn

from ecgjax.config.model_settings import OUTSIDE_MODELS, shipped_models
from ecgjax.errors import EcgjaxError
from ecgjax.models.model import Model
from ecgjax.models.plain_module import PlainModule, settings_of
from ecgjax.paths import PathLike, local_path
from ecgjax.settings.models import ModelSettings

AnyModule = TypeVar("AnyModule", bound=type)
# Each takes a model's settings and the run's targets.
MODELS: dict[str, Callable[..., Model]] = {}


def register_model(name: str) -> Callable[[AnyModule], AnyModule]:
    """A decorator that makes a Flax module the model of `model.name = name`.

    The module takes `[batch, time, leads]`, and `train` if it wants to know. It returns `[batch, features]` or
    `[batch, positions, features]`, to which ecgjax adds the linear head. Its fields are the keys of `[model]`.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise EcgjaxError(
            'register_model takes a name of letters, digits and hyphens, as in @register_model("my-net").'
        )
    key = name.lower()

    def register(module: Any) -> Any:
        if not (isinstance(module, type) and issubclass(module, nn.Module)):
            raise EcgjaxError(f"register_model({name!r}) needs a subclass of flax.linen.Module.")
        if issubclass(module, Model) and module.__module__.startswith("ecgjax.models."):
            MODELS[key] = module
        elif key in shipped_models():
            raise EcgjaxError(f"register_model: {name} is the name of a model that ships. Choose another.")
        elif issubclass(module, Model):
            settings = typing.get_type_hints(module)["settings"]
            MODELS[key], OUTSIDE_MODELS[key] = module, ModelSettings if settings is Any else settings
        else:
            MODELS[key], OUTSIDE_MODELS[key] = partial(PlainModule, module=module), settings_of(module)
        return module

    return register


def load_plugin(given: PathLike) -> None:
    """Run a Python file for the models that it registers. Only a user's `--plugin` leads here, never a run folder."""
    path, before = local_path(given), dict(OUTSIDE_MODELS)
    spec = importlib.util.spec_from_file_location(f"ecgjax_plugin_{path.stem.replace('.', '_')}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise EcgjaxError(f"--plugin {path}: there is no such Python file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == spec.origin]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise EcgjaxError(f"--plugin {path}{line}: {type(error).__name__}: {error}") from error
    if before == OUTSIDE_MODELS:
        raise EcgjaxError(f'--plugin {path} registers no model. Put @ecgjax.register_model("NAME") above its class.')
