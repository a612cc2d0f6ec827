"""`ecgjax analyze`, and the same analysis of a user's own model."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ecgjax.analysis.columns import anonymised
from ecgjax.analysis.feature_bank import Feature
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.network import Network
from ecgjax.analysis.quantity import in_thirds
from ecgjax.analysis.study import Background, study
from ecgjax.config.reading import Overrides, analysis_settings, load_config
from ecgjax.config.sections import AnalysisSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.data.labels import in_targets
from ecgjax.data.splits import protocol_of
from ecgjax.datasets import dataset_info
from ecgjax.datasets.in_memory import DataSource, data_path
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.outcomes import with_asked_columns
from ecgjax.evaluation.overlap import overlap_of
from ecgjax.io.cells import as_categories
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run, as_run
from ecgjax.runs.data import own_data
from ecgjax.runs.folder import locked
from ecgjax.runs.split import read_inherited
from ecgjax.targets import UNKNOWN
from ecgjax.workflows.analysis_files import Analysis, write_analysis


def analyze(
    run: Run | PathLike,
    *,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Find out, on a run's test split, what its network uses, what its layers hold, and whether it takes a shortcut.

    Args:
        run: A `Run`, its folder, or the name of a run that ships.
        data: Where the run's data lies now, if it was moved.
        out: The folder for the tables and the page. The default is `RUN/analysis`.
        overrides: Changes to `[analysis]`, such as `{"analysis.questions": ["concepts"]}`.
        features: Further features to compare the filters with, by name. Each is a JAX function that takes a window
            and returns a number, or takes a series and returns one as long.

    Returns:
        An object with a few `headlines`, all `findings` in sentences, the `tables` by the names of their files, and
        the `report`'s path.

    Example:
        >>> result = ecgjax.analyze(run, out="analysis", overrides=quick, features={"range": jnp.ptp})
        >>> "ablation" in result.tables, result.report.name
        (True, 'report.html')
    """
    run = as_run(run)
    config = load_config(run.config, _only_analysis(overrides))
    folder = run.results_folder("analysis", out)
    own = own_data(run, data_path(data))
    # A shortcut may lie in any column, so those that nobody asked for are studied too, without their values' names.
    asked = with_asked_columns(own.dataset, config, config.data).columns
    columns = {name: cells if name in asked else anonymised(name, cells) for name, cells in own.dataset.columns.items()}
    own = replace(own, dataset=replace(own.dataset, columns=columns))
    examples, _ = _fully_labelled(own.test, run).windows()
    training, target, quantity = _fully_labelled(own.dataset.select(own.split.train), run), examples.targets[0], None
    if target.regression:
        (examples, quantity), training = in_thirds(examples), in_thirds(training)[0]
    network = JaxNetwork.of_run(run, target, quantity)
    background = Background(training, not dataset_info(run.config.data).is_table, run.config.evaluation.omit_columns)
    with locked(folder):
        result = study(network, examples, config.analysis, run.config.seed, features, background)
        about = f"The run's {len(examples):,} test examples of {run.config.data.name} data, "
        about += f"protocol: {protocol_of(examples, run.config.data)}."
        if overlap_of(examples, read_inherited(run.path)).unknown:
            about += " ecgjax does not know what these weights were trained on."
        if quantity:
            about += (
                f" They are the lowest and highest thirds in {quantity.name}, whose means lie {quantity.gap:.3g} apart."
            )
        return write_analysis(result, run.name, about, folder)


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
        fs: The sampling rate in Hz. Without it, no waves are grafted.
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
        fs: The sampling rate in Hz. Without it, no waves are grafted.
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
        result = study(network, examples, settings, 0, features, Background())
        return write_analysis(result, folder.absolute().name, f"The {len(examples):,} examples given.", folder)


def _examples(arrays: dict[str, Any]) -> Dataset:
    return dataset_of_arrays({name: np.asarray(array) for name, array in arrays.items() if array is not None})


def _columns(given: Mapping[str, ArrayLike], count: int) -> dict[str, np.ndarray]:
    if not hasattr(given, "items"):
        raise EcgjaxError('columns must have its values by heading, as in {"site": sites}.')
    columns = {str(heading): np.asarray(values) for heading, values in given.items()}
    for heading in (heading for heading, values in columns.items() if values.shape != (count,)):
        raise EcgjaxError(f"columns: {heading} has the shape {columns[heading].shape}, but there are {count} examples.")
    return {heading: as_categories(values) for heading, values in columns.items()}


def _fully_labelled(split: Dataset, run: Run) -> Dataset:
    """The examples that are fully labelled in the first target that has a label for each example."""
    targets = [target for target in run.targets if not target.dense][:1]
    if not targets:
        raise EcgjaxError(f"the analysis needs a label for each example, but {run.name} labels only positions.")
    examples = in_targets(split, targets)
    labels = examples.labels
    known = np.isfinite(labels[:, 0]) if targets[0].regression else (labels != UNKNOWN).reshape(len(labels), -1).all(1)
    if not known.any():
        raise EcgjaxError(
            f"the analysis needs test examples with every label of {targets[0].name}, and there are none."
        )
    return examples.select(known)


def _only_analysis(overrides: Overrides | None) -> dict[str, Any]:
    for key in overrides or {}:
        if not key.startswith("analysis."):
            raise EcgjaxError(f"{key} cannot change after training. Only analysis settings can, as in analysis.window.")
    return dict(overrides or {})
