"""Programmes against closed forms, and against CVXPY on the listed lattice or structures."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import extremal as ex
from extremal.programmes import extreme, lattice
from extremal_solvers.conic import pricer
from extremal_solvers.masters import interior_point
from extremal_solvers.masters.highs import LinearProgram
from extremal_solvers.runtime.clock import OutOfTime
from tests.helpers import (
    all_equal,
    all_structures,
    assert_mean,
    extreme_correlations,
    full_lattice,
    poissons,
)

COIN = ex.Finite([0, 1], [0.5, 0.5])
each_method = pytest.mark.parametrize("method", ["lattice", "extreme"])


def events(chances):
    return [ex.Finite([0, 1], [1 - p, p]) for p in chances]


def assert_optimal(solution, value, tol=1e-6):
    assert solution.status == "optimal", solution
    assert solution.value == pytest.approx(value, abs=tol, rel=tol)
    assert solution.bound == pytest.approx(value, abs=tol, rel=tol)


@pytest.mark.parametrize(
    ("size", "largest"),
    [(3, 0.3), (6, 0.2), (6, 0.9), pytest.param(14, 0.1, marks=pytest.mark.slow)],
)
def test_the_union_bound_for_pairwise_independent_events(size, largest):
    """Ramachandra and Natarajan's closed form."""
    p = np.sort(np.random.default_rng(size).uniform(0.01, largest, size))
    programme = ex.Programme(events(p))
    any_event = programme.expectation(lambda x: x.sum(axis=1) > 0)
    solution = programme.solve(cp.Maximize(any_event), [programme.correlation == np.eye(size)])
    assert_optimal(solution, min(1, p.sum() - p[-1] * p[:-1].sum()))
    assert 1 - solution.model.probability([0] * size) == pytest.approx(solution.value, abs=1e-12)
    np.testing.assert_allclose(solution.model.correlation(), np.eye(size), atol=1e-7)


@each_method
@pytest.mark.parametrize(("first", "second"), [(0.8, 0.7), (-0.3, 0.6), (0, 0), (1, -0.2)])
def test_the_range_of_the_third_correlation_of_three_coins(method, first, second):
    programme = ex.Programme([COIN] * 3, method)
    r = programme.correlation
    given = [r[0, 1] == first, r[1, 2] == second]
    assert_optimal(programme.solve(cp.Minimize(r[0, 2]), given), abs(first + second) - 1)
    assert_optimal(programme.solve(cp.Maximize(r[2, 0]), given), 1 - abs(first - second))


def listed(laws, method):
    """The same interface as a programme, with a CVXPY variable for every point's weight."""
    size = len(laws)
    if method == "lattice":
        values, scores, rows, masses = full_lattice(laws)
        weights = cp.Variable(len(values), nonneg=True)
        matrices = scores[:, :, None] * scores[:, None, :]
        matrices[:, np.arange(size), np.arange(size)] = 1
        base = [rows @ weights == masses]

        def means(f):
            return f(values).astype(float)
    else:
        matrices = extreme_correlations(laws)
        weights = cp.Variable(len(matrices), nonneg=True)
        base = [cp.sum(weights) == 1]
        measures = [ex.extreme_measure(laws, structure) for structure in all_structures(size)]

        def means(f):
            return np.array([f(own.support) @ own.probabilities for own in measures])

    off_diagonal = (matrices - np.eye(size)).reshape(len(matrices), -1)
    correlation = cp.reshape(weights @ off_diagonal, (size, size), order="C") + np.eye(size)
    return SimpleNamespace(
        correlation=correlation, expectation=lambda f: means(f) @ weights, base=base
    )


def random_problem(form, space, seed, middle, sizes):
    """Its constraints are near the `middle` of the family, and so leave room."""
    rng = np.random.default_rng(seed)
    r, size = space.correlation, len(middle)
    upper = np.triu_indices(size, 1)
    slopes = rng.normal(size=size)
    wave = space.expectation(lambda x: np.sin(x @ slopes))
    tail = space.expectation(lambda x: x.sum(axis=1) > sizes)
    far = rng.uniform(-1, 1, len(upper[0]))
    scales = rng.uniform(0.5, 2, len(far))
    near = cp.multiply(scales, r[upper] - middle[upper])
    own = cp.Variable()
    return {
        "linear": (cp.Maximize(wave + far @ r[upper]), [near <= 0.1, near >= -0.15]),
        "equations": (cp.Minimize(3 * tail - wave + 7), [near[:2] == 0.01]),
        "quadratic": (cp.Minimize(cp.sum_squares(near - far) + tail), [cp.sum(near) == 0.05]),
        "norm": (cp.Maximize(wave), [cp.norm(near) <= 0.2, near[0] >= 0.02]),
        "own variable": (cp.Maximize(own), [own <= wave, own <= tail + near[0], near[1] == 0]),
        "exponential": (cp.Maximize(cp.log(2 + wave) - cp.exp(near[0])), [cp.abs(near) <= 0.1]),
        "semidefinite": (cp.Minimize(cp.lambda_max(r) - wave), [near[0] >= 0.05]),
        "power": (cp.Maximize(wave), [cp.PowCone3D(1 + near[0], 1 + near[1], 1.02, 0.3)]),
    }[form]


FORMS = (
    "linear",
    "equations",
    "quadratic",
    "norm",
    "own variable",
    "exponential",
    "semidefinite",
    "power",
)


def assert_agrees_with_the_listed_problem(form, method, seed):
    rng = np.random.default_rng(seed)
    count, most = (5, 4) if method == "lattice" else (9, 7)
    laws = [
        ex.Finite(np.sort(rng.choice(most + 2, most, replace=False)), rng.dirichlet([3] * most))
        for _ in range(count)
    ]
    middle = np.eye(count) if method == "lattice" else extreme_correlations(laws).mean(axis=0)
    sizes = 1.2 * sum(law.mean for law in laws)
    whole = listed(laws, method)
    objective, expected = random_problem(form, whole, seed, middle, sizes)
    reference = cp.Problem(objective, expected + whole.base)
    reference.solve(cp.CLARABEL)

    programme = ex.Programme(laws, method)
    objective, constraints = random_problem(form, programme, seed, middle, sizes)
    solution = programme.solve(objective, constraints)
    assert_optimal(solution, reference.value, 2e-6)
    assert objective.value == solution.value
    assert solution.history
    for ours, theirs in zip(constraints, expected, strict=True):
        # Where the problem is curved, a gap of 1e-8 leaves a dual open by its square root.
        atol = 1e-5 if form in ("linear", "equations", "own variable") else 2e-3
        np.testing.assert_allclose(ours.dual_value, theirs.dual_value, atol=atol, rtol=atol)


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_values_and_dual_prices_agree_with_the_listed_problem(method, form, seed):
    assert_agrees_with_the_listed_problem(form, method, seed)


@pytest.fixture
def nothing_listed(monkeypatch, no_structure):
    monkeypatch.setattr(lattice, "_MOST_LISTED", 0)
    monkeypatch.setattr(extreme, "_MOST_LISTED", 0)


def structured_problem(method, with_total):
    programme = ex.Programme(
        {name: ex.Finite(range(4), [0.4, 0.3, 0.2, 0.1]) for name in "abcde"}, method
    )
    gain = programme.expectation(lambda x: x[:, 0] > x[:, 1], of=("d", 1))
    if with_total:
        gain += programme.expectation(lambda total: total > 9, of="total", weights=[1, 2, 1, -1, 2])
    return programme.solve(
        cp.Maximize(gain), [cp.abs(programme.correlation - all_equal(5, 0.2)) <= 0.1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "with_total"), [("lattice", True), ("extreme", False)])
def test_a_search_proves_what_listing_does(method, with_total, request):
    by_listing = structured_problem(method, with_total)
    request.getfixturevalue("nothing_listed")
    assert_optimal(structured_problem(method, with_total), by_listing.value)


@pytest.mark.slow
@each_method
def test_heuristic_pricing_claims_only_what_it_can(method, request):
    def solved(**structure):
        programme = ex.Programme([ex.Finite(range(3), [0.5, 0.3, 0.2])] * 6, method)
        of_total = programme.expectation(
            lambda x: np.maximum((x if structure else x.sum(axis=1)) - 6, 0), **structure
        )
        return programme.solve(cp.Maximize(of_total), [programme.correlation[0] <= [1] + [0.1] * 5])

    true = solved().value
    request.getfixturevalue("nothing_listed")
    opaque, structured = solved(), solved(of="total")
    assert (opaque.status, opaque.bound) == ("feasible", np.inf)
    assert "`of`" in opaque.reason
    assert opaque.value == pytest.approx(true, abs=1e-3)
    assert true - 1e-7 <= structured.bound < np.inf


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "retention"), [(cp.Maximize, 1.2), (cp.Minimize, 1.0)])
def test_a_relaxed_programme_bounds_a_total_over_unlisted_structures(direction, retention, request):
    def solved():
        programme = ex.Programme(poissons(*range(10, 20)), "extreme")
        excess = programme.expectation(lambda t: np.maximum(t - retention * 145, 0), of="total")
        near = cp.abs(programme.correlation - all_equal(10, 0.2)) <= 0.1
        return programme.solve(direction(excess), [near])

    true = solved().value
    request.getfixturevalue("nothing_listed")
    solution = solved()
    assert solution.value == pytest.approx(true, rel=1e-3)
    # Without it, the upper bound is the comonotone premium, over three times as much.
    excess = solution.bound / true - 1
    assert 0 <= (excess if direction is cp.Maximize else -excess) <= 0.15


@each_method
def test_infeasible_constraints_are_proved_so(method):
    programme = ex.Programme([COIN] * 3, method)
    r = programme.correlation
    programme.solve(cp.Minimize(r[0, 1]))
    for objective in cp.Minimize(0), cp.Maximize(r[0, 1]):
        for constraints in [r == all_equal(3, -1 / 3 - 1e-5)], [r[0, 1] >= 0.2, r[0, 1] <= 0.1]:
            solution = programme.solve(objective, constraints)
            assert solution.status == "infeasible"
            assert r.value is None
            with pytest.raises(ex.CalibrationError, match="There is no model"):
                _ = solution.model
        assert programme.solve(objective, [r == all_equal(3, -1 / 3)]).status == "optimal"


def test_mixtures_can_fail_where_a_joint_law_does_not():
    for method, status in ("extreme", "infeasible"), ("lattice", "optimal"):
        programme = ex.Programme(poissons(0.1, 0.1, 0.1), method)
        assert (
            programme.solve(cp.Minimize(0), [programme.correlation == np.eye(3)]).status == status
        )


@each_method
def test_counts_with_tails_agree_with_the_ranges_and_with_their_own_samples(method, tmp_path):
    laws, target = poissons(0.5, 1, 0.7), all_equal(3, 0.3)
    programme = ex.Programme(laws, method)
    excess = programme.expectation(lambda total: np.maximum(total - 4, 0), of="total")
    solution = programme.solve(cp.Maximize(excess), [programme.correlation == target])
    assert_optimal(solution, ex.risk.tail_range(laws, target, 4, method, measure="stop_loss").upper)
    ex.save(solution.model, tmp_path / "worst.npz")
    totals = ex.load(tmp_path / "worst.npz").sample(200_000, rng=0).sum(axis=1)
    assert_mean(np.maximum(totals - 4, 0), solution.value)
    np.testing.assert_allclose(
        programme.correlation.value, solution.model.correlation(), atol=1e-14
    )


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(unit):
    programme = ex.Programme(events([0.1, 0.2, 0.3]))
    any_event = programme.expectation(lambda x: unit * x.any(axis=1))
    least = cp.Variable()
    independent = unit * programme.correlation[np.triu_indices(3, 1)] == 0
    solution = programme.solve(cp.Maximize(least), [least <= any_event, independent])
    assert solution.status == "optimal"
    assert solution.value / unit == pytest.approx(0.51, abs=1e-6)


@pytest.mark.slow
def test_a_parameter_is_read_afresh_and_the_columns_are_kept():
    p = np.linspace(0.02, 0.1, 12)
    programme = ex.Programme(events(p))
    any_event = programme.expectation(lambda total: total > 0, of="total")
    rho = cp.Parameter()
    problem = cp.Maximize(any_event), [programme.correlation[np.triu_indices(12, 1)] == rho]
    rounds = []
    for rho.value in 0, 0.001:
        solution = programme.solve(*problem)
        # Hunter's bound, on the star round the likeliest event, is attained.
        both = p[-1] * p[:-1] + rho.value * np.sqrt(p[-1] * (1 - p[-1]) * p[:-1] * (1 - p[:-1]))
        assert_optimal(solution, p.sum() - both.sum())
        rounds.append(len(solution.history))
    assert rounds[1] <= rounds[0] / 2


@pytest.mark.parametrize("power", [1, 2])  # CVXPY can keep the conic form only for the first.
def test_parameters_in_the_objective_and_the_constraints_are_read_at_every_solve(power):
    programme = ex.Programme([COIN] * 3)
    r = programme.correlation
    given, factor = cp.Parameter(2), cp.Parameter(nonneg=True)
    slope = factor if power == 1 else factor * factor
    objective = cp.Minimize(slope * r[0, 2] + factor)
    constraints = [r[0, 1] == given[0], r[1, 2] == given[1]]
    for given.value, factor.value in ([0.8, 0.7], 1), ([0.2, 0.3], 3), ([0.5, 0], 0), ([0, 0.4], 2):
        least = factor.value**power * (given.value.sum() - 1) + factor.value
        assert_optimal(programme.solve(objective, constraints), least)
        assert constraints[0].dual_value == pytest.approx(-(factor.value**power), abs=1e-5)


def test_a_function_of_one_component_is_its_known_mean():
    programme = ex.Programme({"a": ex.Poisson(3), "b": COIN})
    assert programme.expectation(lambda a: a**2, of="a").value == pytest.approx(12)


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_a_time_limit_gives_no_false_claim_and_progress_is_reported(rounds, monkeypatch):
    """The time runs out after some rounds, however fast the machine is."""
    programme, seen = ex.Programme(events([0.1] * 14)), []
    any_event = programme.expectation(lambda total: total > 0, of="total")
    independent_pairs = [programme.correlation == np.eye(14)]
    # From E[N] and E[N(N − 1)/2], since N(5 − N) / 6 ≤ 1. It is attained with N on 0, 2 and 3.
    least = 2 * 1.4 / 3 - 2 * (91 * 0.01) / 6
    solve, solved = LinearProgram.solve, []

    def run_out(self, clock):
        if len(solved) >= rounds:
            raise OutOfTime
        solved.append(solve(self, clock))
        return solved[-1]

    monkeypatch.setattr(LinearProgram, "solve", run_out)
    solution = programme.solve(
        cp.Minimize(any_event), independent_pairs, time_limit=1e6, progress=seen.append
    )
    assert "time limit" in solution.reason
    assert seen
    assert -np.inf < solution.bound <= least
    assert solution.status == ("undecided" if np.isnan(solution.value) else "feasible")
    assert np.nan_to_num(solution.value, nan=1) >= least - 1e-6


@pytest.mark.parametrize(("direction", "end"), [(cp.Maximize, 1), (cp.Minimize, 0)])
@pytest.mark.usefixtures("nothing_listed")
def test_a_search_that_is_cut_short_still_bounds_a_chance_by_its_ends(direction, end, monkeypatch):
    monkeypatch.setattr(pricer, "generate_columns", lambda *parts: None)
    programme = ex.Programme(events([0.1] * 40))
    chance = programme.expectation(lambda total: total > 8, of="total")
    solution = programme.solve(direction(chance), [programme.correlation[0, 1] == 0.1])
    assert (solution.status, solution.bound) == ("undecided", pytest.approx(end, abs=1e-9))


def test_curved_cones_cope_with_rare_values():
    programme = ex.Programme(poissons(2, 1))
    r = programme.correlation
    assert_optimal(programme.solve(cp.Maximize(cp.log_det(r))), 0)
    assert_optimal(programme.solve(cp.Minimize(r[0, 1]), [r >> 0.5 * np.eye(2)]), -0.5)
    tail = programme.expectation(lambda total: total >= 8, of="total")
    greatest = programme.solve(cp.Maximize(tail)).value
    assert_optimal(programme.solve(cp.Maximize(cp.log(tail))), np.log(greatest))


@pytest.mark.slow
def test_a_pair_of_wide_marginals_reaches_its_bound():
    laws = poissons(100, 50)
    programme = ex.Programme(laws)
    solution = programme.solve(cp.Minimize(programme.correlation[0, 1]))
    assert solution.value == pytest.approx(ex.correlation_bounds(laws)[0][0, 1], abs=1e-7)


def test_a_warm_start_saves_iterations_and_changes_no_value(monkeypatch):
    step, steps = interior_point._predict_and_correct, []
    monkeypatch.setattr(
        interior_point, "_predict_and_correct", lambda *a: steps.append(1) or step(*a)
    )

    def solved(programme, doubt, norm):
        steps.clear()
        excess = programme.expectation(lambda total: np.maximum(total - 12, 0), of="total")
        misses = programme.correlation[np.triu_indices(4, 1)]
        return programme.solve(cp.Maximize(excess), [cp.norm(misses, norm) <= doubt]), len(steps)

    laws = poissons(1, 2, 3, 4)
    used = ex.Programme(laws, "extreme")
    # A change of the norm changes the master's shape too.
    for norm in "inf", 2:
        solved(used, 0.3, norm)
        warm, warm_steps = solved(used, 0.29, norm)
        cold, cold_steps = solved(ex.Programme(laws, "extreme"), 0.29, norm)
        assert_optimal(warm, cold.value)
        assert warm_steps <= 0.7 * cold_steps
