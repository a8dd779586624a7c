import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from extremal_solvers.classes.sets import Permutohedra


def projected(values, bands, sets=None):
    means = np.array([values], dtype=float)
    (sets or Permutohedra(np.array([bands], dtype=float))).project(means, slice(None))
    return means[0]


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3)), min_size=1, max_size=5))
def test_the_projection_is_the_nearest_mixture_of_permutations(entries):
    values, bands = np.transpose(entries)
    point = projected(values, np.sort(bands))
    corners = np.array(list(itertools.permutations(bands)), dtype=float)
    _, distance = optimize.nnls(np.vstack([corners.T, np.ones(len(corners))]), np.append(point, 1))
    assert distance < 1e-9
    assert ((corners - point) @ (values - point)).max() < 1e-9


@pytest.mark.parametrize("classes", [15, 16, 17, 100, 1000])
def test_long_rows_agree_with_scipy_whatever_came_before(classes):
    rng = np.random.default_rng(classes)
    bands = np.sort(rng.poisson(1, classes)).astype(float)
    sets, values = Permutohedra(bands[None]), rng.standard_normal(classes)
    for noise in 0, 0.01, 3:
        values = values + noise * rng.standard_normal(classes)
        order = np.argsort(values)
        expected = values[order] - optimize.isotonic_regression(values[order] - bands).x
        np.testing.assert_allclose(projected(values, bands, sets)[order], expected, atol=1e-12)
