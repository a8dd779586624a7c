from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import extremal as ex
from extremal import risk
from extremal.programmes import extreme, lattice
from extremal.risk.bounds.ends import MatchingModels
from extremal.risk.bounds.ranges import quantile_range
from extremal_solvers.runtime.clock import Clock
from tests.helpers import (
    NINE_RATES,
    NINE_TARGET,
    all_structures,
    assert_frequency,
    extreme_correlations,
    poissons,
    solve_full_lattice,
)

PAYOFFS = {
    "probability": lambda excess: 1.0 * (excess > 0),
    "stop_loss": lambda excess: excess.clip(0),
}
WEIGHTS = np.array([1, 2, 0.5, 1])


def tiny_case(seed):
    rng = np.random.default_rng(seed)
    laws = [ex.Finite(np.arange(3), rng.dirichlet([6] * 3)) for _ in range(4)]
    return laws, ex.ExtremeMixture(laws, all_structures(4), rng.dirichlet([2] * 8)).correlation()


def listed_range(method, laws, target, payoff):
    """Both ends by SciPy's LP, with every column listed."""
    if method == "lattice":
        return [
            -sign
            * solve_full_lattice(
                laws, target, lambda x, _, sign=sign: sign * payoff(x @ WEIGHTS)
            ).fun
            for sign in (-1, 1)
        ]
    measures = [ex.extreme_measure(laws, structure) for structure in all_structures(4)]
    gains = np.array([payoff(m.support @ WEIGHTS) @ m.probabilities for m in measures])
    rows = extreme_correlations(laws).reshape(8, -1).T
    return [
        sign * optimize.linprog(sign * gains, A_eq=rows, b_eq=target.ravel()).fun
        for sign in (1, -1)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("measure", PAYOFFS)
@pytest.mark.parametrize("method", ["extreme", "lattice"])
def test_ranges_agree_with_the_full_lp(method, measure, seed):
    laws, target = tiny_case(seed)
    found = risk.tail_range(laws, target, 6, method, weights=WEIGHTS, measure=measure)
    expected = listed_range(method, laws, target, lambda totals: PAYOFFS[measure](totals - 6))
    assert (found.lower, found.upper) == pytest.approx(expected, abs=1e-8)
    assert (found.proved, found.method) == (True, method)
    for model in found.lower_model, found.upper_model:
        np.testing.assert_allclose(model.correlation(), target, atol=1e-8)


def test_the_lattice_range_holds_every_matching_model():
    laws, target = tiny_case(0)
    whole, mixtures = (
        risk.tail_range(laws, target, 5, method) for method in ("lattice", "extreme")
    )
    assert whole.lower - 1e-9 <= mixtures.lower < mixtures.upper <= whole.upper + 1e-9
    for method in "extreme", "gaussian", "lattice":
        totals = ex.calibrate(laws, target, method).model.sample(100_000, rng=0).sum(axis=1)
        assert_frequency(totals > 5, np.clip(np.mean(totals > 5), whole.lower, whole.upper))
    for model, value in (whole.lower_model, whole.lower), (whole.upper_model, whole.upper):
        assert_frequency(model.sample(100_000, rng=0).sum(axis=1) > 5, value)


@pytest.mark.parametrize("method", ["extreme", "lattice"])
def test_the_range_of_value_at_risk_agrees_with_the_tail_ranges(method):
    laws, target = tiny_case(1)
    grid = np.arange(0, 9.5, 0.5)
    tails = np.array(
        [listed_range(method, laws, target, lambda s, x=x: 1.0 * (s > x)) for x in grid]
    )
    found = risk.value_at_risk_range(laws, target, 0.85, method, weights=WEIGHTS)
    assert [found.lower, found.upper] == grid[np.argmax(tails <= 0.15, axis=0)].tolist()
    assert found.proved


@pytest.mark.parametrize(("method", "family"), [("extreme", extreme), ("lattice", lattice)])
def test_heuristic_pricing_is_only_attained(method, family, monkeypatch, no_structure):
    laws, target = tiny_case(2)
    proved = risk.tail_range(laws, target, 5, method)
    monkeypatch.setattr(family, "_MOST_LISTED", 0)
    attained = risk.tail_range(laws, target, 5, method)
    assert (attained.lower, attained.upper) == pytest.approx((proved.lower, proved.upper), abs=1e-8)
    assert not attained.proved
    assert "may be wider" in attained.summary()


@pytest.mark.slow
def test_the_ascent_comes_near_the_full_lp_on_a_lattice_with_rare_values(monkeypatch, no_structure):
    laws = [ex.Poisson(rate, tolerance=1e-3) for rate in (1, 2, 3, 1.5)]
    tail = partial(risk.tail_range, laws, 0.2, 14, "lattice")
    quantile = partial(risk.value_at_risk_range, laws, 0.2, 0.99, "lattice")
    proved_tail, proved_quantile = tail(), quantile()
    assert proved_quantile.proved
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)

    found = tail()
    assert (found.lower, found.upper) == pytest.approx(
        (proved_tail.lower, proved_tail.upper), abs=2e-5
    )
    for model, value in (found.lower_model, found.lower), (found.upper_model, found.upper):
        np.testing.assert_allclose(model.correlation(), 0.2 + 0.8 * np.eye(4), atol=1e-8)
        assert_frequency(model.sample(100_000, rng=0).sum(axis=1) > 14, value)
    assert tail().upper == found.upper

    found = quantile()
    assert (found.lower, found.upper) == (proved_quantile.lower, proved_quantile.upper)
    assert not found.proved


def test_the_nine_units():
    laws = poissons(*NINE_RATES)
    found = risk.tail_range(laws, NINE_TARGET, threshold=80, method="extreme")
    assert found.proved
    for model, value in (found.lower_model, found.lower), (found.upper_model, found.upper):
        assert_frequency(model.sample(400_000, rng=0).sum(axis=1) > 80, value)
    quantiles = risk.value_at_risk_range(laws, NINE_TARGET, 0.999, "extreme")
    vertex = ex.calibrate(laws, NINE_TARGET, solver="simplex").model
    assert (
        quantiles.lower
        <= np.quantile(vertex.sample(10**6, rng=0).sum(axis=1), 0.999)
        <= quantiles.upper
    )


def test_poisson_marginals_get_a_proof_over_all_joint_laws():
    laws, target = poissons(1, 2), np.eye(2)
    found = risk.tail_range(laws, target, 6, "lattice")
    highest = -solve_full_lattice(laws, target, lambda x, _: 1.0 * (x.sum(axis=1) > 6)).fun
    assert found.proved
    assert found.upper == pytest.approx(highest, abs=1e-6)


def test_a_users_objective():
    laws, target = tiny_case(0)
    found = risk.objective_range(
        laws, target, lambda m: (m.support @ WEIGHTS) ** 3 @ m.probabilities
    )
    assert (found.lower, found.upper) == pytest.approx(
        listed_range("extreme", laws, target, lambda s: s**3)
    )


def test_no_matching_model_is_an_error_with_the_reason():
    with pytest.raises(ex.CalibrationError, match="outside_family"):
        risk.tail_range(poissons(0.1) * 3, np.eye(3), 1, "extreme")


def test_a_stalled_search_of_the_lattice_still_spans_the_mixtures(monkeypatch):
    search = MatchingModels.maximise

    def stalled(self, gain, share):
        if isinstance(self.space, extreme.ExtremeSpace):
            return search(self, gain, share)
        return replace(search(self, self.of_total(np.zeros_like), share), bound=np.inf)

    monkeypatch.setattr(MatchingModels, "maximise", stalled)
    coins = [ex.Finite([0, 1], [0.5, 0.5])] * 4
    found = risk.tail_range(coins, np.eye(4), 3, "lattice")
    assert (found.upper, found.method, found.proved) == (pytest.approx(1 / 8), "lattice", False)
    assert_frequency(found.upper_model.sample(20_000, rng=0).all(axis=1), 1 / 8)


def test_a_proved_lattice_range_does_not_search_the_mixtures(monkeypatch):
    monkeypatch.setattr(extreme.ExtremeSpace, "__init__", lambda *_: pytest.fail("searched"))
    assert risk.tail_range([ex.Finite([0, 1], [0.5, 0.5])] * 4, np.eye(4), 3, "lattice").proved


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.sampled_from(["extreme", "lattice"]),
    st.sampled_from([1e-12, 1e-3, 7, 1e15]),
    st.sampled_from([0, -5, 10**9]),
    st.integers(0, 2),
)
def test_ranges_follow_a_change_of_units_and_origin(method, scale, shift, seed):
    laws, target = tiny_case(seed)
    moved = [ex.Finite(laws[0].values + shift, laws[0].probabilities), *laws[1:]]

    def ranges(laws, scale, shift):
        case, weights, threshold = (laws, target), scale * WEIGHTS, scale * (6 + shift)
        chance, premium = (
            risk.tail_range(*case, threshold, method, weights=weights, measure=measure)
            for measure in PAYOFFS
        )
        quantile = risk.value_at_risk_range(*case, 0.85, method, weights=weights)
        assert all(found.proved for found in (chance, premium, quantile))
        ends = np.array([[found.lower, found.upper] for found in (chance, premium, quantile)])
        return ends / [[1], [scale], [scale]] - [[0], [0], [shift]]

    np.testing.assert_allclose(ranges(moved, scale, shift), ranges(laws, 1, 0), atol=1e-5)


@given(st.sampled_from([1e-20, 1, -3, 1e12]), st.sampled_from([0, 1e10, -1e6]))
def test_so_does_the_range_of_an_objective(scale, shift):
    coins = [ex.Finite([0, 1], [0.5, 0.5])] * 4
    found = risk.objective_range(
        coins, np.eye(4), lambda measure: scale * (measure.probability([1, 1, 1, 1]) + shift)
    )
    assert found.proved
    ends = sorted([found.lower / scale - shift, found.upper / scale - shift])
    assert ends == pytest.approx([0, 0.125], abs=1e-5)
    assert len(set(found.summary().split()[1:4:2])) == 2


def test_what_is_below_the_solvers_resolution_is_not_proved():
    case = poissons(3, 5), [[1, 0.3], [0.3, 1]]
    far, mixture = risk.tail_range(*case, 52, "lattice"), risk.tail_range(*case, 52, "extreme")
    assert not far.proved
    assert far.upper >= mixture.upper == pytest.approx(1.8e-14, rel=0.05, abs=0)
    assert not risk.tail_range(*case, 200).proved  # Beyond the tables, but not beyond the laws.
    tiny_units = risk.tail_range(*case, 15e-12, "lattice", weights=1e-12)
    assert tiny_units.upper == pytest.approx(0.0653, abs=1e-4)


def test_a_quantile_at_a_very_high_level():
    found = risk.value_at_risk_range(poissons(3, 3), np.ones((2, 2)), 1 - 1e-11, "extreme")
    assert found.lower == found.upper == 2 * stats.poisson.isf(1e-11, 3) == 42


@pytest.mark.parametrize("method", ["extreme", "lattice"])
@pytest.mark.parametrize("tail", [1e-6, 1e-12, 1e-14, 1e-15, 2e-16])
def test_a_quantile_next_to_one_is_scipy_s(method, tail):
    level, law = 1 - tail, stats.poisson(7)
    expected = np.argmax(law.sf(np.arange(99)) <= 1 - level)
    assert tail < 1e-14 or expected == law.isf(1 - level)  # Further out, isf rounds the tail.
    found = risk.value_at_risk_range(poissons(7), 1, level, method)
    assert found.lower == found.upper == expected
    assert found.proved or (method == "lattice" and tail <= 1e-12)


@pytest.mark.parametrize("method", ["extreme", "lattice"])
@pytest.mark.parametrize("level", [1e-6, 1e-10, 1e-14, 1e-17])
def test_so_is_one_next_to_zero(method, level):
    found = risk.value_at_risk_range(poissons(45), 1, level, method)
    assert found.lower == found.upper == stats.poisson.ppf(level, 45)
    assert found.proved or (method == "lattice" and level < 1e-10)


@pytest.mark.parametrize("method", ["extreme", "lattice"])
def test_a_quantile_that_truncation_hides_is_not_proved(method):
    assert not risk.value_at_risk_range(poissons(60), 1, 1e-40, method).proved
    coarse = [ex.Poisson(7, tolerance=1e-3)]
    assert not risk.value_at_risk_range(coarse, 1, 1 - 1e-10, method).proved


@pytest.mark.parametrize(
    ("level", "ends"),
    [(0.75, (1, 2)), (0.75 + 2e-10, (2, 3)), (0.25, (0, 1)), (0.25 + 2e-10, (1, 2))],
)
def test_a_level_ties_with_a_chance_only_if_it_equals_it(level, ends):
    """Three uncorrelated coins have P(S ≤ 0, 1, 2) = p, ¾ − 2p and ¾ + p, for any p up to ¼."""
    coins = [ex.Finite([0, 1], [0.5, 0.5])] * 3
    found = risk.value_at_risk_range(coins, 0, level, "lattice")
    assert (found.lower, found.upper, found.proved) == (*ends, True)
    nearer = risk.value_at_risk_range(coins, 0, 0.75 + 1e-13, "lattice")
    # That is the true range, but only a chance of 1e-13 tells its upper end from 2.
    assert (nearer.lower, nearer.upper, nearer.proved) == (2, 3, False)


@pytest.mark.parametrize("level", [0.9, 0.999, 0.9999])
def test_a_tie_on_paper_survives_the_rounding_of_the_level(level):
    law = ex.Finite([0, 1], [level, round(1 - level, 6)])
    found = risk.value_at_risk_range([law], 1, level, "extreme")
    assert (found.lower, found.upper, found.proved) == (0, 0, True)


@pytest.mark.slow
def test_a_tolerated_miss_of_the_target_buys_nothing():
    """A correlation of 1 leaves one law, but moving a little mass by 1 hardly lowers it."""
    law = ex.Finite([0, 1000, 1001, 1002], [0.5, 0.498, 0.001, 0.001])
    quantile = partial(risk.value_at_risk_range, [law] * 2, 1, 0.9985)
    tail = partial(risk.tail_range, [law] * 2, 1, 2002.5)
    for figure, true in (quantile, 2002), (tail, 0.001):
        exact, found = figure("extreme"), figure("lattice")
        assert (exact.lower, exact.upper) == pytest.approx((true, true))
        assert exact.proved
        assert (found.lower, found.upper) == pytest.approx((true, true))


def test_a_quantile_range_runs_on_the_callers_clock():
    case, clock = (*tiny_case(1), 0.85, "lattice"), Clock()
    found = quantile_range(*case, clock, np.random.default_rng(0))
    assert found.summary() == risk.value_at_risk_range(*case).summary()
    assert "programme" in {step.stage for step in clock.history}
    with pytest.raises(ex.CalibrationError):
        quantile_range(*case, Clock(0), np.random.default_rng(0))


@pytest.mark.parametrize("method", ["extreme", "lattice"])
def test_a_premium_that_truncation_lowers_is_not_proved(method):
    counts = np.arange(99)
    true = stats.poisson.pmf(counts, 7) @ (counts - 12).clip(0)
    fine, coarse = (
        risk.tail_range([law], 1, 12, method, measure="stop_loss")
        for law in (ex.Poisson(7), ex.Poisson(7, tolerance=0.01))
    )
    assert (fine.upper, fine.proved) == (pytest.approx(true, rel=1e-6), True)
    assert coarse.upper < true * (1 - 1e-5)
    assert not coarse.proved


@pytest.mark.slow
def test_by_default_a_range_is_over_every_joint_law():
    laws, target = poissons(3, 5, 7), [[1, 0.3, -0.2], [0.3, 1, 0.1], [-0.2, 0.1, 1]]
    found = risk.value_at_risk_range(laws, target, 0.99)
    assert (found.lower, found.upper, found.proved) == (17, 35, True)
    coins = risk.tail_range([ex.Finite([0, 1], [0.5, 0.5])] * 3, 0, 2)
    assert (coins.lower, coins.upper) == pytest.approx((0, 0.25), abs=1e-7)


def test_a_problem_that_the_dual_simplex_method_calls_infeasible():
    rate = 0.577640264557
    laws = [ex.Finite([0, 1, 2], [0.375, 0.25, 0.375]), ex.Poisson(rate)]
    found = risk.tail_range(laws, 0.1, 2)
    assert (found.lower, found.upper) == pytest.approx((0.08623189, 0.34269433))
    assert found.proved
