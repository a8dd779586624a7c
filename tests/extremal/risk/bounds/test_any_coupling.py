import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import extremal as ex
from extremal import risk


@pytest.mark.parametrize("size", [2, 8, pytest.param(56, marks=pytest.mark.slow)])
def test_pareto_losses_have_their_closed_form(size):
    exact = 2 * np.sqrt(size * (size - 1) / 0.001) - size
    attained, bound = risk.worst_value_at_risk([stats.lomax(2)] * size, 0.999)
    assert exact * 0.998 < attained <= exact <= bound < exact * 1.002


def test_uniform_tails_mix_to_their_mean():
    attained, bound = risk.worst_value_at_risk({name: stats.uniform() for name in "abc"}, 0.9)
    assert 2.849 < attained <= 2.85 <= bound < 2.851


@pytest.mark.slow
@settings(max_examples=15)
@given(st.floats(0.3, 2.5), st.floats(0.6, 4), st.floats(0.5, 0.9999))
def test_two_losses_have_makarovs_bound(sigma, index, level):
    first, second = stats.lognorm(sigma), stats.pareto(index)
    shares = 1 / (1 + np.exp(np.linspace(-20, 20, 200_001)))
    exact = (first.isf((1 - level) * shares) + second.isf((1 - level) * (1 - shares))).min()
    attained, bound = risk.worst_value_at_risk([first, second], level)
    assert exact * 0.998 < attained <= exact * (1 + 1e-8)
    assert exact * (1 - 1e-6) <= bound < exact * 1.002


def test_the_components_of_a_distribution():
    # One sure event each, but for a chance of 1e-9, so that the totals are the severities.
    counts = ex.Independent([ex.Finite([0, 1], [1e-9, 1 - 1e-9])] * 3)
    laws = [stats.lognorm(1), stats.lomax(2.5), stats.expon(scale=4)]
    found = risk.worst_value_at_risk(risk.loss_distribution(counts, laws), 0.99)
    assert found == pytest.approx(risk.worst_value_at_risk(laws, 0.99), rel=1e-3)


def test_one_law_and_bad_input():
    assert risk.worst_value_at_risk([stats.expon()], 0.99) == pytest.approx([np.log(100)] * 2)
    with pytest.raises(ex.InputError, match="a list of laws"):
        risk.worst_value_at_risk(stats.expon(), 0.99)


def least_value_at_risk(laws, level):
    """By an LP for each total: the greatest chance, over all couplings, of not passing it."""
    cells = np.array(list(itertools.product(*(range(len(law.values)) for law in laws))))
    totals = sum(law.values[cells[:, j]] for j, law in enumerate(laws))
    rows = [cells[:, j] == k for j, law in enumerate(laws) for k in range(len(law.values))]
    masses = np.concatenate([law.probabilities for law in laws])
    return next(
        total
        for total in np.unique(totals)
        if -optimize.linprog(-1.0 * (totals <= total), A_eq=rows, b_eq=masses).fun >= level - 1e-9
    )


def test_the_best_of_five_lomax_losses():
    found = risk.best_value_at_risk([stats.lomax(2.5)] * 5, 0.975)
    assert found == pytest.approx([3.3734] * 2, abs=2e-4)


@pytest.mark.parametrize("size", [2, 6, 7, pytest.param(100, marks=pytest.mark.slow)])
def test_falling_densities_give_one_var_or_the_mean_below_the_level(size):
    law, level = stats.lomax(2.5, loc=1), 0.975
    own = law.ppf(level)
    exact = max(own + size - 1, size * law.expect(ub=own, conditional=True))
    attained, bound = risk.best_value_at_risk([law] * size, level)
    assert exact * 0.9999 < bound <= exact <= attained < exact * 1.001


def test_uniform_lower_parts_mix_to_their_mean():
    attained, bound = risk.best_value_at_risk({name: stats.uniform() for name in "abc"}, 0.9)
    assert 1.349 < bound <= 1.35 <= attained < 1.351


def test_normal_lower_parts_all_but_mix_to_their_mean():
    mean = -10 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.99
    attained, bound = risk.best_value_at_risk([stats.norm()] * 10, 0.99)
    assert mean - 2e-3 < bound <= attained < mean + 2e-3
    assert mean <= attained


@settings(max_examples=8)
@given(
    st.floats(0.3, 2.5),
    st.sampled_from([stats.norm(5, 2), stats.pareto(0.8), stats.cauchy(), stats.uniform(0, 30)]),
    st.floats(0.05, 0.9999),
)
def test_the_best_of_two_losses_is_makarovs_bound(sigma, second, level):
    first = stats.lognorm(sigma)
    shares = 1 / (1 + np.exp(np.linspace(-30, 30, 200_001)))
    exact = (first.ppf(level * shares) + second.ppf(level * (1 - shares))).max()
    attained, bound = risk.best_value_at_risk([first, second], level)
    scale = abs(exact) + 1
    assert -1e-3 < (bound - exact) / scale < 1e-6
    assert -1e-9 < (attained - exact) / scale < 1e-2


def test_a_loss_that_dwarfs_the_others_sets_the_best():
    laws = [stats.lognorm(2, scale=1e6), stats.expon(), stats.gamma(3, scale=1e-3), stats.norm()]
    assert risk.best_value_at_risk(laws, 0.999) == pytest.approx([laws[0].ppf(0.999)] * 2, rel=1e-5)


SMALL_LAWS = st.dictionaries(st.integers(0, 12), st.integers(1, 9), min_size=1, max_size=4).map(
    lambda table: ex.Finite(
        sorted(table), [table[value] / sum(table.values()) for value in sorted(table)]
    )
)


@settings(max_examples=20)
@given(st.lists(SMALL_LAWS, min_size=2, max_size=3), st.sampled_from([0.1, 0.3, 0.5, 0.77, 0.95]))
def test_the_best_of_discrete_laws_lies_between_the_two(laws, level):
    attained, bound = risk.best_value_at_risk(laws, level)
    assert bound - 1e-9 <= least_value_at_risk(laws, level) <= attained


@pytest.mark.parametrize(("level", "exact"), [(0.65, 0), (0.75, 1)])
def test_rare_losses_share_the_chance_above_the_level(level, exact):
    # All three can strike together, with a chance of 0.3.
    found = risk.best_value_at_risk([stats.bernoulli(0.3)] * 3, level)
    assert found == pytest.approx([exact] * 2)


def test_the_best_for_the_components_of_a_distribution():
    counts = ex.Independent([ex.Finite([0, 1], [1e-9, 1 - 1e-9])] * 3)
    laws = [stats.lognorm(1), stats.lomax(2.5), stats.gamma(9)]
    found = risk.best_value_at_risk(risk.loss_distribution(counts, laws), 0.99)
    assert found == pytest.approx(risk.best_value_at_risk(laws, 0.99), rel=1e-3)


def test_a_rare_heavy_total_beside_frequent_ones():
    counts = ex.Independent([stats.poisson(0.5), stats.poisson(20), stats.poisson(300)])
    totals = risk.loss_distribution(counts, [stats.lognorm(2), stats.lomax(2.5), stats.expon()])
    attained, bound = risk.best_value_at_risk(totals, 0.999)
    assert bound <= attained < 1.01 * bound


def test_the_best_of_one_law_and_bad_input():
    assert risk.best_value_at_risk([stats.expon()], 0.99) == pytest.approx([np.log(100)] * 2)
    with pytest.raises(ex.InputError, match="a list of laws"):
        risk.best_value_at_risk([], 0.99)
    with pytest.raises(ex.InputError, match="level"):
        risk.best_value_at_risk([stats.expon()] * 2, 1)
