"""A run as one function from windows to probabilities, in a format that needs no ecgjax: StableHLO or ONNX."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr

from ecgjax.datasets import dataset_info
from ecgjax.datasets.simulated import simulate
from ecgjax.errors import EcgjaxError, listing
from ecgjax.run import Run
from ecgjax.terminal import without_library_warnings

INPUT, _OPSET = "x", 23
# The largest difference between the file and the run that counts as rounding: of a probability, or in standard
# deviations of a quantity.
_TOLERANCE = 1e-3
_TRIAL_EXAMPLES, _TRIAL_CONTEXT_SECONDS = 5, 20


class Exported(NamedTuple):
    """A file's `content`, and how far its probabilities were from the run's at most."""

    content: bytes
    difference: float


def export_run(run: Run, file_format: str) -> Exported:
    """Export a run in the first of the format's encodings that, loaded again, agrees with it on simulated ECGs."""
    run, (encodings, load) = replace(run, model=run.model.in_float32()), FORMATS[file_format]
    ways = list(encodings(partial(_probabilities, run), _input_shape(run), _output_name(run)))
    scale = np.array(run.targets[0].deviations or 1.0)
    x, expected = _trial(run)
    for encode in ways:
        try:
            content = encode()
            call = load(content)
            # Two sizes show that the batch is free.
            difference = float(
                np.max([np.abs((call(x[:rows]) - expected[:rows]) / scale).max() for rows in (len(x), 1)])
            )
        except Exception as error:  # a converter has many ways to say that it lacks an operation
            cause = f"{type(error).__name__}: {str(error)[:300]}"
            continue
        if difference <= _TOLERANCE:
            return Exported(content, difference)
        cause = f"its outputs differ from the run's by up to {difference:.2g}"
    raise EcgjaxError(f"{run.name} cannot be exported as {file_format} ({cause}). Nothing was written.")


def description(run: Run) -> dict[str, Any]:
    """Describe all that the caller of an exported file has to know."""
    spec, target = run.manifest.spec, run.targets[0]
    inside, is_table = _holds_preprocessing(run), dataset_info(run.config.data).is_table
    return {
        "model": run.name,
        "weights_sha256": run.weights_digest,
        "fs": spec.fs,
        "leads": spec.leads,
        "window": spec.window,
        "unit": "mV" if inside and not is_table else None,
        "classes": target.classes,
        "multilabel": target.multilabel,
        "thresholds": dict(zip(target.classes, run.thresholds[target.name], strict=True))
        if target.name in run.thresholds
        else None,
        "covariates": [asdict(covariate) for covariate in spec.covariates],
        "input": {"name": INPUT, "shape": ["batch", *_input_shape(run)], "dtype": "float32"},
        "output": {"name": _output_name(run), "shape": ["batch", *["positions"] * target.dense, len(target.classes)]},
        "preprocessing_inside": inside,
        "caller_must": _duties(run),
        "notice": "For research only; not a medical device.",
    }


def _holds_preprocessing(run: Run) -> bool:
    spec = run.manifest.spec
    return spec.windowing.traceable(spec) and not _needs_context(run)


def _needs_context(run: Run) -> str:
    """The rows of a table come prepared."""
    return "" if dataset_info(run.config.data).is_table else run.manifest.spec.windowing.needs_context


def _output_name(run: Run) -> str:
    return "estimates" if run.targets[0].regression else "probabilities"


def _input_shape(run: Run) -> tuple[int, int]:
    return run.manifest.window, run.manifest.spec.channels


def _duties(run: Run) -> list[str]:
    spec = run.manifest.spec
    if not _holds_preprocessing(run):
        needs = _needs_context(run) or "a filter that is too large to store"
        duties = [
            f"The preprocessing cannot be exported, since it needs {needs}. The file takes preprocessed windows: "
            "make them with ecgjax.load_run(RUN).preprocess(x, fs), or do the same in your own code."
        ]
    elif dataset_info(run.config.data).is_table:
        duties = ["Give rows like those of the table that the run was trained on, in the same unit and scaling."]
    else:
        duties = [f"Resample to {spec.fs:g} Hz, fill any gaps, and give windows of {spec.window} samples in mV."]
        if spec.optional_leads:
            duties.append(
                "Derive the limb leads that follow from two others, and give zeros for any other missing lead."
            )
        if spec.windowing.centred:
            duties.append(f"Find the beats, and put each R peak at sample {spec.before} of its window, from 0.")
        if spec.windowing.unit == "record":
            duties.append("For a longer recording, average the logits of windows that overlap by half.")
    if spec.covariates and _holds_preprocessing(run):
        duties.append(
            f"After the leads, give the covariates {listing(one.name for one in spec.covariates)} as constant "
            "channels: a number as (value - mean) / deviation, and a category one-hot."
        )
    if run.targets[0].name in run.thresholds:
        rule = (
            "each class that reaches its threshold"
            if run.targets[0].multilabel
            else "the class whose probability is most times its threshold"
        )
        duties.append(f"To decide as the run does, call {rule}.")
    if run.is_detector:
        duties.append("The file holds only the first stage. To get beats and episodes, use ecgjax predict.")
    if len(run.targets) > 1:
        duties.append(f"The file gives only the first target, {run.targets[0].name}. For the others, use run.model.")
    return duties


def _probabilities(run: Run, window: jax.Array) -> jax.Array:
    """Compute the probabilities of one `[window, channels]`.

    A model then sees a batch of one, and need not cope with an unknown size.
    """
    spec, target = run.manifest.spec, run.targets[0]
    x: Any = window[None]
    with jax.default_matmul_precision("highest"):
        if _holds_preprocessing(run):
            leads: Any = spec.windowing.scaled(spec, x[..., : len(spec.leads)])
            x = jnp.concatenate([leads, x[..., len(spec.leads) :]], -1) if spec.covariates else leads
        logits = run.model.logits_of(target, run.model.apply(run.variables, x)[0])[0]
    if target.regression:
        return logits
    return jax.nn.sigmoid(logits) if target.multilabel else jax.nn.softmax(logits)


def _trial(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Inputs for the file from simulated patients, at several gains, and the run's own probabilities for them."""
    spec, fs = run.manifest.spec, run.manifest.fs or 250
    length = spec.window + round(_TRIAL_CONTEXT_SECONDS * fs) * bool(_needs_context(run))
    patients = range(_TRIAL_EXAMPLES * len(spec.leads))
    leads = np.stack([simulate(patient, length / fs + 10, fs)[0].signal[:length, 0] for patient in patients])
    x = leads.reshape(_TRIAL_EXAMPLES, -1, length).swapaxes(1, 2) * np.geomspace(0.3, 3, _TRIAL_EXAMPLES)[:, None, None]
    x *= (run.manifest.amplitude or x.std()) / x.std()
    steps = np.linspace(-2, 2, _TRIAL_EXAMPLES)
    covariates = {
        one.name: np.resize(one.categories, _TRIAL_EXAMPLES) if one.categories else one.mean + one.deviation * steps
        for one in spec.covariates
    }
    expected = run.probabilities(x, covariates=covariates)
    inputs = run.preprocess(x, covariates=covariates)[:, 0]
    if _holds_preprocessing(run):
        inputs[..., : len(spec.leads)] = x
    return inputs, expected


def _stablehlo(
    of_window: Callable[[jax.Array], jax.Array], shape: tuple[int, int], output: str
) -> Iterator[Callable[[], bytes]]:
    batch = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("batch"), *shape), np.float32)
    export = jax.export.export(jax.jit(jax.vmap(of_window)), platforms=("cpu", "cuda", "tpu"))
    yield lambda: bytes(export(batch).serialize())


def _load_stablehlo(content: bytes) -> Callable[[np.ndarray], Any]:
    return jax.export.deserialize(bytearray(content)).call


def _onnx(
    of_window: Callable[[jax.Array], jax.Array], shape: tuple[int, int], output: str
) -> Iterator[Callable[[], bytes]]:
    """First in whole batches. jax2onnx cannot batch some operations, and then a loop takes one window at a time."""
    try:
        import jax2onnx
    except ImportError:
        raise EcgjaxError('ONNX needs an extra. Install it from ecgjax\'s folder: pip install ".[onnx]"') from None
    logging.getLogger("onnx_ir").setLevel(logging.ERROR)
    # jax2onnx replaces Flax's layers while it converts. Traced before that, the model is only JAX's primitives.
    whole = jax.make_jaxpr(of_window)(np.zeros(shape, np.float32))
    # An NNX module draws first weights that its stored ones replace, by operations that ONNX lacks.
    traced = jaxpr_as_fun(ClosedJaxpr(dce_jaxpr(whole.jaxpr, [True], instantiate=True)[0], whole.consts))

    def encode(function: Callable[[jax.Array], list[jax.Array]]) -> bytes:
        with without_library_warnings():
            model = jax2onnx.to_onnx(
                lambda x: function(x)[0], [("batch", *shape)], input_names=[INPUT], output_names=[output], opset=_OPSET
            )
        return model.SerializeToString()

    yield partial(encode, jax.vmap(traced))
    yield partial(encode, partial(jax.lax.map, traced))


def _load_onnx(content: bytes) -> Callable[[np.ndarray], Any]:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # a failure is raised too
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    return lambda x: session.run(None, {INPUT: x})[0]


# What `model.json` says of the file in each format.
VERSIONS: dict[str, dict[str, Any]] = {
    "stablehlo": {
        "jax_version": jax.__version__,
        "stablehlo_notice": "The file is jax.export's own serialisation. JAX promises to read it only in versions up "
        "to six months newer than jax_version. Keep the run, and export it again.",
    },
    "onnx": {"onnx_opset": _OPSET},
}
FORMATS = {"stablehlo": (_stablehlo, _load_stablehlo), "onnx": (_onnx, _load_onnx)}
