"""`ecgjax analyze`, and the same analysis of a user's own model."""

import importlib.util
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ecgjax.analysis.design import Design
from ecgjax.analysis.feature_bank import Feature
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.network import Network
from ecgjax.analysis.study import study
from ecgjax.config.reading import Overrides, analysis_settings
from ecgjax.config.sections import AnalysisSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.datasets.in_memory import DataSource, data_path
from ecgjax.errors import EcgjaxError
from ecgjax.io.cells import as_categories
from ecgjax.io.files import require_writable
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run
from ecgjax.runs.folder import ANALYSIS, locked
from ecgjax.workflows.analysis_files import Analysis, write_analysis
from ecgjax.workflows.analysis_runs import runs_to_pool, sweep_folder
from ecgjax.workflows.analyst import Analyst


def analyze(
    run: Run | PathLike | Iterable[Run | PathLike],
    *,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Find out, on a run's test split, what its network uses, what its layers hold, and whether it takes a shortcut.

    Several runs of one config are pooled: each claim gets an interval over seeds and patients, and the number of runs
    in which it holds. Each run is analysed into its own folder first, unless that has a current analysis.

    Args:
        run: A `Run`, its folder, or the name of a run that ships; a list of those; or a sweep's folder.
        data: Where the run's data lies now, if it was moved.
        out: The folder for the tables and the page. The default is `RUN/analysis` or `SWEEP/analysis`, or for a
            list `runs/NAME-pooled`, after the first run.
        overrides: Changes to `[analysis]`, such as `{"analysis.questions": ["concepts"]}`.
        features: Further features to compare the filters with, by name. Each is a JAX function that takes a window
            and returns a number, or takes a series and returns one as long.

    Returns:
        An object with a few `headlines`, all `findings` in sentences, the `tables` by the names of their files, and
        the `report`'s path. Several runs give the one table `claims`.

    Example:
        >>> result = ecgjax.analyze(run, out="analysis", overrides=quick, features={"range": jnp.ptp})
        >>> "ablation" in result.tables, result.report.name
        (True, 'report.html')
    """
    changes, place = _only_analysis(overrides), data_path(data)
    given = list(run) if isinstance(run, Iterable) and not isinstance(run, str) else [run]
    analyst, runs = Analyst(place, changes, features), runs_to_pool(given)
    sweep = sweep_folder(given[0]) if len(given) == 1 else None
    if len(runs) == 1:
        return analyst.analysis(runs[0], runs[0].results_folder(ANALYSIS, out))
    name = sweep.resolve().name if sweep else f"{runs[0].name} and {len(runs) - 1} more"
    default = sweep / ANALYSIS if sweep else Path("runs", f"{runs[0].name}-pooled")
    return analyst.pooled(runs, name, require_writable(default if out is None else local_path(out)))


def analyze_model(
    apply: Callable[..., Any],
    params: Any,
    init: Callable[[jax.Array], Any],
    x: ArrayLike,
    labels: ArrayLike,
    *,
    out: PathLike,
    patients: ArrayLike | None = None,
    classes: Sequence[str] | None = None,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
    centres: Mapping[str, ArrayLike] | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Run the analysis on any pure JAX function. It needs no run folder and no Flax.

    Args:
        apply: `apply(params, x)` returns logits and a dictionary of activations, each `[batch, positions, filters]`.
            Filters are ablated if it also takes `edit`, and passes each layer through `edit(name, activations)`.
        params: The trained parameters.
        init: `init(key)` returns untrained parameters, for the controls.
        x: Held-out examples, `[examples, time, leads]`.
        labels: Class numbers that index the logits, or `[examples, classes]` of zeros and ones.
        out: The folder for the tables and the page.
        patients: The patient of each example, whom the intervals resample. By default each example counts as one.
        classes: A name for each logit.
        fs: The sampling rate in Hz. Without it, no waves are replaced.
        leads: A name for each lead.
        columns: By heading, a value for each example, such as its site or age. They are sought as concepts and as
            shortcuts. A pandas table will do.
        centres: For each layer, the input sample on which each position is centred. By default they lie evenly.
        overrides: Changes to `[analysis]`, such as `{"analysis.examples": 256}`.
        features: Further features, as for `analyze`.

    Returns:
        The `findings`, `tables` and `report`, as from `analyze`.

    Example:
        >>> def init(key):
        ...     return jax.random.normal(key, (1, 2))
        >>> def apply(params, x):
        ...     hidden = jax.nn.relu(x @ params)
        ...     return hidden.mean(1), {"hidden": hidden}
        >>> x, labels = ecg[:2400].reshape(40, 60, 1), np.arange(40) % 2
        >>> result = ecgjax.analyze_model(apply, init(jax.random.key(0)), init, x, labels, out="own", overrides=quick)
        >>> result.report.is_file()
        True
    """
    settings = analysis_settings(_only_analysis(overrides))
    x = np.atleast_3d(np.asarray(x, np.float32))
    network = JaxNetwork(apply, params, init, x.shape[1:], centres)
    arrays = {"x": x, "labels": labels, "patients": patients, "classes": classes, "fs": fs, "leads": leads}
    return _analyze_arrays(network, arrays, columns, out, settings, features)


def analyze_torch(
    module: Any,
    x: ArrayLike,
    labels: ArrayLike,
    *,
    out: PathLike,
    patients: ArrayLike | None = None,
    classes: Sequence[str] | None = None,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    layers: Sequence[str] | None = None,
    channels_first: bool | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
    centres: Mapping[str, ArrayLike] | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Run the analysis on a copy of a PyTorch module, in evaluation mode on the CPU.

    Args:
        module: A trained `torch.nn.Module` that returns logits.
        x: Held-out examples, `[examples, time, leads]` or `[examples, leads, time]`. The longer axis is time.
        labels: Class numbers that index the logits, or `[examples, classes]` of zeros and ones.
        out: The folder for the tables and the page.
        patients: The patient of each example, whom the intervals resample. By default each example counts as one.
        classes: A name for each logit.
        fs: The sampling rate in Hz. Without it, no waves are replaced.
        leads: A name for each lead.
        layers: The submodules whose outputs are studied. The default is every layer, after its activation function.
        channels_first: Whether the module takes `[batch, leads, time]`. By default that is found by trying.
        columns: By heading, a value for each example, such as its site or age. They are sought as concepts and as
            shortcuts. A pandas table will do.
        centres: For each layer, the input sample on which each position is centred. By default they lie evenly.
        overrides: Changes to `[analysis]`, such as `{"analysis.examples": 256}`.
        features: Further features, as for `analyze`.

    Returns:
        The `findings`, `tables` and `report`, as from `analyze`.

    Example:
        >>> from torch import nn
        >>> module = nn.Sequential(nn.Conv1d(1, 2, 5, padding="same"), nn.AdaptiveAvgPool1d(1), nn.Flatten())
        >>> x, labels = ecg[:2400].reshape(40, 1, 60), np.arange(40) % 2
        >>> ecgjax.analyze_torch(module, x, labels, out="torch", overrides=quick).report.is_file()
        True
    """
    if importlib.util.find_spec("torch") is None:
        raise EcgjaxError("analyze_torch needs PyTorch. Install it with: pip install torch")
    from ecgjax.analysis.pytorch.network import TorchNetwork, as_array, in_plain_mode

    settings = analysis_settings(_only_analysis(overrides))
    x, labels, patients = np.atleast_3d(as_array(x)).astype(np.float32), as_array(labels), as_array(patients)
    if x.ndim == 3 and x.shape[1] < x.shape[2]:
        x = np.ascontiguousarray(x.swapaxes(1, 2))
    # Faults in the arrays are named before the module can fail on them.
    several = _examples({"x": x, "labels": labels}).multilabel
    names = [layers] if isinstance(layers, str) else layers
    arrays = {"x": x, "labels": labels, "patients": patients, "classes": classes, "fs": fs, "leads": leads}
    with in_plain_mode():
        network = TorchNetwork(
            module, x, two_classes=not several, channels_first=channels_first, names=names, centres=centres
        )
        return _analyze_arrays(network, arrays, columns, out, settings, features)


def _analyze_arrays(
    network: Network,
    arrays: dict[str, Any],
    columns: Mapping[str, ArrayLike] | None,
    out: PathLike,
    settings: AnalysisSettings,
    features: Mapping[str, Feature] | None,
) -> Analysis:
    if network.classes:
        names = range(network.classes) if arrays["classes"] is None else arrays["classes"]
        if len(names) != network.classes:
            raise EcgjaxError(f"classes has {len(names)} names, but the model gives {network.classes} logits.")
        arrays = arrays | {"classes": names}
    folder, examples = local_path(out), _examples(arrays)
    examples = replace(examples, columns={} if columns is None else _columns(columns, len(examples)))
    with locked(folder):
        result = study(network, Design(network, examples, settings, 0, features))
        return write_analysis(
            result, folder.absolute().name, f"The analysis was given {len(examples):,} examples.", folder
        )


def _examples(arrays: dict[str, Any]) -> Dataset:
    return dataset_of_arrays({name: np.asarray(array) for name, array in arrays.items() if array is not None})


def _columns(given: Mapping[str, ArrayLike], count: int) -> dict[str, np.ndarray]:
    if not hasattr(given, "items"):
        raise EcgjaxError('columns must have its values by heading, as in {"site": sites}.')
    columns = {str(heading): np.asarray(values) for heading, values in given.items()}
    for heading in (heading for heading, values in columns.items() if values.shape != (count,)):
        raise EcgjaxError(f"columns: {heading} has the shape {columns[heading].shape}, but there are {count} examples.")
    return {heading: as_categories(values) for heading, values in columns.items()}


def _only_analysis(overrides: Overrides | None) -> dict[str, Any]:
    for key in overrides or {}:
        if not key.startswith("analysis."):
            raise EcgjaxError(f"{key} cannot change after training. Only analysis settings can, as in analysis.window.")
    return dict(overrides or {})
