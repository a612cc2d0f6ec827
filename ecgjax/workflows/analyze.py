"""`ecgjax analyze`, and the same analysis of a user's own model."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ecgjax.analysis.feature_bank import Feature
from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.analysis.network import Network
from ecgjax.analysis.study import study
from ecgjax.config.reading import Overrides, analysis_settings, load_config
from ecgjax.config.sections import AnalysisSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.data.labels import in_targets
from ecgjax.data.splits import protocol_of
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError
from ecgjax.inference.run import Run, load_run
from ecgjax.io.paths import PathLike, local_path
from ecgjax.runs.data import own_data
from ecgjax.runs.folder import locked
from ecgjax.targets import UNKNOWN
from ecgjax.workflows.analysis_files import Analysis, write_analysis


def analyze(
    run: Run | PathLike,
    *,
    data: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Analyse a run on its test examples, into `RUN/analysis`.

    Each of `features` takes a window and returns a number, or takes a series and returns one as long.
    """
    run = run if isinstance(run, Run) else load_run(run)
    settings = load_config(run.config, _only_analysis(overrides)).analysis
    folder = run.results_folder("analysis", out)
    examples = _with_example_labels(own_data(run, data).test, run)
    network, in_millivolts = JaxNetwork.of_run(run, examples.targets[0]), not dataset_info(run.config.data).is_table
    with locked(folder):
        result = study(network, examples, settings, run.config.seed, features, in_millivolts)
        about = f"The run's {len(examples):,} test examples of {run.config.data.name} data, "
        about += f"protocol: {protocol_of(examples, run.config.data)}."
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
    centres: Mapping[str, ArrayLike] | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Analyse any model on held-out examples `x` of `[examples, time, leads]`, whose `labels` number its logits.

    `apply(params, x)` returns logits and a dictionary of activations, each `[batch, positions, filters]`, and
    `init(key)` untrained params. Filters are ablated if `apply` also takes `edit`, and passes each feature map through
    `edit(name, feature map)`. `centres` gives the input sample of each position, where they are not evenly spread.
    To say which waves are used, it needs the sampling rate `fs`.
    """
    settings = analysis_settings(_only_analysis(overrides))
    x = np.atleast_3d(np.asarray(x, np.float32))
    network = JaxNetwork(apply, params, init, x.shape[1:], centres)
    arrays = {"x": x, "labels": labels, "patients": patients, "classes": classes, "fs": fs, "leads": leads}
    return _analyze_arrays(network, arrays, out, settings, features)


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
    centres: Mapping[str, ArrayLike] | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """As `analyze_model`, for a `torch.nn.Module` that returns logits. `x` may also be `[examples, leads, time]`.

    The feature maps are the outputs of the submodules named in `layers`, or else of every layer, after its activation.
    `channels_first` says whether the module takes `[batch, leads, time]`; by default, that is found by trying.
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
        return _analyze_arrays(network, arrays, out, settings, features)


def _analyze_arrays(
    network: Network,
    arrays: dict[str, Any],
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
    with locked(folder):
        result = study(network, examples, settings, 0, features)
        return write_analysis(result, folder.absolute().name, f"The {len(examples):,} examples given.", folder)


def _examples(arrays: dict[str, Any]) -> Dataset:
    return dataset_of_arrays({name: np.asarray(array) for name, array in arrays.items() if array is not None})


def _with_example_labels(test: Dataset, run: Run) -> Dataset:
    """The test windows that are fully labelled in the first target that has a label for each example."""
    targets = [target for target in run.targets if not target.dense][:1]
    if not targets:
        raise EcgjaxError(f"the analysis needs a label for each example, but {run.name} labels only positions.")
    windows, _ = in_targets(test, targets).windows()
    known = (windows.labels != UNKNOWN).reshape(len(windows), -1).all(1)
    if not known.any():
        raise EcgjaxError(
            f"the analysis needs test examples with every label of {targets[0].name}, and there are none."
        )
    return windows.select(known)


def _only_analysis(overrides: Overrides | None) -> dict[str, Any]:
    for key in overrides or {}:
        if not key.startswith("analysis."):
            raise EcgjaxError(f"{key} cannot change after training. Only analysis settings can, as in analysis.window.")
    return dict(overrides or {})
