import itertools

import numpy as np
import pytest
from scipy import optimize

import extremal as ex
from tests.helpers import all_equal, assert_correlation, assert_samples_follow, poissons, symmetric


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "simplex"])
def test_verdicts_agree_with_the_lp_over_all_shock_sets(solver):
    rng, statuses = np.random.default_rng(0), []
    sets = np.array(list(itertools.product((0, 1), repeat=5))[1:])
    products = (sets[:, :, None] * sets[:, None, :]).reshape(len(sets), -1).T
    for _ in range(20):
        rates, target = rng.uniform(2, 6, 5), symmetric(*rng.uniform(0, 0.55, 10))
        scale = np.sqrt(np.outer(rates, rates))
        listed = optimize.linprog(np.zeros(31), A_eq=products, b_eq=(target * scale).ravel())
        result = ex.calibrate(poissons(*rates), target, "common_shock", solver)
        statuses.append(result.status)
        assert (result.status == "matched") == listed.success
        if listed.success:
            shocks, intensities = result.model.shocks, result.model.intensities
            np.testing.assert_allclose(intensities @ shocks, rates, rtol=1e-14)
            np.testing.assert_allclose(shocks.T * intensities @ shocks / scale, target, atol=1e-8)
        else:
            proof = result.certificate
            gain = (proof.weights / scale).ravel() @ products
            highest = -optimize.linprog(-gain, A_eq=sets.T, b_eq=rates).fun
            assert highest <= proof.bound + 1e-9 < (proof.weights * target).sum()
    assert {"matched", "outside_family"} <= set(statuses)


def test_a_negative_target_is_outside_with_the_reason():
    result = ex.calibrate(poissons(1, 2, 3), symmetric(0.2, -0.1, 0.2), "common_shock")
    assert result.status == "outside_family"
    assert "(X1, X3) is -0.1, and shared shocks cannot" in result.certificate.reason


def test_other_marginals_are_refused():
    with pytest.raises(ex.InputError, match="X2 is NegativeBinomial"):
        ex.calibrate([ex.Poisson(1), ex.NegativeBinomial(1, 2)], np.eye(2), "common_shock")


@pytest.mark.slow
def test_samples_and_forward_paths():
    model = ex.calibrate(poissons(3, 5, 7, 4), all_equal(4, 0.4), "common_shock").model
    assert_samples_follow(model)
    process = ex.CommonShockProcess(model, horizon=2)
    paths = process.simulate(30_000, until=3, rng=1)
    for t in 0.2, 3:
        assert_correlation(paths.counts_at(t), process.correlation(t))
    shared = [len(np.intersect1d(paths.arrivals(i, 0), paths.arrivals(i, 1))) for i in range(3000)]
    expected = 0.4 * np.sqrt(15) * 1.5
    assert abs(np.mean(shared) - expected) < 4.5 * np.sqrt(expected / 3000)
