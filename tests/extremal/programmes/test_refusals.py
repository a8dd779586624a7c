"""Bad input gets an error that names the cause, and cut tails are allowed for."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import poissons


@pytest.fixture
def programme():
    return ex.Programme(dict(zip("abc", poissons(0.5, 1, 0.2), strict=True)))


def test_a_problem_that_cannot_be_solved_is_refused(programme):
    r = programme.correlation
    other = ex.Programme(poissons(1, 2)).correlation
    own, whole = cp.Variable(), cp.Variable(integer=True)
    for message, objective, constraints in [
        ("The objective is not convex", cp.Maximize(cp.square(r[0, 1])), []),
        (r"constraints\[1\] is not convex", cp.Minimize(0), [r[0, 1] >= 0, cp.abs(r[0, 2]) >= 0.1]),
        ("unbounded", cp.Maximize(own), [own >= r[0, 1]]),
        ("another Programme", cp.Minimize(r[0, 1]), [other[0, 1] == 0]),
        ("integer or boolean", cp.Minimize(r[0, 1]), [r[0, 1] == whole]),
        ("parameter rho, with no value", cp.Minimize(0), [r[0, 1] == cp.Parameter(name="rho")]),
        ("must be cp.Minimize", r[0, 1], []),
        ("not a CVXPY constraint", cp.Minimize(0), [True]),
        ("NaN", cp.Minimize(0), [r == np.full((3, 3), np.nan)]),
    ]:
        with pytest.raises(ex.InputError, match=message):
            programme.solve(objective, constraints)


def test_one_number_for_the_whole_matrix_is_told_of_the_diagonal(programme):
    solution = programme.solve(cp.Minimize(0), [programme.correlation == 0])
    assert (solution.status, "diagonal" in solution.reason) == ("infeasible", True)


def test_an_unbounded_objective_with_impossible_constraints_is_infeasible(programme):
    solution = programme.solve(cp.Maximize(cp.Variable()), [programme.correlation[0, 1] <= -0.9])
    assert solution.status == "infeasible"


@pytest.mark.parametrize(
    ("message", "f", "structure"),
    [
        ("one number for each point", lambda x: x.sum(), {}),
        ("one number for each point", lambda x: x.sum(axis=0), {}),
        ("one number for each point", lambda x: x > 0, {}),
        ("real numbers", lambda x: None, {}),
        (r"gives nan at \[", lambda x: np.sqrt(x[:, 0] - 1), {}),
        ("write np.maximum", lambda total: max(total - 3, 0), {"of": "total"}),
        ("as one argument", lambda a, b: a * b, {"of": (0, 1)}),
        ("takes a function", 3, {}),
        ("names no component", np.sqrt, {"of": "d"}),
        ("only once", np.sqrt, {"of": ("a", "b", "a")}),
        ("of='total'", np.sqrt, {"weights": 2}),
        ("grows too fast", lambda x: np.exp(x.sum(axis=1)), {}),
        ("grows too fast", lambda a: 2**a, {"of": "a"}),
        ("grows too fast", lambda total: total**9, {"of": "total"}),
    ],
)
def test_a_bad_function_is_refused(programme, message, f, structure):
    with pytest.raises(ex.InputError, match=message):
        programme.expectation(f, **structure)


def test_a_nan_that_the_first_trials_miss_is_refused_when_it_is_met(programme):
    odd = programme.expectation(lambda x: np.where((x == [3, 7, 2]).all(axis=1), np.nan, 1.0))
    with pytest.raises(ex.InputError, match=r"nan at \[3, 7, 2\]"):
        programme.solve(cp.Maximize(odd))


def test_a_steep_capped_function_gets_a_bound_that_holds_for_the_full_laws(programme):
    """Counts that rise together give the greatest mean of a convex function of their total."""
    steep = programme.expectation(lambda total: np.exp(np.minimum(total, 30)), of="total")
    counts = np.arange(60)
    levels = np.unique(
        [stats.poisson.sf(counts, rate) for rate in (0.5, 1, 0.2)] + [0 * counts + 1]
    )
    totals = sum(
        (stats.poisson.sf(counts, rate) > levels[:-1, None]).sum(axis=1) for rate in (0.5, 1, 0.2)
    )
    attained = np.diff(levels) @ np.exp(np.minimum(totals, 30))
    assert programme.solve(cp.Maximize(steep)).bound >= attained


def test_a_ban_of_what_must_occur_is_infeasible(programme):
    """Both counts are 0 with a chance of at least 0.61 + 0.82 − 1."""
    logarithm = programme.expectation(lambda x: np.log(x.sum(axis=1)), of=("a", "c"))
    assert programme.solve(cp.Maximize(logarithm)).status == "infeasible"


def test_a_ban_beyond_the_tables_gives_no_model():
    programme = ex.Programme(poissons(1, 2))

    def solved(is_banned):
        ban = programme.expectation(lambda x: np.where(is_banned(*x.T), np.inf, 0))
        return programme.solve(cp.Minimize(ban))

    assert solved(lambda a, b: a + b > 10).status == "infeasible"
    assert solved(lambda a, b: a > b).status == "optimal"
    with pytest.raises(ex.InputError, match="bans the far tail"):
        solved(lambda a, b: a + b > 100)
    with pytest.raises(ex.InputError, match="bans the far tail"):
        programme.expectation(lambda a: np.where(a > 100, np.inf, 0), of=0)


def test_moments_and_capped_functions_are_taken(programme):
    """Given the marginals and the correlations, the total's variance is fixed."""
    programme.expectation(lambda total: np.exp(0.1 * np.minimum(total, 30)), of="total")
    programme.expectation(lambda x: x.prod(axis=1))
    square = programme.expectation(lambda total: total**2, of="total")
    solution = programme.solve(cp.Maximize(square), [programme.correlation == np.eye(3)])
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(1.7 + 1.7**2, rel=1e-6)


@pytest.mark.parametrize("method", ["lattice", "extreme"])
def test_the_bound_holds_for_the_full_laws_however_coarse_the_tables(method):
    def solved(**truncation):
        programme = ex.Programme([ex.Poisson(rate, **truncation) for rate in (2, 3)], method)
        excess = programme.expectation(lambda total: np.maximum(total - 12, 0), of="total")
        return programme.solve(cp.Maximize(excess))

    coarse, true = solved(tolerance=0.05), solved().value
    assert coarse.status == "feasible"
    assert coarse.value < true - 1e-4
    assert true < coarse.bound < true + 0.1


def test_marginals_that_it_cannot_take():
    with pytest.raises(ex.InputError, match=r"continuous.*ex\.discretise"):
        ex.Programme([stats.norm(), ex.Poisson(1)])
    with pytest.raises(ex.InputError, match="at least two"):
        ex.Programme(poissons(1))
    wide = ex.Programme(poissons(1e5, 2e5))
    with pytest.raises(ex.InputError, match="the limit is 3,000"):
        wide.solve(cp.Minimize(wide.correlation[0, 1]))
    with pytest.raises(ex.InputError, match="method"):
        ex.Programme(poissons(1, 2), "gaussian")
