"""Conditional samples, against conditional laws that are summed from `probability`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from tests.helpers import (
    LEAST_P_VALUE,
    all_equal,
    assert_law,
    assert_mean,
    neutral,
    poissons,
    symmetric,
)

LAWS = [ex.Finite([0, 1, 4], [0.5, 0.3, 0.2]), stats.binom(3, 0.4), stats.binom(2, 0.7)]
TARGET = symmetric(0.4, -0.3, 0.1)
RATES = poissons(1, 2, 1.5)
SHOCKS = ex.CommonShock(
    [[1, 1, 0], [0, 1, 1], [1, 1, 1], [1, 0, 0], [0, 0, 1]], [0.3, 0.5, 0.2, 0.3, 0.1]
)
TABLE = ex.calibrate(LAWS, TARGET, "gaussian").model.sample(150, rng=0)


def couplings_of(laws):
    lifetimes = ex.lifetimes.MarshallOlkin([[1, 1, 0], [0, 1, 1], [1, 0, 0]], [1, 2, 0.5])
    return {
        "independent": lambda: ex.Independent(laws),
        "blocks": lambda: ex.calibrate(laws, symmetric(np.nan, 0.4, np.nan), "gaussian").model,
        "gaussian": lambda: ex.GaussianCopula(laws, symmetric(0.7, -0.4, 0.1)),
        "singular": lambda: ex.GaussianCopula(laws, symmetric(1, 0.5, 0.5)),
        "mixture": lambda: ex.calibrate(laws, TARGET, "extreme").model,
        "implicit": lambda: ImplicitMixture(laws, symmetric(0.7, -0.4, 0.1)),
        "sign classes": lambda: ClassMixture(
            laws, [[0.9, -0.5, 0.2], [-1, 0.7, 0], [0.1, 1, -0.8]]
        ),
        "latent classes": lambda: ex.calibrate(laws, TARGET, "lattice").model,
        "table": lambda: ex.calibrate(laws, TARGET, "lattice", "simplex").model,
        "frank": lambda: ex.CopulaCoupling(laws, ex.copulas.Frank(4, dimension=3)),
        "gumbel": lambda: ex.CopulaCoupling(laws, ex.copulas.Gumbel(2, 3)),
        "clayton": lambda: ex.CopulaCoupling(laws, ex.copulas.Clayton(2, 3)),
        "normal copula": lambda: ex.CopulaCoupling(laws, ex.copulas.Gaussian(0.5, 3)),
        "student": lambda: ex.CopulaCoupling(laws, ex.copulas.StudentT(0.5, 4, 3)),
        "marshall olkin": lambda: ex.CopulaCoupling(laws, lifetimes.copula),
    }


SUMS = {
    "shocks": lambda: SHOCKS,
    "sum": lambda: ex.PoissonSum([SHOCKS, ex.extreme_measure(poissons(0.2, 0.3, 0.2), (0, 1, 0))]),
}
MODELS = couplings_of(LAWS) | SUMS | {"markov tree": lambda: neutral(LAWS, TARGET)}
MODELS |= {"pool": lambda: ex.imitate(TABLE).model}
SLOW = {
    "normal copula",
    "sum",
    "pool",
    "gaussian",
    "singular",
    "implicit",
    "latent classes",
}
KINDS = [
    pytest.param(kind, marks=[pytest.mark.slow] * (kind in SLOW))
    for kind in MODELS
    if kind != "student"
]


def assert_conditional(sample, points, chances, inside):
    """Points beyond those listed are too rare to matter."""
    assert set(map(tuple, sample)).isdisjoint(map(tuple, points[~inside]))
    place = {point: k for k, point in enumerate(map(tuple, points[inside]))}
    places = np.array([place.get(row, -1) for row in map(tuple, sample)])
    assert np.mean(places < 0) < 0.02
    assert (chances[inside][places[places >= 0]] > 1e-13).all()
    if np.count_nonzero(chances[inside] > 1e-13) > 1:
        assert_law(places[places >= 0], np.arange(inside.sum()), chances[inside])


@pytest.mark.parametrize("kind", KINDS)
def test_a_value_a_range_and_an_array_give_the_exact_conditional_law(kind):
    model = MODELS[kind]()
    tops = 6 if kind == "sum" else 8
    points = np.array(list(itertools.product(*(law.values[:tops] for law in model.marginals))))
    chances = np.array([model.probability(point) for point in points])
    a, b, c = points.T
    assert_conditional(model.sample(6000, rng=1, given={0: 1}), points, chances, a == 1)
    sample = model.sample(6000, rng=2, given={"X2": (1, 2), "X3": (None, 1)})
    assert_conditional(sample, points, chances, (b >= 1) & (b <= 2) & (c <= 1))

    whole = model.sample(12_000, rng=3)
    sample = model.sample(12_000, rng=4, given={0: whole[:, 0], 2: whole[:, 2]})
    assert (sample[:, [0, 2]] == whole[:, [0, 2]]).all()
    for first, last in pd.DataFrame(whole[:, [0, 2]]).value_counts().index[:3]:
        rows = (whole[:, 0] == first) & (whole[:, 2] == last)
        assert_conditional(sample[rows], points, chances, (a == first) & (c == last))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*couplings_of(RATES), *SUMS])
def test_a_condition_of_one_in_ten_million(kind):
    model = (couplings_of(RATES) | SUMS)[kind]()
    law, partner = model.marginals[:2]
    k = np.argmax(np.cumsum(law.probabilities[::-1])[::-1] < 2e-7)
    sample = model.sample(4000, rng=0, given={0: (law.values[k], None)})
    assert sample[:, 0].min() == law.values[k]
    chances = model._pair_law(0, 1)[k:].sum(axis=0).clip(0)
    if np.sort(chances)[-2] > 0.01 * chances.sum():
        assert_law(sample[:, 1], partner.values, chances)
    else:
        assert np.median(sample[:, 1]) == partner.values[chances.argmax()]


@pytest.mark.slow
def test_student_s_copula_against_the_rows_of_a_large_sample_that_meet_the_condition():
    """Its `probability` takes seconds for each point."""
    model = MODELS["student"]()
    whole = model.sample(200_000, rng=0)
    met = whole[(whole[:, 0] == 4) & (whole[:, 1] <= 1)]
    drawn = model.sample(5000, rng=1, given={0: 4, 1: (None, 1)})
    counts = [np.bincount(3 * rows[:, 1] + rows[:, 2]) for rows in (met, drawn)]
    assert stats.chi2_contingency(counts).pvalue > LEAST_P_VALUE


@pytest.mark.parametrize("method", ["gaussian", "extreme"])
def test_a_tail_beyond_the_digits_of_a_level(method):
    model = ex.calibrate(poissons(2, 3), 0.2, method).model
    law = model.marginals[0]
    sample = model.sample(5000, rng=0, given={0: (22, None)})
    assert_law(sample[:, 0], law.values[22:], law.probabilities[22:])


def test_a_rare_corner_of_a_gaussian_copula():
    model = ex.GaussianCopula(RATES, symmetric(-0.5, 0.6, 0.1))
    sample = model.sample(5000, rng=0, given={0: 5, 1: 6})
    values = model.marginals[2].values
    chances = np.array([model.probability([5, 6, value]) for value in values])
    assert chances.sum() < 1e-7
    assert_law(sample[:, 2], values, chances)


@pytest.mark.slow
@pytest.mark.parametrize("kind", couplings_of(RATES))
def test_continuous_components_given_their_own_draws_keep_the_joint_law(kind):
    model = couplings_of([stats.gamma(2), ex.Poisson(3), stats.norm(5, 2)])[kind]()
    whole, fresh = model.sample(1500, rng=0), model.sample(20_000, rng=1)
    sample = model.sample(1500, rng=2, given={0: whole[:, 0]})
    assert (sample[:, 0] == whole[:, 0]).all()
    for view in lambda x: x[:, 2], lambda x: x[:, 2] + x[:, 0], lambda x: x[:, 1] - x[:, 0]:
        assert stats.ks_2samp(view(sample), view(fresh)).pvalue > LEAST_P_VALUE


def test_a_normal_pair_has_its_regression():
    model = ex.GaussianCopula([stats.norm()] * 2, all_equal(2, 0.6))
    found = model.sample(20_000, rng=0, given={0: 5.5})[:, 1]
    assert stats.kstest(found, stats.norm(3.3, 0.8).cdf).pvalue > LEAST_P_VALUE


@pytest.mark.slow
def test_a_column_is_added_to_thousands_of_different_rows():
    rng = np.random.default_rng(0)
    kinds = rng.choice([1, 4], (1500, 1))
    model = ex.imitate(rng.poisson(kinds * rng.gamma(4, 0.5, (1500, 1)) * np.arange(1, 7))).model
    whole = model.sample(6000, rng=1)
    added = model.sample(6000, rng=2, given=dict(enumerate(whole.T[:5])))[:, 5]
    centred = whole[:, :5] - whole[:, :5].mean(axis=0)
    assert_mean((added - whole[:, 5])[:, None] * np.column_stack([centred, np.ones(6000)]), 0)
    assert_mean(added**2 - whole[:, 5] ** 2, 0)


def test_a_copula_of_many_components_waits_for_its_condition():
    model = ex.CopulaCoupling(poissons(*[2] * 8), ex.copulas.Clayton(1, 8))
    chances = model._pair_law(0, 7)[5]
    assert_law(model.sample(3000, rng=0, given={0: 5})[:, 7], model.marginals[7].values, chances)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (ex.Independent(LAWS), {0: 2}, "X1 = 2 is impossible"),
        (ex.Independent(LAWS), {0: (3, 1)}, "3 ≤ X1 ≤ 1 is impossible"),
        (ex.Independent(RATES), {0: [1, 2, -1]}, r"X1 = -1 \(row 2\) is impossible"),
        (ex.Independent([stats.gamma(2)]), {0: -1}, "impossible"),
        (ex.extreme_measure(LAWS, (0, 0, 1)), {0: 4, 1: 0}, "X1 = 4 and X2 = 0 is impossible"),
        (ex.GaussianCopula(LAWS, symmetric(1, 0, 0)), {0: 4, 1: 0}, "impossible"),
        (ex.CommonShock([[1, 1], [0, 1]], [1, 1]), {0: 3, 1: (None, 2)}, "impossible"),
        (ex.CopulaCoupling(LAWS[:2], ex.copulas.Frechet(1, 0)), {0: 4, 1: 0}, "impossible"),
        (ex.Independent(LAWS), {"X7": 1}, "must be one of"),
        (ex.Independent(LAWS), {0: [0, 1]}, "2 values for X1, and 3 rows"),
        (ex.Independent(LAWS), {0: (0, 1, 4)}, "A tuple is a range"),
        (ex.Independent(LAWS), [0, 1], "as a dict"),
    ],
)
def test_a_condition_that_cannot_be_met_is_an_error(model, given, message):
    with pytest.raises(ex.InputError, match=message):
        model.sample(3, rng=0, given=given)


def test_a_frame_fixes_its_rows_but_not_its_gaps():
    model = ex.Independent({"a": ex.Poisson(3), "b": stats.norm()})
    found = model.sample_frame(3, rng=0, given=pd.DataFrame({"a": [9, None, 0]}))
    assert (found.a[0], found.a[2], found.dtypes.tolist()) == (9, 0, [np.int64, float])
    with pytest.raises(ex.InputError, match="random sampling"):
        model.sample(4, given={"a": 1}, sampling="sobol")
