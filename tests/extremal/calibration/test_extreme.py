import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.studies import make_case
from tests.helpers import (
    NINE_RATES,
    NINE_TARGET,
    all_equal,
    assert_samples_follow,
    assert_separates,
    extreme_correlations,
    in_hull,
    poissons,
    symmetric,
)

SOLVERS = pytest.mark.parametrize("solver", ["auto", "simplex"])


def recomputed_error(model, target):
    lower, upper = ex.correlation_bounds(model.marginals)
    agree = model.structures[:, :, None] == model.structures[:, None, :]
    return np.abs(np.tensordot(model.weights, np.where(agree, upper, lower), 1) - target).max()


@SOLVERS
def test_published_weights(solver):
    """Chiu, Jackson and Kreinin (2017), section 5."""
    model = ex.calibrate(poissons(3, 5, 7), symmetric(-0.8, -0.5, 0.5), "extreme", solver).model
    found = dict(zip(map(tuple, model.structures.tolist()), model.weights, strict=True))
    expected = {(0, 0, 0): 0.02879, (0, 1, 0): 0.20559, (0, 0, 1): 0.04363, (0, 1, 1): 0.72199}
    assert found == pytest.approx(expected, abs=1e-5)


@SOLVERS
def test_operational_risk_matrix(solver):
    result = ex.calibrate(poissons(*NINE_RATES), NINE_TARGET, "extreme", solver)
    assert result.status == "matched"
    assert result.error == pytest.approx(recomputed_error(result.model, NINE_TARGET), abs=1e-14)
    assert result.error <= 1e-8
    assert_samples_follow(result.model)


@pytest.mark.slow
@pytest.mark.parametrize("size", range(3, 11))
def test_column_generation_agrees_with_the_listed_lp(size):
    """25 targets for each of 8 sizes. Without the quick proofs, the LP has to find them all."""
    rng, verdicts = np.random.default_rng(size), []
    for _ in range(25):
        laws = poissons(*rng.uniform(5, 60, size))
        matrices = extreme_correlations(laws)
        target = np.corrcoef(rng.standard_normal((size, rng.integers(3, 2 * size + 1))))
        target += rng.uniform(0, 0.15) * (np.eye(size) - target)
        verdicts.append(in_hull(matrices, target))
        for solver, quick in ("auto", True), ("simplex", True), ("simplex", False):
            with pytest.MonkeyPatch.context() as patch:
                if not quick:
                    patch.setattr(
                        "extremal.calibration.families.extreme.quick_proof", lambda *_: None
                    )
                result = ex.calibrate(laws, target, "extreme", solver)
            if verdicts[-1]:
                assert recomputed_error(result.model, target) <= 1e-8
                assert solver == "auto" or len(result.model.weights) <= size * (size - 1) / 2 + 1
            else:
                assert result.status in ("outside_family", "infeasible")
                highest = np.tensordot(matrices, result.certificate.weights).max()
                assert_separates(result.certificate, target, highest)
    assert 3 <= sum(verdicts) <= 22


def test_the_published_record_of_51_components():
    marginals, target = make_case(51)
    result = ex.calibrate(marginals, target)
    assert result.method == "extreme"
    assert recomputed_error(result.model, target) <= 1e-8


@SOLVERS
@pytest.mark.parametrize("nudge", [0, 1e-12, 4e-9])
def test_a_target_on_its_bounds_is_matched(solver, nudge):
    laws = poissons(1, 2, 3, 4, 5)
    vertex = extreme_correlations(laws)[5]
    target = vertex + nudge * (np.sign(vertex) - np.eye(5))
    assert ex.calibrate(laws, target, "extreme", solver).model.structures.tolist() == [
        [0, 0, 1, 0, 1]
    ]


def test_a_failed_heuristic_proves_nothing(monkeypatch):
    """Five coins with all correlations −0.22 break only a pentagonal inequality."""
    coins, target = [stats.bernoulli(0.5)] * 5, all_equal(5, -0.22)
    monkeypatch.setattr("extremal.calibration.families.extreme.quick_proof", lambda *_: None)
    assert ex.calibrate(coins, target, "extreme").status == "outside_family"
    monkeypatch.setattr("extremal_solvers.cut.max_cut.exact_maximum", lambda *_, **__: None)
    assert ex.calibrate(coins, target, "extreme").status == "undecided"
