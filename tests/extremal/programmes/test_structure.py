"""Programmes on a recursion, against the listed lattice, closed forms and compact LPs."""

import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import extremal as ex
from extremal.programmes import lattice
from extremal.programmes.structure import solver
from extremal_solvers.recursion import elimination
from tests.extremal.programmes.structured import GRAPHS, random_case
from tests.helpers import all_equal, assert_correlation, assert_frequency


def event(chance):
    return ex.Finite([0, 1], [1 - chance, chance])


def at_least(programme, count, **weights):
    return programme.expectation(lambda total: total >= count, of="total", **weights)


def assert_proves(solution, value, rel=2e-6):
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(value, rel=rel, abs=1e-7)
    assert solution.bound == pytest.approx(value, rel=rel, abs=1e-7)


def solved(case):
    programme = ex.Programme(case.laws)
    return programme.solve(*case.state(programme))


def assert_agrees_with_listing(case, few_rows):
    listed = solved(case)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lattice, "_MOST_LISTED", 0)
        patch.setattr(solver, "_FEW_ROWS", few_rows)
        found = solved(case)
    if listed.status == "optimal":
        assert_proves(found, listed.value, rel=3e-6)
    elif listed.status == "infeasible":
        assert found.status == "infeasible"
    else:  # Clarabel can leave a gap on the listed problem.
        assert found.status == "optimal"
        assert not abs(found.value - listed.value) > abs(listed.bound - listed.value) + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("few_rows", [0, 1000], ids=["smoothing", "generation"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_each_structure_agrees_with_the_listed_lattice(graph, few_rows):
    for seed in range(8):
        assert_agrees_with_listing(random_case(graph, seed), few_rows)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(GRAPHS), st.integers(8, 40))
def test_so_does_any_other(graph, seed):
    assert_agrees_with_listing(random_case(graph, seed), 60)


@pytest.mark.parametrize(
    ("size", "count", "value"), [(30, 7, 0.1501786), (100, 25, 0.1141798)], ids=["30", "100"]
)
def test_alike_events_are_found_unasked(size, count, value):
    programme = ex.Programme([event(0.05) for _ in range(size)])
    known = programme.correlation == all_equal(size, 0.1)
    solution = programme.solve(cp.Maximize(at_least(programme, count)), [known])
    assert_proves(solution, value)
    assert "no joint law does better" in solution.reason
    np.testing.assert_allclose(solution.model.correlation(), all_equal(size, 0.1), atol=1e-9)
    sample = solution.model.sample(40_000, rng=0)
    assert_frequency(sample.sum(axis=1) >= count, value)
    assert_correlation(sample[:, [0, 1, -1]], all_equal(3, 0.1))
    assert np.ptp(known.dual_value[np.triu_indices(size, 1)]) < 1e-12


@pytest.mark.parametrize("broken", ["pair", "marginal", "weight"])
def test_a_slightly_broken_symmetry_splits_a_group(broken, monkeypatch):
    def greatest():
        laws, target, weights = [event(0.2)] * 12, all_equal(12, 0.1), np.ones(12)
        if broken == "pair":
            target[3, 7] = target[7, 3] = 0.101
        laws[5] = event(0.2001 if broken == "marginal" else 0.2)
        weights[2] += 0.001 * (broken == "weight")
        programme = ex.Programme(laws)
        excess = programme.expectation(lambda s: np.maximum(s - 5, 0), of="total", weights=weights)
        return programme.solve(cp.Maximize(excess), [programme.correlation == target])

    listed = greatest()
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)
    assert_proves(greatest(), listed.value, rel=1e-7)


def test_a_wrong_guess_at_the_symmetry_proves_nothing_false(monkeypatch):
    def greatest():
        programme = ex.Programme([event(0.3)] * 5)
        return programme.solve(cp.Maximize(programme.correlation[0, 1] - 0.2 * total(programme)))

    def total(programme):
        return cp.sum(programme.correlation)

    truth = greatest().value
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)
    monkeypatch.setattr(
        "extremal.programmes.structure.grouping._alike", lambda *_: np.zeros(5, int)
    )
    guessed = greatest()
    assert guessed.status == "feasible"
    assert guessed.value < truth <= guessed.bound


def three_classes():
    rating = ["B"] * 100 + ["A"] * 200 + ["C"] * 50
    laws = [event({"A": 0.005, "B": 0.02, "C": 0.08}[label]) for label in rating]
    programme = ex.Programme(laws, groups=rating)
    matrix = [[0.1, 0.03, 0.015], [0.03, 0.05, 0.01], [0.015, 0.01, 0.02]]
    return programme, programme.group_correlation == pd.DataFrame(matrix, [*"CBA"], [*"CBA"])


@pytest.mark.slow
@pytest.mark.parametrize("most_arcs", [elimination.MOST_ARCS, 1000], ids=["recursion", "box"])
def test_three_classes(most_arcs, monkeypatch):
    monkeypatch.setattr(elimination, "MOST_ARCS", most_arcs)
    programme, known = three_classes()
    solution = programme.solve(cp.Maximize(at_least(programme, 50)), [known])
    assert_proves(solution, 0.0310171)
    assert programme.correlation.value[[0, 0, 0, 100], [0, 1, 100, 349]] == pytest.approx(
        [1, 0.05, 0.01, 0.015]
    )
    with pytest.raises(ex.InputError, match="too many points to list"):
        _ = solution.points


def test_a_thousand_events_in_a_group():
    programme = ex.Programme([event(0.02)] * 1000, groups=[0] * 1000)
    known = programme.group_correlation == 0.05
    assert_proves(programme.solve(cp.Maximize(at_least(programme, 200)), [known]), 0.0298931)


def test_the_least_equal_correlation_is_that_of_a_whole_total():
    # The total has the mean 7.5, so its variance is at least ¼.
    programme = ex.Programme([event(0.3)] * 25, groups=["all"] * 25)
    within = programme.group_correlation[0, 0]
    assert_proves(programme.solve(cp.Minimize(within)), (0.25 / 5.25 - 1) / 24)
    assert programme.solve(cp.Minimize(0), [within == -0.0407]).status == "infeasible"


@pytest.mark.parametrize("size", [3, 7], ids=["multisets", "totals"])
def test_groups_are_the_laws_that_swaps_leave_alone(size):
    law = ex.Finite([0, 1, 2, 4, 5], [0.4, 0.3, 0.15, 0.1, 0.05])
    laws, pairs = [law] * size + [event(0.4)], list(itertools.permutations(range(size), 2))

    def gain(programme, chosen):
        own = [programme.expectation(lambda x: x[:, 0] > 2 * x[:, 1], of=pair) for pair in chosen]
        return at_least(programme, 2 * size) + (sum(own) / len(own) if size == 3 else 0)

    grouped, whole = ex.Programme(laws, groups=[0] * size + [1]), ex.Programme(laws)
    known = grouped.group_correlation == np.array([[0.2, -0.1], [-0.1, 7]])
    target = all_equal(size + 1, 0.2)
    target[-1, :-1] = target[:-1, -1] = -0.1
    listed = whole.solve(cp.Maximize(gain(whole, pairs)), [whole.correlation == target])
    found = grouped.solve(cp.Maximize(gain(grouped, pairs[:1])), [known])
    assert_proves(found, listed.value)
    assert found.weights @ found.points == pytest.approx([own.mean for own in laws])
    assert found.model.probability(found.points[-1]) == pytest.approx(found.weights[-1])


def test_a_function_of_all_components_is_averaged_over_swaps_or_refused():
    def only_the_first_two(size):
        programme = ex.Programme([event(0.25)] * size, groups=[0] * size)
        chance = programme.expectation(lambda x: x[:, :2].all(axis=1) & (x.sum(axis=1) == 2))
        return programme.solve(cp.Maximize(chance))

    assert_proves(only_the_first_two(8), 1 / 28)
    with pytest.raises(ex.InputError, match="see `of`"):
        only_the_first_two(40)


@pytest.fixture(scope="module")
def contagion():
    """Rare defaults, whose total is 0, 1 or 20."""
    programme = ex.Programme([event(1e-4)] * 40, groups=[0] * 40)
    known = programme.group_correlation == 0.05
    return programme.solve(cp.Maximize(at_least(programme, 20)), [known])


def test_a_rare_default_can_be_given(contagion):
    sample = contagion.model.sample(20_000, rng=0, given={3: 1})
    assert sample[:, 3].all()
    assert_frequency(sample.sum(axis=1) == 20, contagion.value / 2 / 1e-4)
    assert_frequency(sample[:, 39] == 1, 1e-4 + 0.05 * (1 - 1e-4))
    with pytest.raises(ex.InputError, match="X1 = 1"):
        contagion.model.sample(5, given=dict.fromkeys(range(21), 1))


@pytest.mark.slow
def test_the_far_tail_of_its_losses_is_sampled_well(contagion):
    losses = ex.risk.loss_distribution(contagion.model, stats.expon(), rng=0)
    single = 40e-4 - 20 * contagion.value
    truth = np.log(single / (1e-4 - contagion.value))
    assert losses.value_at_risk(0.9999) == pytest.approx(truth, rel=2e-3)


def test_groups_that_make_no_sense():
    laws = {"a": event(0.1), "b": event(0.1), "c": event(0.2)}
    for groups, message in [
        ([0, 0], "2 entries"),
        ("abc", "a label for each"),
        ([0, None, 1], "b has no label"),
        ({"c": "x", "a": "x", "b": "y"}, "a and c are both in the group 'x', but their marginals"),
    ]:
        with pytest.raises(ex.InputError, match=message):
            ex.Programme(laws, groups=groups)
    with pytest.raises(ex.InputError, match="extreme"):
        ex.Programme(laws, "extreme", groups=[0, 0, 1])
    with pytest.raises(ex.InputError, match="no groups"):
        _ = ex.Programme(laws).group_correlation
    with pytest.raises(ex.InputError, match=r"a and b .* weights differ"):
        at_least(ex.Programme(laws, groups=[0, 0, 1]), 1, weights=[1, 2, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "correlation", "payoff", "value"),
    [
        (list(map(ex.Poisson, np.linspace(1, 6, 20))), None, lambda s: s >= 110, 0.3408308),
        (
            [stats.binom(5, p) for p in np.linspace(0.2, 0.6, 20)],
            *(0.3, lambda s: np.maximum(s - 50, 0), 4.301722),
        ),
        (list(map(event, np.linspace(0.01, 0.2, 100))), 0.2, lambda s: s >= 30, 0.35),
    ],
    ids=["no links", "binomials", "events"],
)
def test_chains(laws, correlation, payoff, value, tmp_path):
    programme, first = ex.Programme(laws), np.arange(len(laws) - 1)
    known = [programme.correlation[first, first + 1] == correlation] if correlation else []
    solution = programme.solve(cp.Maximize(programme.expectation(payoff, of="total")), known)
    assert_proves(solution, value)

    ex.save(solution.model, tmp_path / "model.npz")
    sample = ex.load(tmp_path / "model.npz").sample(50_000, rng=0)
    assert (sample == pickle.loads(pickle.dumps(solution)).model.sample(50_000, rng=0)).all()
    payoffs = payoff(sample.sum(axis=1))
    assert abs(payoffs.mean() - value) < 4.5 * payoffs.std() / math.sqrt(len(sample))
    some = [0, 1, 10, 19]
    assert_correlation(sample[:, some], solution.model.correlation()[np.ix_(some, some)])


def test_potentials_on_a_cycle_lie_below_every_cost(monkeypatch):
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)
    tables = np.random.default_rng(0).normal(size=(5, 4, 4))
    programme = ex.Programme([ex.Finite(range(4), [0.1, 0.2, 0.3, 0.4])] * 5)
    terms = [cp.multiply(tables[j], programme.table(j, (j + 1) % 5)) for j in range(5)]
    solution = programme.solve(cp.Minimize(cp.sum(sum(terms))))
    points = np.indices([4] * 5).reshape(5, -1)
    costs = sum(tables[j][points[j], points[(j + 1) % 5]] for j in range(5))
    assert (
        costs >= sum(u[k] for u, k in zip(solution.potentials, points, strict=True)) - 1e-9
    ).all()
    assert_proves(solution, sum(u @ [0.1, 0.2, 0.3, 0.4] for u in solution.potentials))


@pytest.mark.parametrize("few_rows", [0, 60])
@pytest.mark.parametrize("sense", [cp.Maximize, cp.Minimize])
def test_a_rounded_total_encloses_the_true_value(sense, few_rows, monkeypatch):
    weights = np.random.default_rng(0).uniform(0.5, 2, 14)

    def extreme(payoff):
        programme = ex.Programme(list(map(event, np.linspace(0.2, 0.6, 14))))
        return programme.solve(sense(programme.expectation(payoff, of="total", weights=weights)))

    tail = (lambda s: s >= 9) if sense is cp.Maximize else (lambda s: s >= 5)
    truth = extreme(tail).value
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)
    monkeypatch.setattr(elimination, "MOST_ARCS", 6000)
    monkeypatch.setattr(solver, "_FEW_ROWS", few_rows)
    found = extreme(tail)
    low, high = sorted([found.value, found.bound])
    assert low - 1e-9 <= truth <= high + 1e-9
    assert high - low < 0.05
    assert found.status == "optimal" or "from a grid" in found.reason
    wavy = extreme(np.sin)
    assert math.isinf(wavy.bound)
    assert "monotone" in wavy.reason


def test_decimal_totals_are_exact():
    programme = ex.Programme([event(0.5)] * 2)
    above = programme.expectation(lambda total: total > 0.3, of="total", weights=[0.1, 0.2])
    assert_proves(programme.solve(cp.Maximize(above)), 0)


def test_too_many_links_are_named():
    laws = {name: ex.Poisson(1 + k) for k, name in enumerate("abcdefg")} | {"apart": event(0.5)}
    programme = ex.Programme(laws)
    known = programme.correlation[:7, :7] == all_equal(7, 0.2)
    solution = programme.solve(cp.Maximize(at_least(programme, 45)), [known], time_limit=0.5)
    assert solution.status in ("feasible", "undecided")
    assert solution.value <= solution.bound or math.isnan(solution.value)
    assert "link a, b, c, d, e, f and g," in solution.reason
    assert "apart" not in solution.reason


def test_a_range_over_alike_counts_is_proved():
    found = ex.risk.tail_range([event(0.05)] * 30, 0.1, 6)
    assert found.proved
    assert found.upper == pytest.approx(0.1501786, abs=1e-7)
