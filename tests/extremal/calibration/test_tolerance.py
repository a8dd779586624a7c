"""A proof must rule out every matrix within `tol`, and a match anywhere in that box counts."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import extremal as ex
from tests.helpers import extreme_correlations, full_lattice, poissons, symmetric

LAWS = [
    ex.Finite([0, 1], [0.5, 0.5]),
    ex.Finite([0, 1, 3], [0.5, 0.3, 0.2]),
    ex.Finite([0, 2], [0.6, 0.4]),
    ex.Finite([0, 1, 2], [0.3, 0.4, 0.3]),
]
RATES = np.array([1.0, 2.0, 3.0, 4.0])
PAIRS = np.triu_indices(4, 1)


def listed_family(method):
    """Each column's correlations, and the equalities on the columns' weights."""
    if method == "lattice":
        _, scores, rows, masses = full_lattice(LAWS)
        return scores[:, PAIRS[0]] * scores[:, PAIRS[1]], rows, masses
    if method == "extreme":
        return extreme_correlations(LAWS)[:, *PAIRS], np.ones((1, 8)), [1]
    sets = np.array(list(itertools.product((0, 1), repeat=4)))
    scaled = sets / np.sqrt(RATES)
    return scaled[:, PAIRS[0]] * scaled[:, PAIRS[1]], sets.T, RATES


def distance_to_family(method, target):
    """The least largest miss, by the fully listed LP."""
    columns, rows, right = listed_family(method)
    miss = -np.ones((6, 1))
    return optimize.linprog(
        np.append(np.zeros(len(columns)), 1),
        A_ub=np.block([[columns.T, miss], [-columns.T, miss]]),
        b_ub=np.concatenate([target[PAIRS], -target[PAIRS]]),
        A_eq=np.column_stack([rows, np.zeros(len(rows))]),
        b_eq=right,
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "simplex"])
@pytest.mark.parametrize("method", ["extreme", "lattice", "common_shock"])
def test_the_verdict_turns_where_the_box_touches_the_family(method, solver):
    rng, shocks = np.random.default_rng(0), method == "common_shock"
    laws, outside = poissons(*RATES) if shocks else LAWS, 0
    for _ in range(10):
        target = symmetric(*rng.uniform(-0.05 if shocks else -0.7, 0.7, 6))
        if (distance := distance_to_family(method, target)) < 1e-4:
            continue
        outside += 1
        assert ex.calibrate(laws, target, method, solver, 1.05 * distance).status == "matched"
        proof = ex.calibrate(laws, target, method, solver, 0.95 * distance).certificate
        least = np.vdot(proof.weights, target) - 0.95 * distance * np.abs(proof.weights).sum()
        assert least > proof.bound
    assert outside >= 4


def test_the_gaussian_verdict_turns_there_too():
    # Three coins with equal latent correlations reach (2/π) arcsin(−½) = −1/3.
    case = [stats.bernoulli(0.5)] * 3, symmetric(-0.35, -0.35, -0.35), "gaussian"
    distance = 0.35 - 1 / 3
    assert ex.calibrate(*case, tol=1.05 * distance).status == "matched"
    assert ex.calibrate(*case, tol=0.95 * distance).status == "outside_family"


def test_a_box_with_no_semidefinite_matrix_is_infeasible():
    """No one eigenvector shows it here: that takes the search of the box."""
    laws, rng = poissons(1000) * 6, np.random.default_rng(3)
    target = symmetric(*rng.uniform(-0.9, 0.9, 15))
    vector = np.linalg.eigh(target)[1][:, 0]
    weights = np.abs(np.outer(vector, vector)) * (1 - np.eye(6))
    tol = -1.01 * (vector @ target @ vector) / weights.sum()
    assert "not positive semidefinite" in ex.calibrate(laws, target, tol=tol).reason


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_targets_of_a_gaussian_copula_of_rank_two_are_matched(seed):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, rng.integers(3, 12))
    laws = poissons(*np.exp(rng.uniform(-3, 3, len(angles))))
    target = ex.GaussianCopula(laws, np.cos(angles[:, None] - angles)).correlation()
    assert ex.calibrate(laws, target, "gaussian").error <= 1e-8
