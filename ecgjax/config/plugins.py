"""Plugins: a user's own code, which a config names. A run stores only the names, and so never holds code."""

import importlib.util
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ecgjax.config.sections import Config
from ecgjax.config.sections.models import OUTSIDE_MODELS
from ecgjax.config.sections.training import DEFAULT_LOSS
from ecgjax.errors import EcgjaxError, how_to_load_a_plugin, listing, option
from ecgjax.io.paths import PathLike, local_path

Function = TypeVar("Function", bound=Callable[..., Any])
LOSSES: dict[str, Callable[..., Any]] = {}
AUGMENTATIONS: dict[str, Callable[..., Any]] = {}


def register_loss(name: str) -> Callable[[Function], Function]:
    """Make a function the loss of `train.loss = name`, in place of the default.

    The function is `f(logits, labels)`, in JAX, and returns `[batch]`: one loss for each example. `logits` are
    `[batch, classes]`. `labels` are `[batch]` of class numbers, or for a multilabel target `[batch, classes]` of zeros
    and ones. The positions of a dense target come as examples. In regression, both are `[batch, quantities]` in the
    quantities' own units. ecgjax masks the labels that are unknown.

    Args:
        name: Letters, digits, dots and hyphens.

    Returns:
        A decorator, which returns the function unchanged.

    Example:
        >>> import optax
        >>> @ecgjax.register_loss("squared-error")
        ... def squared_error(logits, labels):
        ...     return optax.squared_error(jax.nn.softmax(logits), jax.nn.one_hot(labels, logits.shape[1])).sum(1)
    """
    if (key := checked_name(name, "register_loss")) == DEFAULT_LOSS:
        raise EcgjaxError(f"register_loss: {name} is the name of the loss that ships. Choose another.")
    return _registering(LOSSES, key)


def register_augmentation(name: str) -> Callable[[Function], Function]:
    """Make a function an augmentation that `augment.custom` can list.

    The function is `f(key, x)`, in JAX, and returns an array like `x`: the `[time, leads]` of one training window,
    after its scaling and the built-in augmentations. It runs on the device, with a new key for each window and step.

    Args:
        name: Letters, digits, dots and hyphens.

    Returns:
        A decorator, which returns the function unchanged.

    Example:
        >>> @ecgjax.register_augmentation("drop-samples")
        ... def drop_samples(key, x):
        ...     return x * jax.random.bernoulli(key, 0.95, (len(x), 1))
    """
    return _registering(AUGMENTATIONS, checked_name(name, "register_augmentation"))


def checked_name(name: object, decorator: str) -> str:
    """The name in lower case, as configs have it."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise EcgjaxError(f'{decorator} takes a name of letters, digits and hyphens, as in @{decorator}("my-name").')
    return name.lower()


def custom_loss(config: Config) -> Callable[..., Any] | None:
    """The function that `train.loss` names, or None for the default."""
    name = config.train.loss
    return None if name == DEFAULT_LOSS else _registered(LOSSES, name, "train.loss", DEFAULT_LOSS)


def custom_augmentations(config: Config) -> tuple[tuple[str, Callable[..., Any]], ...]:
    """The name and the function of each entry of `augment.custom`."""
    return tuple((name, _registered(AUGMENTATIONS, name.lower(), "augment.custom")) for name in config.augment.custom)


def require_registered(config: Config) -> None:
    """Check that a config's loss and augmentations are registered.

    Only training needs them, so a run opens without them.
    """
    custom_loss(config)
    custom_augmentations(config)


def load_plugin(given: PathLike) -> None:
    """Run a Python file for what it registers. Only a user names such a file, never a run folder."""
    path, registries = local_path(given), (OUTSIDE_MODELS, LOSSES, AUGMENTATIONS)
    named, before = option("plugin", path), tuple(registry.copy() for registry in registries)
    spec = importlib.util.spec_from_file_location(f"ecgjax_plugin_{path.stem.replace('.', '_')}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise EcgjaxError(f"{named}: there is no such Python file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        line = _last_line(error, spec.origin)
        raise EcgjaxError(f"{named}{f', line {line}' if line else ''}: {type(error).__name__}: {error}") from error
    if before == registries:
        raise EcgjaxError(
            f'{named} registers no model, loss or augmentation. Put @ecgjax.register_model("NAME") above its class, '
            "or register_loss or register_augmentation above its function."
        )


@contextmanager
def users_code(failure: str, function: Callable[..., Any]) -> Iterator[None]:
    """Report an exception as the `failure`, with the last line that it passed in the file of the user's `function`."""
    try:
        yield
    except Exception as error:
        file = getattr(getattr(function, "__code__", None), "co_filename", None)
        place = f", at line {line} of {file}" if (line := _last_line(error, file)) else ""
        raise EcgjaxError(f"{failure}{place}: {type(error).__name__}: {str(error)[:400]}") from error


def _registering(registry: dict[str, Callable[..., Any]], key: str) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        if not callable(function):
            raise EcgjaxError(f"{key} must be a function, not {type(function).__name__}.")
        registry[key] = function
        return function

    return register


def _registered(registry: dict[str, Callable[..., Any]], name: str, key: str, *built_in: str) -> Callable[..., Any]:
    if name not in registry:
        known = f" The known ones are {listing([*built_in, *registry])}." if built_in or registry else ""
        raise EcgjaxError(f"{key}: {name[:60]!r} is not registered. {how_to_load_a_plugin()}{known}")
    return registry[name]


def _last_line(error: Exception, file: str | None) -> int | None:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return lines[-1] if lines else None
