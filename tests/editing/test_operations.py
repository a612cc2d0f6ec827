import numpy as np
import pytest

from ecgjax.editing.operations import at_places, faded, levelled, overlap_add, stretched, warped

X = np.float32(np.random.default_rng(0).normal(size=(20, 2)))


def test_overlapping_pieces_add_up_and_what_lies_outside_is_dropped():
    base = np.zeros(5)
    pieces = [(-2, np.array([9, 9, 1])), (1, np.ones(2)), (2, np.array([2, 2, 2, 9])), (7, np.ones(3))]
    assert (overlap_add(base, pieces).tolist(), base.any()) == ([1, 1, 3, 2, 2], False)


def test_interpolation_is_numpys():
    places = np.array([[-3, 0.25], [7.5, 40]])
    np.testing.assert_allclose(at_places(X[:, 0], places), np.interp(places, np.arange(20), X[:, 0]), rtol=1e-6)


def test_a_warp_brings_each_source_to_its_target_and_only_shifts_beyond_them():
    y = warped(X, np.array([4, 8]), np.array([2, 10]), 20)
    np.testing.assert_allclose(y[[0, 2, 6, 10, 15]], X[[2, 4, 6, 8, 13]])


@pytest.mark.parametrize("operation", [lambda x: levelled(x, 2), lambda x: faded(x, 4), lambda x: stretched(x, 31)])
def test_an_operation_treats_each_lead_as_it_would_that_lead_alone(operation):
    np.testing.assert_allclose(operation(X)[:, 1], operation(X[:, 1]), atol=1e-6)


def test_a_levelled_wave_loses_any_line_and_ends_at_zero():
    np.testing.assert_allclose(levelled(X + np.arange(20)[:, None] * [1, -3]), levelled(X), atol=1e-5)
    assert not levelled(X)[[0, -1]].any()
