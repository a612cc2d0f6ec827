"""Each fast path against the plain one, in values and in gradients."""

from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen as nn

from ecgjax.ops.attention import attend
from ecgjax.ops.convolution import convolve, max_pool, same_padding
from ecgjax.ops.cpu import fast_paths, fast_paths_are_on
from ecgjax.ops.cpu.convolution import banded_convolve
from ecgjax.ops.cpu.fourier import fourier_convolve
from ecgjax.ops.normalization import moments, product_moments
from ecgjax.ops.recurrence import lstm

both_forms = pytest.mark.parametrize("form", [lambda function: function, fast_paths()], ids=["plain", "fast"])


def normal(*shapes):
    rng = np.random.default_rng(0)
    return [rng.standard_normal(shape, np.float32) for shape in shapes]


def assert_same(fast, plain, *arguments, atol=2e-4):
    def with_gradients(function):
        value, pullback = jax.vjp(function, *arguments)
        return value, pullback(normal(value.shape)[0])

    chex.assert_trees_all_close(*jax.jit(lambda: (with_gradients(fast), with_gradients(plain)))(), atol=atol, rtol=1e-4)


def test_the_switch_holds_only_inside_its_block_on_a_cpu_even_for_a_function_that_was_jitted_before(as_accelerator):
    jitted = jax.jit(lambda: fast_paths_are_on())
    assert [bool(f()) for f in (jitted, fast_paths()(jitted), jitted)] == [False, True, False]
    as_accelerator()
    assert not fast_paths()(jitted)()


def test_the_direct_sum_is_numpys_correlation():
    x, kernel = normal((1, 20, 1), (4, 1, 1))
    expected = np.correlate(np.pad(x.ravel(), (1, 2)), kernel.ravel(), "valid")
    np.testing.assert_allclose(convolve(x, kernel, 1, same_padding(4)).ravel(), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("time", "taps"), [(500, 64), (500, 8), (125, 128), (62, 128), (101, 7), (303, 5), (9, 4), (1, 3), (1, 2), (50, 1)]
)
def test_fourier_and_banded_convolutions_equal_the_direct_sum(time, taps):
    def plain(x, kernel):
        return convolve(x.transpose(2, 0, 1), kernel, 1, same_padding(taps)).transpose(1, 2, 0)

    assert_same(fourier_convolve, plain, *normal((time, 3, 2), (taps, 3, 4)))
    if taps <= 8:
        assert_same(partial(banded_convolve, padding=same_padding(taps)), plain, *normal((time, 3, 2), (taps, 3, 4)))


@pytest.mark.parametrize(
    ("taps", "inputs", "stride", "padding"),
    [
        (3, 8, 1, (0, 0)),
        (4, 8, 1, (1, 2)),
        (2, 1, 1, (0, 0)),
        (20, 1, 4, (0, 0)),
        (7, 3, 2, (3, 3)),
        (1, 8, 1, (0, 0)),
    ],
)
def test_short_convolution_equals_the_direct_sum(taps, inputs, stride, padding):
    arguments = normal((2, 41, inputs), (taps, inputs, 6))
    plain = partial(convolve, stride=stride, padding=padding)
    assert_same(fast_paths()(plain), plain, *arguments)


@both_forms
@pytest.mark.parametrize("size", [2, 4])
def test_pooling_equals_flaxs_also_with_ties_and_leftovers(form, size):
    x, pool = np.round(normal((2, 23, 3))[0]), form(max_pool)
    assert_same(lambda x: pool(x, size, 1), lambda x: nn.max_pool(x, (size,), (size,)), x)
    assert_same(lambda x: pool(x.swapaxes(0, 1), size, 0).swapaxes(0, 1), lambda x: pool(x, size, 1), x)


def test_moments_equal_the_mean_and_variance():
    def plain(x, weights):
        return jnp.stack([(x @ weights).mean((0, 1)), (x @ weights).var((0, 1))])

    x, weights = normal((4, 30, 3), (3, 7))
    assert_same(lambda x, w: jnp.stack(product_moments(x, w, None)), plain, x + 2, weights)
    assert_same(lambda x, w: jnp.stack(moments(x @ w, None)), plain, x + 2, weights)


@both_forms
@pytest.mark.parametrize("heads", [1, 3])
def test_attention_equals_jaxs(form, heads):
    assert_same(form(attend), jax.nn.dot_product_attention, *normal(*[(2, 7, heads, 4)] * 3))


@both_forms
def test_lstm_equals_the_textbook_recurrence(form):
    def plain(x, input_weights, state_weights, bias):
        output = memory = jnp.zeros((3, 5))
        outputs = []
        for now in x:
            i, f, g, o = jnp.split(now @ input_weights + output @ state_weights + bias, 4, -1)
            memory = nn.sigmoid(f) * memory + nn.sigmoid(i) * jnp.tanh(g)
            output = nn.sigmoid(o) * jnp.tanh(memory)
            outputs.append(output)
        return jnp.stack(outputs)

    assert_same(form(lstm), plain, *normal((6, 3, 4), (4, 20), (5, 20), (20,)))
