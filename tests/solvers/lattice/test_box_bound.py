"""The bound on a quadratic and a function of the total over a box, against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extremal_solvers.lattice.box_bound import BoxMerit, bound_box, good_points
from extremal_solvers.runtime.clock import Clock

NO_STARTS = np.zeros((0, 0), dtype=int)


@st.composite
def merits(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = draw(st.integers(1, 5))
    sizes = rng.integers(0, 8, size)
    terms = rng.integers(0, draw(st.sampled_from([4, 2, 30, 1])), size) * rng.integers(1, 3)
    root = rng.normal(size=(size, size))
    thin = np.rint(root[:, : size // 2 + 1])
    singular = -thin @ thin.T
    indefinite = root + root.T
    forms = [-root @ root.T, indefinite, singular, singular + 1e-14 * indefinite, 0 * root]
    quadratic = draw(st.sampled_from(forms))
    # A stationary point in the box, so that the maximum is not always at a corner.
    linear = -2 * quadratic @ (rng.random(size) * sizes)
    linear += draw(st.sampled_from([0, 1])) * rng.normal(size=size)
    totals = np.arange(terms @ sizes + 1)
    excess = totals - rng.choice(totals)
    shapes = [3.0 * (excess >= 0), 0.3 * excess.clip(0), rng.normal(size=len(totals))]
    by_total = draw(st.sampled_from(shapes)) * rng.choice([-1, 1])
    by_total[rng.random(len(totals)) < draw(st.sampled_from([0, 0.2, 0.8]))] = -np.inf
    return BoxMerit(sizes, linear, quadratic, terms, by_total)


def maximum(merit):
    s = np.array(list(itertools.product(*map(range, merit.sizes + 1))))
    squares = np.einsum("pi,ij,pj->p", s, merit.quadratic, s)
    return (s @ merit.linear + squares + merit.by_total[s @ merit.terms]).max()


def assert_allowed_and_best_first(merit, points):
    assert ((points >= 0) & (points <= merit.sizes)).all()
    assert len(np.unique(points, axis=0)) == len(points)
    assert np.isfinite(merit(points)).all()
    assert (np.diff(merit(points)) <= 1e-10).all()


@settings(max_examples=200)
@given(merits())
def test_the_bound_is_exact_with_enough_work_and_valid_with_any(merit):
    best = maximum(merit)
    bound, points, _ = bound_box(merit, 1e10, Clock())
    assert bound >= best
    assert bound == pytest.approx(best, abs=1e-8)
    assert merit(points).max(initial=-np.inf) == pytest.approx(best, abs=1e-8)
    assert_allowed_and_best_first(merit, points)
    for operations in 0, 1e5, 1e6:
        assert bound_box(merit, operations, Clock()).bound >= best
    assert bound_box(merit, 1e10, Clock(limit=0)).bound >= best


@given(merits())
def test_good_points_are_no_worse_than_their_starts(merit):
    rng = np.random.default_rng(0)
    starts = rng.integers(0, merit.sizes + 1, (3, len(merit.sizes)))
    points = good_points(merit, starts, rng)
    assert_allowed_and_best_first(merit, points)
    assert merit(points).max(initial=-np.inf) >= merit(starts).max() - 1e-10


def test_a_flat_ridge_between_two_totals_is_settled_in_a_box_too_large_to_list():
    # −(S − 700)(S − 701) is 1/4 on a whole plane of real points, but at most 0 at whole ones.
    ones = np.ones(7, dtype=int)
    by_total = np.full(3501, -700.0 * 701)
    merit = BoxMerit(500 * ones, 1401.0 * ones, -np.ones((7, 7)), ones, by_total)
    assert 0 <= bound_box(merit, 1e7, Clock()).bound < 1e-5
    assert merit(good_points(merit, NO_STARTS, np.random.default_rng(0)))[0] == 0


def test_with_every_total_banned_there_is_no_point():
    ones = np.ones(2, dtype=int)
    merit = BoxMerit(ones, np.ones(2), np.eye(2), ones, np.full(3, -np.inf))
    bound, points, _ = bound_box(merit, 1e6, Clock())
    assert bound == -np.inf
    assert points.shape == (0, 2)
    assert good_points(merit, NO_STARTS, np.random.default_rng(0)).shape == (0, 2)
