"""A proof holds for the marginals themselves, however coarsely they were truncated."""

import numpy as np
import pytest

import extremal as ex
from extremal.calibration.certificates import certify
from extremal.calibration.problem import state_problem
from extremal_solvers.cut.max_cut import sign_search
from tests.helpers import all_equal, extreme_correlations

RATES = (0.3, 2, 9)
COARSE = [ex.Poisson(rate, tolerance=0.05) for rate in RATES]
FINE = [ex.Poisson(rate) for rate in RATES]


def test_a_pair_that_only_truncation_puts_out_of_range_is_not_called_infeasible():
    coarse = ex.correlation_bounds(COARSE[:2])[1][0, 1]
    true = ex.correlation_bounds(FINE[:2])[1][0, 1]
    assert true > coarse + 1e-4
    for method in "extreme", "lattice":
        assert ex.calibrate(COARSE[:2], (coarse + true) / 2, method).status == "undecided"


@pytest.mark.parametrize("target", [0.999, -0.999])
def test_a_pairs_certificate_holds_for_the_full_laws(target):
    proof = ex.calibrate(COARSE[:2], target).certificate
    for attained in ex.correlation_bounds(FINE[:2]):
        assert (proof.weights * attained).sum() <= proof.bound


def test_a_widened_inequality_holds_for_the_full_laws():
    """Start from a bound that is sharp for the tables."""
    weights = np.array([[0, 3, 0.1], [3, 0, 0.2], [0.1, 0.2, 0]])
    sharp = (extreme_correlations(COARSE) * weights).sum(axis=(1, 2)).max()
    problem = state_problem(COARSE, all_equal(3, 1), 1e-8)
    proof = certify(problem, weights, sharp, "No mixture", sign_search(weights, np.arange(3)))
    assert proof.verify(COARSE, 1)
    assert (extreme_correlations(FINE) * weights).sum(axis=(1, 2)).max() > sharp
    assert (extreme_correlations(FINE) * proof.weights).sum(axis=(1, 2)).max() <= proof.bound


@pytest.mark.parametrize("order", [1, -1])
def test_one_coarse_marginal_is_enough_to_widen_a_pairs_certificate(order):
    laws = [COARSE[0], FINE[1]][::order]
    true = ex.correlation_bounds(FINE[:2])[1]
    assert true[0, 1] > ex.correlation_bounds(laws)[1][0, 1] + 1e-4
    proof = ex.calibrate(laws, 0.999).certificate
    assert (proof.weights * true).sum() <= proof.bound
