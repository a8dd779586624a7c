import decimal
import itertools
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import extremal as ex
from extremal.couplings.classes import LatentClasses
from extremal.couplings.grouped import GroupedCopula
from extremal.couplings.independent import Blocks
from extremal.couplings.lattice import LatticeTable
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from extremal_solvers.classes.windows import Windows
from tests.helpers import all_equal, neutral, poissons

PAIR = poissons(0.4, 2)
log_poisson = stats.poisson.logpmf


def assert_logs(model, rows, expected, error=1e-9):
    np.testing.assert_allclose(model.log_probability(rows), expected, rtol=0, atol=error)


def scores(rate, counts):
    """The normal scores of a Poisson law's cdf, from the sum of its upper tail."""
    tails = [special.logsumexp(log_poisson(np.arange(k + 1, k + 200), rate)) for k in counts]
    return np.where(np.array(counts) < 0, -np.inf, -special.ndtri_exp(np.minimum(tails, 0)))


def test_the_reference_values():
    assert_logs(ex.GaussianCopula(PAIR, np.eye(2)), [[19, 1]], -58.456, 5e-4)
    assert_logs(ex.CopulaCoupling(PAIR, ex.copulas.Frank(2)), [[15, 1]], -43.958, 5e-4)
    assert_logs(ex.Independent([ex.Poisson(6)] * 500), [[5] * 500], -914.347, 5e-4)
    chance = ex.GaussianCopula(PAIR, np.eye(2)).probability([19, 1])
    assert np.log(chance) == pytest.approx(-58.456, abs=5e-4)


def inflated(k):
    return np.logaddexp(np.log(0.75) + log_poisson(k, 4), np.where(k == 0, np.log(0.25), -np.inf))


LAWS = {
    "poisson": (lambda: ex.Poisson(900), stats.poisson(900).logpmf, [0, 3, 900, 5000]),
    "nbinom": (lambda: ex.NegativeBinomial(3, 6), stats.nbinom(3, 0.5).logpmf, [0, 4, 90, 3000]),
    "binom": (lambda: stats.binom(900, 0.01), stats.binom(900, 0.01).logpmf, [0, 80, 900, 901]),
    "zipf": (lambda: stats.zipf(2.5), stats.zipf(2.5).logpmf, [0, 1, 50, 20_001]),
    "skellam": (lambda: stats.skellam(2, 3), stats.skellam(2, 3).logpmf, [-70, 0, 18, 70]),
    "zeros": (lambda: ex.ZeroInflated(ex.Poisson(4), 0.25), inflated, [0, 2, 400]),
    "mixed": (lambda: ex.MixedPoisson(stats.gamma(3)), stats.nbinom(3, 0.5).logpmf, [0, 4, 300]),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_marginal_counts_with_its_whole_law(name):
    make, log_mass, counts = LAWS[name]
    law, counts = make(), np.array([-1, *counts])
    assert_logs(ex.Independent([law]), counts[:, None], log_mass(counts))
    # These two take the probability from the law's tails, as the length between two levels.
    twins = np.column_stack([counts, counts])
    assert_logs(ex.extreme_measure([law, law], (0, 0)), twins, log_mass(counts), 1e-6)
    assert_logs(ex.GaussianCopula([law], [[1]]), counts[:, None], log_mass(counts), 1e-6)


def test_a_saved_model_knows_its_poisson_tails_and_refuses_to_guess_others(tmp_path):
    ex.save(ex.Independent([ex.Poisson(2), stats.geom(0.5)]), tmp_path / "model.npz")
    model = ex.load(tmp_path / "model.npz")
    assert_logs(model, [[300, 3]], log_poisson(300, 2) + np.log(1 / 8))
    with pytest.raises(ex.InputError, match="500 under geom"):
        model.log_probability([[1, 500]])


def test_a_law_of_a_local_class_can_still_be_pickled():
    class Halving(stats.rv_discrete):
        def _pmf(self, k):
            return 0.5 ** (k + 1)

    model = ex.Independent([Halving()()])
    assert_logs(model, [[400]], 401 * np.log(0.5))
    assert_logs(pickle.loads(pickle.dumps(model)), [[2]], np.log(1 / 8))


def one_factor(rate, rho, row):
    """Given the factor, the components are independent. The grid is far finer than any peak."""
    factor, step = np.linspace(-90, 90, 18_001, retstep=True)
    logs = stats.norm.logpdf(factor)
    for count, times in zip(*np.unique(row, return_counts=True), strict=True):
        ends = scores(rate, [count - 1, count])[:, None]
        low, high = (ends - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
        near, far = special.log_ndtr([np.minimum(high, -low), np.minimum(low, -high)])
        logs += times * (near + np.log1p(-np.exp(far - near)))
    return special.logsumexp(logs) + np.log(step)


@pytest.mark.parametrize("rho", [0.2, 0.9])
@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ([[0, 0], [1, 3], [0, 40], [300, 250], [300, 0]], 1e-9),
        ([[0, 0, 0], [0, 2, 60], [200, 0, 180]], 1e-9),
        ([[0, 1, 2, 3], [0, 50, 0, 7]], 1e-5),
        ([[0, 1, 2, 3, 4, 0, 1, 2], [90, 0, 1, 0, 2, 70, 0, 3]], 1e-3),
    ],
)
def test_a_gaussian_copula_far_out_against_its_one_factor_integral(rows, error, rho):
    size = len(rows[0])
    model = ex.GaussianCopula([ex.Poisson(2)] * size, all_equal(size, rho))
    assert_logs(model, rows, [one_factor(2, rho, row) for row in rows], error)


@pytest.mark.slow
def test_a_gaussian_copula_of_hundreds():
    model = ex.GaussianCopula([ex.Poisson(2)] * 400, all_equal(400, 0.3))
    row = np.arange(400) % 7
    assert one_factor(2, 0.3, row) < -800
    assert_logs(model, [row], one_factor(2, 0.3, row), 1e-2)


def test_a_singular_gaussian_copula_has_impossible_rows():
    model = ex.GaussianCopula(poissons(2, 2), np.ones((2, 2)))
    assert_logs(model, [[70, 70], [70, 71]], [log_poisson(70, 2), -np.inf])


@pytest.mark.parametrize("row", [(0, 1), (3, 0), (25, 2), (25, 40), (60, 2)])
def test_students_copula_against_its_conditional_law(row):
    """Given the first t variable, the second is a scaled t with one more degree of freedom."""
    degrees, rho = 4, 0.5
    first, second = (
        stats.t.isf(stats.poisson.sf([k - 1, k], law.mean), degrees)
        for k, law in zip(row, PAIR, strict=True)
    )

    def density(x):
        scale = np.sqrt((1 - rho**2) * (degrees + x**2) / (degrees + 1))
        given = degrees + 1, rho * x, scale
        if second[1] - second[0] < 1e-6 * scale:
            inside = stats.t.pdf(second.mean(), *given) * (second[1] - second[0])
        else:
            inside = stats.t.sf(second[0], *given) - stats.t.sf(second[1], *given)
        return stats.t.pdf(x, degrees) * inside

    expected = integrate.quad(density, *first, epsabs=0, epsrel=1e-8)[0]
    model = ex.CopulaCoupling(PAIR, ex.copulas.StudentT(rho, degrees))
    assert_logs(model, [row], np.log(expected), 1e-7)


def frank(theta, u):
    ratio = np.prod([(-theta * x).exp() - 1 for x in u]) / ((-theta).exp() - 1) ** (len(u) - 1)
    return -(1 + ratio).ln() / theta


def clayton(theta, u):
    return (1 + sum(x**-theta - 1 for x in u)) ** (-1 / theta)


def gumbel(theta, u):
    return (-(sum((-x.ln()) ** theta for x in u) ** (1 / theta))).exp()


def plackett(theta, u):
    s = 1 + (theta - 1) * sum(u)
    return (s - (s**2 - 4 * theta * (theta - 1) * u[0] * u[1]).sqrt()) / (2 * (theta - 1))


def mardia(theta, u):
    extremes = (1 + theta) * min(u) + (1 - theta) * max(sum(u) - 1, 0)
    return theta**2 * extremes / 2 + (1 - theta**2) * u[0] * u[1]


def by_corners(cdf, theta, row):
    """The textbook formula for Poisson(2) counts, with 150 digits."""
    with decimal.localcontext(prec=150):
        masses = itertools.accumulate(
            range(1, 60), lambda p, k: 2 * p / k, initial=Decimal(-2).exp()
        )
        levels = list(itertools.accumulate(masses, initial=0))
        total = Decimal(0)
        for lowered in itertools.product((0, 1), repeat=len(row)):
            corner = [levels[k + 1 - own] for k, own in zip(row, lowered, strict=True)]
            if all(corner):
                total += (-1) ** sum(lowered) * cdf(Decimal(theta), corner)
        return float(total.ln())


@pytest.mark.parametrize(
    ("cdf", "theta", "size"),
    [
        *[(frank, theta, 2) for theta in (-30, 1e-6, 60)],
        *[(clayton, theta, 2) for theta in (1e-3, 20)],
        *[(plackett, theta, 2) for theta in (0.01, 9)],
        (frank, 4, 3),
        (clayton, 2, 3),
        (gumbel, 1.7, 3),
        (mardia, -0.6, 2),
    ],
)
def test_a_copula_against_its_formula_in_long_decimals(cdf, theta, size):
    family = getattr(ex.copulas, cdf.__name__.title())
    copula = family(theta) if size == 2 else family(theta, size)
    rows = np.array([[0, 0, 0], [2, 1, 3], [0, 30, 1], [35, 35, 20]])[:, :size]
    expected = [by_corners(cdf, theta, row) for row in rows]
    assert_logs(ex.CopulaCoupling([ex.Poisson(2)] * size, copula), rows, expected)


@pytest.mark.parametrize("family", [ex.copulas.Frank, ex.copulas.Clayton])
def test_a_frailty_copula_of_hundreds_sums_to_that_of_one_fewer(family):
    row, coin = np.arange(500) % 7, stats.bernoulli(0.3)
    fewer = ex.CopulaCoupling([ex.Poisson(2)] * 500, family(3, 500))
    model = ex.CopulaCoupling([*fewer.marginals, coin], family(3, 501))
    total = special.logsumexp(model.log_probability([[*row, 0], [*row, 1]]))
    assert -np.inf < total < -800
    assert_logs(fewer, [row], total)


def test_a_probability_that_is_lost_in_rounding_brings_a_warning():
    model = ex.CopulaCoupling(PAIR, ex.copulas.Frank(1e6))
    with pytest.warns(UserWarning, match="lost in rounding"):
        model.log_probability([[19, 1]])


def test_sign_mixtures_beyond_their_tables():
    """A count of 60 needs U next to an end, where the other count is 60 too, or else 0."""
    laws = poissons(2, 2)
    models = {
        0.75: ex.ExtremeMixture(laws, [[0, 0], [0, 1]], [0.75, 0.25]),
        2 / 3: ImplicitMixture(laws, all_equal(2, 0.5)),
        0.7: ClassMixture(laws, [[0.5, 0.8]]),
    }
    for together, model in models.items():
        expected = log_poisson(60, 2) + np.array([np.log(together), np.log1p(-together), -np.inf])
        assert_logs(model, [[60, 60], [60, 0], [60, 1]], expected)


def test_the_signs_of_a_thousand_components():
    model = ClassMixture([ex.Finite([0, 1], [0.5, 0.5])] * 1200, np.zeros((1, 1200)))
    assert_logs(model, [np.arange(1200) % 2], 1200 * np.log(0.5))


def test_classes_and_cells_beyond_their_tables_and_in_hundreds():
    """One class has the lower half of every law, and the other has the upper half."""
    laws = [ex.Poisson(2)] * 400
    halves = Windows(np.array([0, 0.5]), np.array([0, 1], dtype=np.int32))
    rows = np.full((3, 400), 5)
    rows[:, 0] = 300, 2, 0
    upper_parts = [log_poisson(300, 2), np.log(stats.poisson.cdf(2, 2) - 0.5), -np.inf]
    expected = 399 * (np.log(2) + log_poisson(5, 2)) + np.array(upper_parts)
    assert_logs(LatentClasses(laws, [halves] * 400), rows, expected)
    assert_logs(LatticeTable(laws, [[0] * 400, [1] * 400], [0.5, 0.5]), rows, expected)


def test_groups_of_coins_against_the_arcsine_law():
    """Fair coins with the latent correlation ½ agree with the chance ⅔. A second group has 1, 1."""
    coin = ex.Finite([0, 1], [0.3, 0.7])
    laws, latent = [[0.5] * 4, [0, 1, 0, 1]], [all_equal(2, 0.5), np.eye(2)]
    model = GroupedCopula([coin, coin], [0.6, 0.4], laws, latent)
    assert_logs(model, [[0, 0], [0, 1], [1, 1], [2, 1]], [*np.log([0.2, 0.1, 0.6]), -np.inf])


def test_a_markov_tree_of_independent_counts_beyond_its_tables():
    rows = np.array([[1, 2], [0, 200]])
    assert_logs(neutral(PAIR, np.eye(2)), rows, log_poisson(rows, [0.4, 2]).sum(axis=1), 1e-5)


def by_arrivals(model, row):
    """The sum over all numbers of arrivals of the shared shocks, which come after the own ones."""
    size = len(row)
    shared, own_rates = model.shocks[size:], model.intensities[:size]
    ranges = [range(row[hits > 0].min() + 1) for hits in shared]
    arrivals = np.array(list(itertools.product(*ranges)))
    logs = log_poisson(arrivals, model.intensities[size:]).sum(axis=1)
    return special.logsumexp(logs + log_poisson(row - arrivals @ shared, own_rates).sum(axis=1))


def test_shocks_of_few_components_and_of_many():
    rng = np.random.default_rng(0)
    few = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
    many = np.vstack([np.kron(np.eye(3, dtype=int), np.ones(200, dtype=int)), np.ones(600, int)])
    for shared in few, many:
        size = shared.shape[1]
        shocks = np.vstack([np.eye(size), shared])
        model = ex.CommonShock(shocks, rng.uniform(0.5, 2, len(shocks)))
        rows = model.sample(20, rng=1)
        assert_logs(model, rows, [by_arrivals(model, row) for row in rows])
        rows[0, 0], rows[1] = 400, 0
        assert_logs(model, rows[:2], [by_arrivals(model, row) for row in rows[:2]])
        assert_logs(model, rows[1:2], -model.intensities.sum())


def test_counts_that_only_a_shared_shock_moves_are_equal():
    model = ex.CommonShock([[1, 1]], [3])
    assert_logs(model, [[400, 400], [4, 5]], [log_poisson(400, 3), -np.inf])


def test_a_sum_and_blocks_against_the_shocks_that_they_equal():
    twins = ex.extreme_measure(poissons(0.5, 0.5), (0, 0))
    total = ex.PoissonSum([ex.Independent(poissons(1, 2)), twins])
    shocks = ex.CommonShock([[1, 0], [0, 1], [1, 1]], [1, 2, 0.5])
    rows = np.array([[0, 0], [2, 3], [300, 4], [3, 250]])
    expected = np.array([by_arrivals(shocks, row) for row in rows])
    assert_logs(total, rows, expected)

    first, second = total.marginals
    alone = ex.Independent(poissons(7))
    blocks = Blocks([second, ex.Poisson(7), first], [[2, 0], [1]], [total, alone])
    wider = np.column_stack([rows[:, 1], np.full(4, 90), rows[:, 0]])
    assert_logs(blocks, wider, expected + log_poisson(90, 7))


def test_a_frame_is_aligned_by_name():
    model = ex.Independent({"a": ex.Poisson(1), "b": ex.Poisson(3)})
    frame = pd.DataFrame({"note": ["x", "y", "z"], "b": [2, 0.5, 2], "a": [0, 1, 0]})
    assert_logs(model, frame, [np.log(4.5) - 4, -np.inf, np.log(4.5) - 4])
    assert model.log_probability(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([1, 2], r"single row as \[row\]"),
        ([[1, 2, 3]], "n × 2"),
        ([[1, 2], [1, np.nan]], "Row 1 has nan for b"),
        (pd.DataFrame({"a": [1], "c": [1]}), "nothing labelled 'b'"),
        (pd.DataFrame({"a": [1], "b": ["one"]}), "Column b holds"),
    ],
)
def test_bad_rows_are_refused(rows, message):
    with pytest.raises(ex.InputError, match=message):
        ex.Independent({"a": ex.Poisson(1), "b": ex.Poisson(3)}).log_probability(rows)


@pytest.mark.slow
def test_an_imitation_reads_its_words_and_gives_the_shares_of_its_draws():
    rng = np.random.default_rng(0)
    colours = rng.choice(["red", "green", "blue"], 600)
    data = pd.DataFrame(
        {"colour": colours, "spots": rng.binomial(3, 0.2 + 0.5 * (colours == "red"))}
    )
    model = ex.imitate(data, rng=0).model
    shares = model.sample_frame(40_000, rng=1).value_counts(normalize=True).reset_index()
    chances = np.exp(model.log_probability(shares[["spots", "colour"]]))
    assert (np.abs(chances - shares["proportion"]) < 4.5 * np.sqrt(chances / 40_000)).all()
