"""Each op and model gives the same jitted, plain and on a device, and nothing is traced twice in normal use."""

from functools import partial

import chex
import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats

import ecgjax
from ecgjax.datasets.simulated import simulate
from ecgjax.models import scoring
from ecgjax.ops.attention import attend
from ecgjax.ops.convolution import convolve, max_pool
from ecgjax.ops.correlation import correlate, unit_series
from ecgjax.ops.cpu import fast_paths
from ecgjax.ops.cpu.fourier import fourier_convolve
from ecgjax.ops.normalization import moments
from ecgjax.ops.recurrence import lstm
from ecgjax.reading import scanning
from ecgjax.reading.beats.loading import detector_of
from ecgjax.reading.statements import statement_model
from ecgjax.training.steps import Learner
from tests.kit import TINY, twelve_leads
from tests.models.shipped import ONE_OF_EACH, built, random_variables
from tests.models.test_transformations import SMALLER

RNG = np.random.default_rng(0)
X, KERNEL = RNG.standard_normal((2, 12, 3), np.float32), RNG.standard_normal((5, 3, 4), np.float32)
CONVOLVED = np.einsum("btik,kio->bto", sliding_window_view(np.pad(X, [(0, 0), (2, 2), (0, 0)]), 5, 1), KERNEL)
variants = chex.variants(with_jit=True, without_jit=True, with_device=True)


class TestOps(chex.TestCase):
    def check(self, function, arguments, expected):
        """In its plain form, and with the fast paths."""
        for form in (function, fast_paths()(function)):
            chex.assert_trees_all_close(self.variant(form)(*arguments), expected, atol=1e-4, rtol=1e-4)

    @variants
    def test_convolution(self):
        self.check(partial(convolve, padding=(2, 2)), (X, KERNEL), CONVOLVED)
        self.check(partial(convolve, stride=2, padding=(2, 2)), (X, KERNEL), CONVOLVED[:, ::2])
        self.check(fourier_convolve, (X.transpose(1, 2, 0), KERNEL), CONVOLVED.transpose(1, 2, 0))

    @variants
    def test_pooling(self):
        self.check(partial(max_pool, size=5, axis=1), (X,), X[:, :10].reshape(2, 2, 5, 3).max(2))

    @variants
    def test_moments(self):
        self.check(partial(moments, axis_name=None), (X,), (X.mean((0, 1)), X.var((0, 1))))

    @variants
    def test_attention(self):
        query, key, value = np.random.default_rng(1).standard_normal((3, 2, 6, 2, 4), np.float32)
        weights = special.softmax(np.einsum("bqhw,bkhw->bhqk", query, key) / 2, -1)
        self.check(attend, (query, key, value), np.einsum("bhqk,bkhw->bqhw", weights, value))

    @variants
    def test_lstm(self):
        weights = [np.random.default_rng(1).standard_normal(shape, np.float32) for shape in ((3, 8), (2, 8), 8)]
        outputs, memory = [np.zeros((12, 2))], 0
        for x in X:
            enter, forget, cell, leave = np.split(x @ weights[0] + outputs[-1] @ weights[1] + weights[2], 4, 1)
            memory = special.expit(forget) * memory + special.expit(enter) * np.tanh(cell)
            outputs.append(special.expit(leave) * np.tanh(memory))
        self.check(lstm, (X, *weights), np.stack(outputs[1:]))

    @variants
    def test_correlation(self):
        rho = stats.pearsonr(X[..., None], CONVOLVED[:, :, None], axis=1).statistic
        self.check(lambda a, b: correlate(unit_series(a), unit_series(b))[0], (X, CONVOLVED), rho)

    @variants
    def test_features(self):
        x = X[0].T
        expected = np.stack([x.mean(1), x.max(1), x.std(1, ddof=1)], 1)
        self.check(lambda x: ecgjax.temporal_features(x)[:, np.array([0, 1, 4])], (x,), expected)
        self.check(lambda x: ecgjax.sliding_features(x, 3)[:, 1:-1, 1], (x,), sliding_window_view(x, 3, 1).max(2))


@pytest.mark.slow
class TestModels(chex.TestCase):
    @variants
    def test_a_batch_gives_what_its_examples_give_alone(self):
        for name in ONE_OF_EACH:
            model, spec, _ = built(name, **SMALLER.get(name, {}))
            x = np.random.default_rng(0).standard_normal((2, spec.window, spec.channels), np.float32)
            variables = random_variables(model, spec)
            logits, activations = self.variant(lambda *given, model=model: model.apply(*given))(variables, x)
            chex.assert_shape(logits, (2, 2))
            chex.assert_tree_shape_prefix(activations, (2,))
            alone = jax.jit(model.apply)(variables, x[1:])
            chex.assert_trees_all_close(
                jax.tree.map(lambda a: a[1:], (logits, activations)), alone, atol=1e-3, rtol=1e-3
            )


@pytest.fixture
def _no_traces_yet():
    chex.clear_trace_counter()


@pytest.mark.usefixtures("_no_traces_yet")
@pytest.mark.parametrize("on_accelerator", [False, True])
def test_the_training_step_is_traced_once_for_all_epochs_and_their_shorter_last_calls(
    on_accelerator, as_accelerator, monkeypatch
):
    if on_accelerator:
        as_accelerator()
    monkeypatch.setattr(Learner, "step", chex.assert_max_traces(Learner.step, n=1))
    assert len(ecgjax.train("demo", overrides=TINY).history) == 3


@pytest.mark.usefixtures("_no_traces_yet")
def test_each_network_of_a_reading_is_traced_once_for_recordings_of_any_length_rate_and_leads(monkeypatch):
    networks = []

    def guarded(model):
        networks.append(model)
        return chex.assert_max_traces(lambda *given: scoring.exact_logits(model)(*given), n=3)

    monkeypatch.setattr(scanning, "exact_logits", guarded)
    detector, statements = ecgjax.load_run("raw-signal"), ecgjax.load_run("twelve-lead")
    for seconds, fs in ((8, 250), (10, 500), (45, 128), (200, 360)):
        assert len(detector_of(detector)(simulate(0, seconds, fs)[0].signal[:, 0], fs).samples) > seconds / 2
        model = statement_model(statements)
        assert len(model.outputs(twelve_leads(seconds=seconds, fs=100).signal)) > 71
    assert len(networks) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda run: ecgjax.temporal_features(1.0), "assert_axis_dimension_gt"),
        (lambda run: ecgjax.sliding_features(np.zeros((2, 0)), 3), "assert_axis_dimension_gt"),
        (lambda run: run.model.apply(run.variables, np.zeros((64, 1))), "assert_rank"),
        (
            lambda run: attend(np.zeros((1, 4, 2, 3)), np.zeros((1, 4, 1, 3)), np.zeros((1, 4, 2, 3))),
            "assert_equal_shape",
        ),
    ],
)
def test_an_array_of_another_shape_is_refused_where_it_enters(call, cause, trained):
    with pytest.raises(AssertionError, match=cause):
        call(trained)
