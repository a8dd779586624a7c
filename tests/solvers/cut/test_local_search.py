import numpy as np

from extremal_solvers.cut.local_search import climb


def test_finds_a_planted_cut():
    rng = np.random.default_rng(0)
    planted = rng.choice([-1, 1], 60)
    noise = np.triu(rng.standard_normal((60, 60)), 1)
    matrix = np.outer(planted, planted) - np.eye(60) + noise + noise.T
    found = climb(matrix, rng.choice([-1, 1], (8, 60)), 200, rng)
    assert (found == planted * planted[0]).all()
