import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import (
    NINE_RATES,
    NINE_TARGET,
    all_equal,
    assert_samples_follow,
    assert_separates,
    highest_over_joint_laws,
    poissons,
    solve_full_lattice,
    symmetric,
)


@pytest.mark.parametrize("solver", ["auto", "simplex"])
@pytest.mark.parametrize("size", [3, 4, 5])
def test_verdicts_agree_with_the_full_lp_on_tiny_supports(size, solver):
    rng, proofs = np.random.default_rng(size), []
    for _ in range(20):
        supports = [np.sort(rng.choice(6, rng.integers(2, 4), replace=False)) for _ in range(size)]
        laws = [ex.Finite(values, rng.dirichlet([3] * len(values))) for values in supports]
        lower, upper = ex.correlation_bounds(laws)
        target = np.clip(
            np.corrcoef(rng.standard_normal((size, 3 * size - 6))), 0.9 * lower, 0.9 * upper
        )
        np.fill_diagonal(target, 1)
        result = ex.calibrate(laws, target, "lattice", solver)
        assert result.status == ["infeasible", "matched"][solve_full_lattice(laws, target).success]
        if result.certificate is not None:
            highest = highest_over_joint_laws(laws, result.certificate.weights)
            assert_separates(result.certificate, target, highest)
            proofs.append(result.method)
    assert 0 < proofs.count("lattice") <= len(proofs) < 20


def test_a_proof_holds_for_marginals_with_infinite_support():
    laws, target = poissons(0.5) * 3, all_equal(3, -0.45)
    result = ex.calibrate(laws, target)
    assert (result.status, result.method) == ("infeasible", "lattice")
    highest = highest_over_joint_laws(laws, result.certificate.weights)
    assert_separates(result.certificate, target, highest)


def test_a_few_guilty_components_are_found_among_many():
    target = np.eye(14)
    target[np.ix_([2, 7, 9], [2, 7, 9])] = all_equal(3, -0.4)
    laws = [stats.bernoulli(0.5) if j in (2, 7, 9) else ex.Poisson(4) for j in range(14)]
    result = ex.calibrate(laws, target, "lattice")
    assert result.status == "infeasible"
    assert "among X3, X8 and X10" in result.reason


def test_bins_refine_until_they_reach_a_target_near_the_bound():
    laws = poissons(300, 500)
    target = symmetric(ex.correlation_bounds(laws)[1][0, 1] - 2e-4)
    assert ex.calibrate(laws, target, "lattice").error <= 1e-8


def test_samples_are_spread_out_and_reach_into_the_tails():
    model = ex.calibrate(poissons(*NINE_RATES), NINE_TARGET, "lattice").model
    assert len(np.unique(model.sample(20_000, rng=0), axis=0)) > 2000
    assert_samples_follow(model, 300_000)
    coarse = ex.calibrate(poissons(1e4, 1e5), symmetric(-0.7), "lattice").model
    assert_samples_follow(coarse, 300_000)


def test_too_many_rows_is_undecided_with_the_reason():
    result = ex.calibrate(poissons(1) * 120, np.eye(120), "lattice")
    assert result.status == "undecided"
    assert "6,000 rows" in result.reason
