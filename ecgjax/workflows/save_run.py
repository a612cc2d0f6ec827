"""`ecgjax.save_run`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from ecgjax.config.reading import ConfigSource, Overrides, load_config
from ecgjax.data.fitting import fitted_to
from ecgjax.data.splits import draw_split
from ecgjax.datasets.in_memory import DataSource
from ecgjax.errors import EcgjaxError, listing
from ecgjax.evaluation.checks import check_evaluation
from ecgjax.evaluation.overlap import UNKNOWN_DATA
from ecgjax.io.paths import PathLike, local_path
from ecgjax.models import create_model, initialize
from ecgjax.run import Run, load_run
from ecgjax.runs.data import OwnData, new_data
from ecgjax.runs.manifest import describe
from ecgjax.workflows.after_training import finish_run
from ecgjax.workflows.assembling import assembled, require_new


def save_run(
    path: PathLike,
    config: ConfigSource,
    variables: Mapping[str, Any],
    *,
    data: DataSource | None = None,
    overrides: Overrides | None = None,
) -> Run:
    """Make a run of weights from your own training loop, and score it on the config's test split.

    ecgjax does not know what those weights were trained on, and every result of the run says so.

    Args:
        path: The new run's folder.
        config: The config that `load_data` and `build_model` were given.
        variables: All of the model's variables, as `model.init` gives them: `params`, and any `batch_stats`.
        data: The data that `load_data` was given.
        overrides: The overrides that `load_data` was given.

    Returns:
        A `Run`, which `evaluate`, `analyze`, `predict` and `export` take.

    Example:
        >>> data = ecgjax.load_data("demo", overrides=small)
        >>> variables = ecgjax.build_model("demo", data).init(jax.random.key(0), next(data.batches("train"))[0])
        >>> ecgjax.save_run("runs/own-loop", "demo", variables, overrides=small).classes == data.classes
        True
    """
    settings, folder = load_config(config, overrides, data), local_path(path)
    if settings.second_stage:
        raise EcgjaxError("a config with a second stage has two networks, and save_run takes one. Remove the section.")
    require_new(folder, settings)
    dataset = new_data(settings)
    split = draw_split(dataset, settings, None)
    own = OwnData(dataset := fitted_to(dataset, split.train, settings), split)
    check_evaluation(settings, dataset, split)
    model = create_model(settings.model, dataset.targets, dataset.spec.covariate_channels)
    weights = _as_expected(variables, jax.eval_shape(partial(initialize, model, dataset.spec), jax.random.key(0)))
    with assembled(folder, settings, describe(dataset, made_by="save_run"), weights, own, UNKNOWN_DATA) as run:
        finish_run(run, own, settings.data)
    return load_run(folder)


def _as_expected(variables: Mapping[str, Any], expected: dict[str, Any]) -> dict[str, Any]:
    """The variables as NumPy arrays of the model's own types, if they have its names and shapes and are finite."""
    if not isinstance(variables, Mapping) or "params" not in variables:
        raise EcgjaxError("variables must be a dictionary with the key params, as model.init gives it.")
    given, wanted = (traverse_util.flatten_dict(dict(tree)) for tree in (variables, expected))
    shapes = [{path: np.shape(array) for path, array in arrays.items()} for arrays in (given, wanted)]
    differences = [
        f"{'/'.join(map(str, path))} is {shapes[0].get(path, 'missing')}, not {shapes[1].get(path, 'expected')}"
        for path in wanted | given
        if shapes[0].get(path) != shapes[1].get(path)
    ]
    if differences:
        raise EcgjaxError(
            f"the variables do not fit the config's model: {'; '.join(differences[:3])}. Give save_run the config, "
            "data and overrides that built the model, and one device's copy of all its variables."
        )
    arrays = {path: np.asarray(given[path], like.dtype) for path, like in wanted.items()}
    if diverged := ["/".join(path) for path, array in arrays.items() if not np.isfinite(array).all()]:
        raise EcgjaxError(f"these variables are not finite: {listing(diverged, 3)}. Lower the learning rate.")
    return traverse_util.unflatten_dict(arrays)
