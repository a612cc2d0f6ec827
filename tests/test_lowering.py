"""The programs that ecgjax's commands would give a GPU or a TPU."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest

from ecgjax.analysis.jax_network import JaxNetwork
from ecgjax.data.batches import Batch
from ecgjax.models import scoring
from ecgjax.run import load_run
from ecgjax.training.parallel import Parallel
from ecgjax.training.steps import Learner
from tests.models.shipped import ONE_OF_EACH, built, shapes

WITHOUT_CONVOLUTIONS = ("mlp", "transformer")


@pytest.fixture(params=["cuda", "tpu"])
def platform(request, as_accelerator):
    as_accelerator()
    return request.param


def lowered(platform, function, *arguments):
    flat = jax.jit(lambda *arguments: jax.tree.leaves(function(*arguments)))
    exported = jax.export.export(flat, platforms=[platform])(*arguments)
    return exported, exported.mlir_module()


def cpu_paths_in(program):
    """Each operation has the file that it came from beside it."""
    return set(re.findall(r"ops/cpu/\w+\.py|optimization_barrier|callback", program))


def forward_convolutions(program):
    return len(re.findall(r"stablehlo\.convolution.*\[b, 0, f\]x\[0, i, o\]->\[b, 0, f\]", program))


def kernels(variables):
    return sum(array.ndim == 3 for array in jax.tree.leaves(variables))


def training_programs(platform, name, dtype="float32"):
    model, spec, config = built(name, dtype=dtype)
    learner, variables = Learner(model, config.train, 10, 0, (np.ones(2, np.float32),)), shapes(model, spec)
    labels = np.zeros((3, 2, 2) if model.targets[0].multilabel else (3, 2), np.int32)
    x = np.zeros((3, 2, spec.window, spec.channels), np.float32)
    state, fed, number, one = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct((jax.device_count(), *array.shape), array.dtype),
        (jax.eval_shape(learner.init, variables), Batch(x, x[..., :1, :], (labels,)), np.int32(0), x[0]),
    )
    parallel = Parallel(learner)
    programs = (
        lowered(platform, parallel.steps, state, None, fed, number, number),
        lowered(platform, parallel.logits, state.variables, one),
    )
    return programs, variables


@pytest.mark.parametrize("dtype", ["float32", pytest.param("bfloat16", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_training_and_validation_hold_every_convolution_and_no_cpu_path(name, dtype, platform):
    programs, variables = training_programs(platform, name, dtype)
    assert (kernels(variables) == 0) == (built(name)[0].settings.name in WITHOUT_CONVOLUTIONS)
    for exported, program in programs:
        assert (exported.nr_devices, cpu_paths_in(program)) == (jax.device_count(), set())
        assert forward_convolutions(program) >= kernels(variables)
        assert {str(result.dtype) for result in exported.out_avals} <= {"float32", "int32"}
        assert ("bf16" in program) == (dtype == "bfloat16")


def test_on_a_cpu_the_same_check_finds_the_fast_paths():
    (_, program), _ = training_programs("cpu", "demo")[0]
    assert cpu_paths_in(program) >= {"ops/cpu/fourier.py", "ops/cpu/convolution.py", "optimization_barrier"}
    assert forward_convolutions(program) == 0


@pytest.mark.parametrize("name", ["raw-signal", "waves"])
def test_predicts_networks_hold_every_convolution_at_full_precision(name, platform):
    run = load_run(name)
    x = jax.ShapeDtypeStruct((8, run.manifest.spec.window, 1), np.float32)
    _, program = lowered(platform, scoring.exact_logits(run.model), run.variables, x)
    assert (cpu_paths_in(program), forward_convolutions(program)) == (set(), kernels(run.variables))
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo\.(?:convolution|dot_general).*", program))


def test_a_classifier_is_scored_at_full_precision(trained, platform):
    outputs = scoring.compile_outputs(trained.model, trained.variables, 4)
    _, program = lowered(platform, outputs, jax.ShapeDtypeStruct((8, trained.manifest.window, 1), np.float32))
    assert {"HIGHEST" in line for line in re.findall(r"stablehlo\.(?:convolution|dot_general).*", program)} == {True}


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_analysis_holds_every_convolution_and_no_cpu_path(name, trained, platform):
    model, spec, _ = built(name)
    variables = jax.tree.map(lambda array: np.zeros(array.shape, np.float32), shapes(model, spec))
    manifest = trained.manifest.model_copy(update={key: getattr(spec, key) for key in ("leads", "window", "cut")})
    network = JaxNetwork.of_run(replace(trained, model=model, variables=variables, manifest=manifest))
    x = jax.ShapeDtypeStruct((2, spec.window, spec.channels), np.float32)
    _, program = lowered(
        platform, lambda variables, x: network._traced_activation_gradients(variables, x, 0, False), variables, x
    )
    assert cpu_paths_in(program) == set()
    assert forward_convolutions(program) >= kernels(variables)
