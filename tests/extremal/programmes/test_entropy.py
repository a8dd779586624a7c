"""The law of greatest entropy, against closed forms and CVXPY on every point."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import all_equal, assert_frequency

LAWS = [
    ex.Finite([0, 1, 3], [0.5, 0.3, 0.2]),
    ex.Finite([0, 1], [0.6, 0.4]),
    ex.Finite([1, 2, 4], [0.2, 0.5, 0.3]),
]


def test_with_no_constraint_the_components_are_independent():
    solution = ex.Programme([ex.Poisson(3)] * 20).maximum_entropy()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(20 * stats.poisson(3).entropy(), rel=1e-9)
    point = np.arange(20) % 7
    assert solution.model.probability(point) == pytest.approx(stats.poisson(3).pmf(point).prod())


@pytest.mark.parametrize(
    ("total", "shares"),
    [(12, [0.1, 0.2, 0.3, 0.4]), pytest.param(720, [1 / 18] * 18, marks=pytest.mark.slow)],
    ids=["unequal", "alike"],
)
def test_binomials_with_a_fixed_total_are_multinomial(total, shares):
    programme = ex.Programme([stats.binom(total, p) for p in shares])
    is_met = programme.expectation(lambda s: s == total, of="total")
    solution, truth = programme.maximum_entropy([is_met == 1]), stats.multinomial(total, shares)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(truth.entropy(), rel=1e-8)
    sample = solution.model.sample(20_000, rng=0)
    assert (sample.sum(axis=1) == total).all()
    assert_frequency(
        sample[:, -1] <= total // len(shares),
        stats.binom.cdf(total // len(shares), total, shares[-1]),
    )
    for point in sample[:3]:
        assert solution.model.probability(point) == pytest.approx(truth.pmf(point), rel=1e-6)
    deviations = np.sqrt(np.diag(truth.cov()))
    expected = truth.cov() / np.outer(deviations, deviations)
    np.testing.assert_allclose(solution.model.correlation(), expected, atol=1e-8)


def test_a_ban_fixes_a_total_too():
    programme = ex.Programme([ex.Finite([0, 1], [0.7, 0.3])] * 10)
    banned = programme.expectation(lambda s: np.where(s == 3, 0, np.inf), of="total")
    assert programme.maximum_entropy([banned == 0]).value == pytest.approx(np.log(120))


@pytest.mark.parametrize("labels", [[0, 1, 2, 0], [0, 0, 0, 0], [2, 2, 1, 1]], ids=str)
@pytest.mark.parametrize("form", ["equal", "within", "at least", "of all"])
def test_it_agrees_with_cvxpy_on_every_point(form, labels):
    laws = [LAWS[label] for label in labels]
    bins = np.indices([len(law.values) for law in laws]).reshape(4, -1)
    points = np.column_stack([law.values[k] for law, k in zip(laws, bins, strict=True)])
    z = (points - [law.mean for law in laws]) / np.sqrt([law.variance for law in laws])
    pairs = np.triu_indices(4, 1)

    def constraints(r, mean):
        return {
            "equal": lambda: r == 0.25,
            "within": lambda: cp.abs(r - [0.3, 0.3, 0.3, 0.3, 0.3, 0]) <= 0.1,
            "at least": lambda: r >= [0.2, -0.5, 0, 0, -0.5, 0.2],
            "of all": lambda: mean(lambda x: np.ptp(x, axis=1)) == np.ptp(z, axis=1).mean() - 0.4,
        }[form]()

    weights = cp.Variable(len(points))
    rows = [
        weights @ np.eye(len(law.values))[k] == law.probabilities
        for law, k in zip(laws, bins, strict=True)
    ]
    theirs = constraints(weights @ (z[:, pairs[0]] * z[:, pairs[1]]), lambda f: weights @ f(points))
    value = cp.Problem(cp.Maximize(cp.sum(cp.entr(weights))), [*rows, theirs]).solve(cp.CLARABEL)

    programme = ex.Programme(laws)
    ours = constraints(programme.correlation[pairs], programme.expectation)
    solution = programme.maximum_entropy([ours])
    if value == -np.inf:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(
        list(map(solution.model.probability, points)), weights.value, atol=1e-5
    )
    np.testing.assert_allclose(ours.dual_value, theirs.dual_value, atol=2e-3)


def test_two_tables_give_a_markov_chain():
    programme = ex.Programme(LAWS)
    first = np.array([[0.4, 0.1], [0.1, 0.2], [0.1, 0.1]])
    second = np.array([[0.15, 0.35, 0.1], [0.05, 0.15, 0.2]])
    known = [programme.table(0, 1) == first, programme.table(1, 2) == second]
    chain = first[:, :, None] * second / np.array([[0.6], [0.4]])
    np.testing.assert_allclose(programme.maximum_entropy(known).weights, chain.ravel(), atol=1e-10)


def test_what_it_cannot_do():
    coins = ex.Programme([ex.Finite([0, 1], [0.5, 0.5])] * 3)
    assert coins.maximum_entropy([coins.correlation == all_equal(3, -0.4)]).status == "infeasible"
    with pytest.raises(ex.InputError, match="linear constraints only"):
        coins.maximum_entropy([cp.norm(coins.correlation[0, 1:]) <= 0.1])
    with pytest.raises(ex.InputError, match="extreme"):
        ex.Programme(LAWS, "extreme").maximum_entropy()
    wide = ex.Programme([ex.Poisson(rate) for rate in range(1, 9)])
    with pytest.raises(ex.InputError, match=r"out of reach.*link X1, X2"):
        wide.maximum_entropy([wide.correlation == all_equal(8, 0.1)])


@pytest.mark.parametrize(("size", "chance"), [(1000, 3e-4), (300, 1e-5), (30, 1e-6)])
def test_rare_correlated_events(size, chance):
    programme = ex.Programme([ex.Finite([0, 1], [1 - chance, chance])] * size, groups=[0] * size)
    solution = programme.maximum_entropy([programme.group_correlation == 0.05])
    assert solution.status == "optimal"
    # The law's logarithm is quadratic in the total.
    logs = np.log([solution.model.probability(1 * (np.arange(size) < k)) for k in range(4)])
    assert np.diff(logs, 3) == pytest.approx(0, abs=1e-6)
