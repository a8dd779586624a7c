import numpy as np
import pytest

from extremal_solvers.cut.family import CutFamily
from extremal_solvers.masters.caratheodory import reduce_mixture
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.numerics.products import second_moments
from extremal_solvers.runtime.clock import Clock


@pytest.mark.parametrize(
    ("size", "count", "copies"), [(4, 3, 0), (9, 300, 0), (20, 900, 0), (12, 400, 3)]
)
def test_moments_are_kept_by_independent_columns(size, count, copies):
    rng = np.random.default_rng(size)
    signs = rng.choice([-1, 1], (count, size)).astype(np.int8)
    signs[:, size - copies :] = signs[:, :copies]
    weights = rng.dirichlet(np.ones(count))
    family = CutFamily(second_moments(signs, weights), np.ones((size, size)), Clock())
    reduced = reduce_mixture(family, Mixture(signs, weights), Clock())
    columns = np.column_stack([family.columns(reduced.points), np.ones(len(reduced.points))])
    assert family.error(reduced) < 1e-11
    assert np.linalg.matrix_rank(columns) == len(columns)
