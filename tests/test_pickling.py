"""Every public object survives `pickle` and `deepcopy`, fresh or used, with the same answers."""

import copy
import functools
import inspect
import pickle
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal import copulas, lifetimes, passage, risk
from extremal.calibration.targets import Structure
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from extremal.risk.severity.base import Severity
from tests.helpers import EXAMPLES, all_equal, poissons, symmetric
from tests.public import public_callables

COUNTS = poissons(1, 2, 3)
TARGET = symmetric(0.5, -0.2, 0.1)
MIXED = [ex.Poisson(2), stats.fisk(3), stats.Normal(mu=3, sigma=2)]
AMOUNTS = 1 + np.random.default_rng(0).pareto(2, 300)
FRANK = copulas.Frank(2, 3)
#: A lambda cannot be pickled, so nothing may keep this.
WATCHED = {"progress": lambda _: None}


def shocks():
    return ex.CommonShock([[1, 1, 0], [0, 1, 1], [1, 0, 0]], [1.5, 2, 1])


def calibrated(*method, marginals=COUNTS, target=TARGET, **options):
    return ex.calibrate(marginals, target, *method, **options, **WATCHED)


def clusters():
    return ex.Clusters(["a", "b", "a"], 0.3)


def gaussian():
    return ex.GaussianCopula(COUNTS, TARGET)


def backward():
    return ex.BackwardProcess(gaussian())


def wiener():
    return ex.PoissonWienerProcess(COUNTS[:1], symmetric(0.3))


def gamma():
    return lifetimes.GammaSubordinator(2)


def market():
    return passage.Market(100, 0.05, 0.2, 1, passage.double_exponential(0.4, 10, 5))


def reloaded(model, folder):
    ex.save(model, folder / "model.npz")
    return ex.load(folder / "model.npz")


def raised(call):
    with pytest.raises((ex.InputError, ex.CalibrationError)) as caught:
        call()
    return caught.value


def first_progress():
    seen = []
    ex.calibrate(COUNTS, TARGET, progress=seen.append)
    return seen[0]


def solved_programme():
    import cvxpy as cp

    programme = ex.Programme(COUNTS, "extreme")
    spread = programme.expectation(np.sqrt, of="total")
    return programme, programme.solve(cp.Maximize(spread), **WATCHED)


COUPLINGS = {
    "independent": lambda: ex.Independent(MIXED),
    "measure": lambda: ex.extreme_measure(COUNTS, (0, 0, 1)),
    "mixture": lambda: ex.ExtremeMixture(COUNTS, [(0, 0, 1), (0, 1, 1)], [0.3, 0.7]),
    "implicit": lambda: ImplicitMixture(COUNTS, TARGET),
    "sign classes": lambda: ClassMixture(COUNTS, [[0.9, 0.5, 0.2], [-1, -0.7, 0]]),
    "gaussian": gaussian,
    "smooth": lambda: calibrated("smooth", target=all_equal(3, -0.44)).model,
    "classes": lambda: calibrated("lattice").model,
    "table": lambda: calibrated("lattice", "simplex").model,
    "blocks": lambda: calibrated("lattice", target=symmetric(np.nan, 0.6, np.nan)).model,
    "continuous": lambda: calibrated(marginals=MIXED).model,
    "copula": lambda: ex.CopulaCoupling(COUNTS, FRANK),
    "shocks": shocks,
    "clustered": lambda: calibrated(marginals=stats.poisson([1, 2, 3]), target=clusters()).model,
    "Gaussian blocks": lambda: calibrated(target=ex.Groups([0, 1, 2], TARGET)).model,
    "factor classes": lambda: calibrated(target=ex.Factors([0.5, 0.4, -0.2])).model,
    "sum": lambda: ex.PoissonSum([shocks(), ex.extreme_measure(COUNTS, (0, 1, 0))]),
}
CASES = COUPLINGS | {
    "capital": lambda: risk.capital(ex.read_counts(EXAMPLES / "losses.csv"), bootstrap=20),
    "stated series": lambda: ex.calibrate_series(COUNTS, [TARGET, 0.3], **WATCHED).model,
    "series' result": lambda: ex.fit_series(gaussian().sample(30, rng=0), lags=1, **WATCHED),
    "fitted series": lambda: ex.fit_series(gaussian().sample(30, rng=0), lags=1).model,
    "Poisson": lambda: ex.Poisson(2),
    "negative binomial": lambda: ex.NegativeBinomial(4, 9),
    "finite": lambda: ex.Finite([0, 2], [0.75, 0.25]),
    "discrete": lambda: ex.Discrete(stats.Binomial(n=9, p=0.5)),
    "mixed": lambda: ex.MixedPoisson(stats.gamma(2)),
    "inflated": lambda: ex.ZeroInflated(ex.Poisson(2), 0.3),
    "continuous marginal": lambda: ex.Independent(MIXED).marginals[1],
    "result": calibrated,
    "result of clusters": lambda: calibrated(target=clusters()),
    "clusters": clusters,
    "groups": lambda: ex.Groups(["a", "b", "a"], [[0.2, 0.1], [0.1, 0.3]]),
    "factors": lambda: ex.Factors([0.5, 0.4, -0.2]),
    "result of ranks": lambda: calibrated(marginals=MIXED, kind="kendall"),
    "nearest": lambda: calibrated("extreme", target=all_equal(3, -0.6), nearest=True),
    "refusal": lambda: calibrated(target=all_equal(3, -0.6)),
    "certificate": lambda: calibrated(target=all_equal(3, -0.6)).certificate,
    "fit": lambda: ex.fit(shocks().sample(60, rng=0), **WATCHED),
    "imitation": lambda: ex.imitate(EXAMPLES / "patients.csv", **WATCHED).model,
    "count table": lambda: ex.read_counts(EXAMPLES / "claims.csv"),
    "table of a log": lambda: ex.read_counts(EXAMPLES / "losses.csv"),
    "reach": lambda: ex.reach(COUNTS, all_equal(3, -0.6), method="extreme", **WATCHED),
    "programme": lambda: solved_programme()[0],
    "solution": lambda: solved_programme()[1],
    "verification": lambda: ex.verify(COUNTS[:2], **WATCHED),
    "comparison": lambda: ex.verify(COUNTS[:2]).comparisons[0],
    "transport": lambda: ex.transport_measure(COUNTS[:2], (0, 1), **WATCHED),
    "progress": first_progress,
    "input error": lambda: raised(lambda: ex.Poisson(-1)),
    "entry error": lambda: raised(lambda: calibrated(target=all_equal(3, 2))),
    "calibration error": lambda: raised(lambda: calibrated(target=all_equal(3, -0.6)).model),
    "solver error": lambda: ex.SolverError("It failed."),
    "Clayton": lambda: copulas.Clayton(2, 3),
    "Frank": lambda: copulas.Frank(2),
    "Frechet": lambda: copulas.Frechet(0.2, 0.3),
    "Gaussian": lambda: copulas.Gaussian(0.3, 2),
    "Gumbel": lambda: copulas.Gumbel(2),
    "Mardia": lambda: copulas.Mardia(0.5),
    "Plackett": lambda: copulas.Plackett(2),
    "Student": lambda: copulas.StudentT(0.3, 4, 2),
    "backward": backward,
    "time copula": lambda: ex.BackwardProcess(gaussian(), time_copula=FRANK),
    "shared count": lambda: ex.SharedCountProcess(ex.Poisson(2), FRANK),
    "shock process": lambda: ex.CommonShockProcess(shocks()),
    "forward": lambda: ex.ForwardProcess(COUNTS[:2], (0, 1)),
    "random intensity": lambda: ex.RandomIntensityProcess([stats.expon()] * 2, copulas.Mardia(0.5)),
    "burn-in": lambda: ex.BurnIn(backward(), 0.2),
    "splitting": lambda: ex.Splitting(backward(), 0.4),
    "thinning": lambda: ex.Thinning(backward(), 0.4),
    "superposition": lambda: ex.Superposition([backward(), backward()]),
    "Wiener": wiener,
    "paths": lambda: backward().simulate(5, rng=0, **WATCHED),
    "Wiener paths": lambda: wiener().simulate(5, rng=0, **WATCHED),
    "loss paths": lambda: risk.compound(backward().simulate(5, rng=0), stats.expon(), rng=0),
    "layer": lambda: risk.Layer(stats.fisk(1.5), 1),
    "retained": lambda: risk.Layer(stats.zipf(2.5), 1, 5).retained,
    "layer of a variable": lambda: risk.Layer(stats.Normal(mu=20), 1, 25),
    **{
        f"fitted {family}": lambda family=family: risk.fit_severity(AMOUNTS, family, threshold=1)
        for family in ("lognormal", "gamma", "weibull", "gpd", "spliced", "empirical", "auto")
    },
    **{
        f"distribution, {name}": lambda name=name: risk.loss_distribution(
            COUPLINGS[name](), stats.expon()
        )
        for name in COUPLINGS.keys()
        & {"mixture", "gaussian", "classes", "table", "blocks", "shocks", "sum"}
    },
    "losses": lambda: risk.simulate_losses(shocks(), stats.expon(), 5000, rng=0, **WATCHED),
    "joined": lambda: risk.loss_distribution(shocks(), stats.expon()).join_totals(
        FRANK, 5000, rng=0
    ),
    "tail range": lambda: risk.tail_range(COUNTS, TARGET, 9, "lattice", **WATCHED),
    "VaR range": lambda: risk.value_at_risk_range(COUNTS, TARGET, 0.9, "extreme", **WATCHED),
    "objective range": lambda: risk.objective_range(
        COUNTS, TARGET, lambda m: m.probabilities[0], **WATCHED
    ),
    "compound": lambda: lifetimes.CompoundPoissonSubordinator(2, stats.expon()),
    "drift": lambda: lifetimes.DriftSubordinator(1),
    "gamma": gamma,
    "inverse Gaussian": lambda: lifetimes.InverseGaussianSubordinator(1, 2),
    "killing": lambda: lifetimes.KillingSubordinator(1),
    "jumps of one size": lambda: lifetimes.PoissonSubordinator(1),
    "stable": lambda: lifetimes.StableSubordinator(0.5),
    "sum of subordinators": lambda: gamma() + lifetimes.DriftSubordinator(1),
    "Marshall-Olkin": lambda: lifetimes.MarshallOlkin([[1, 0], [0, 1], [1, 1]], [1, 2, 3]),
    "exchangeable": lambda: lifetimes.ExchangeableMarshallOlkin([1, 0.5]),
    "frailty": lambda: lifetimes.LevyFrailty(gamma(), 2),
    "lifetimes' copula": lambda: lifetimes.LevyFrailty(gamma(), 2).copula,
    "functional": lambda: lifetimes.ExponentialFunctional(lifetimes.PoissonSubordinator(1)),
    "Brownian": lambda: passage.BrownianMotion(0.1, 1),
    "sides": lambda: passage.BrownianMotion(0.1, 1).exit_densities(-1, 1, 1),
    "market": market,
    "diffusion": lambda: market().diffusion,
    "estimate": lambda: market().diffusion.expectation(
        lambda end, *_: end, -0.2, 0.2, 1, n=500, rng=0, **WATCHED
    ),
    "exits": lambda: market().diffusion.exit_probabilities(-0.2, 0.2, 1, n=500, rng=0, **WATCHED),
}

#: How each kind of object is used, beside reading its attributes.
USES = {
    ex.Coupling: lambda x: (x.sample(5, rng=0), x.correlation(), x.correlation(kind="spearman")),
    Structure: lambda x: ex.calibrate(COUNTS, x).model.correlation(),
    ex.Marginal: lambda x: ex.Independent([x]).sample(5, rng=0),
    ex.CountSeries: lambda x: (x.sample(2, 3, rng=0), x.correlation(1)),
    ex.CountTable: lambda x: x.to_frame(),
    ex.TransportMeasure: lambda x: x.correlation(),
    ex.Process: lambda x: (x.simulate(3, rng=0), x.correlation(0.5)),
    ex.Paths: lambda x: (x.counts_at([0.5]), x.to_frame()),
    copulas.Copula: lambda x: x.cdf(x.sample(3, rng=0)),
    Severity: lambda x: (x.mean(), x.isf(1e-20), x.sf(3), x.rvs(3, rng=0)),
    risk.LossDistribution: lambda x: (x.value_at_risk(0.9), x.allocation(0.9)),
    risk.Capital: lambda x: (x.table(), x.summary()),
    risk.Losses: lambda x: (x.value_at_risk(0.9), x.allocation(0.9), x.kept_years()),
    lifetimes.Subordinator: lambda x: (x.laplace_exponent(2), x.sample_paths(3, [1], rng=0)),
    lifetimes.Lifetimes: lambda x: (x.sample(3, rng=0), x.sum_survival(1), x.sum_quantile(0.5)),
    lifetimes.ExponentialFunctional: lambda x: (x.moment(2), x.survival(1)),
    passage.BrownianMotion: lambda x: x.exit_probabilities(-1, 1, 1),
    passage.JumpDiffusion: lambda x: x.exit_probabilities(-0.2, 0.2, 1, n=500, rng=0),
    passage.Market: lambda x: x.first_touch(80, 120, 1, n=500, rng=0),
}


def answers(value):
    """All that a user can read off it, in a form that can be compared."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("list")
    if isinstance(value, Mapping):
        return {key: answers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(answers, value))
    if hasattr(value, "is_dcp"):  # An expression of CVXPY.
        return answers(value.value)
    if hasattr(value, "dist"):
        return value.mean()
    if isinstance(value, Exception):
        return isinstance(value, ex.InputError), value.args
    if isinstance(value, str) or not type(value).__module__.startswith("extremal"):
        return value
    found = {
        kind.__name__: answers(use(value)) for kind, use in USES.items() if isinstance(value, kind)
    }
    if not isinstance(value, risk.LossDistribution | risk.Losses) and hasattr(value, "summary"):
        found["text"] = value.summary()
    for name in dir(value):
        if name[0] != "_" and name not in ENDLESS:
            found[name] = attribute(value, name)
    return found


#: These lead on to further objects without end.
ENDLESS = {"copula"}


def attribute(value, name):
    try:
        found = getattr(value, name)
    except (AttributeError, ex.CalibrationError, ex.InputError) as error:
        return str(error)
    return None if callable(found) else answers(found)


def copies(value):
    return pickle.loads(pickle.dumps(value)), copy.deepcopy(value)


@functools.cache
def made(name):
    return CASES[name]()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(CASES))
def test_a_copy_gives_the_same_answers(name):
    original = made(name)
    for _ in "fresh", "used":
        duplicates = copies(original)
        expected = answers(original)
        for each in duplicates:
            np.testing.assert_equal(answers(each), expected)


def test_a_loaded_model_can_be_copied(tmp_path):
    model = reloaded(COUPLINGS["continuous"](), tmp_path)
    for each in copies(model):
        np.testing.assert_equal(answers(each), answers(model))


@pytest.mark.slow
def test_every_public_class_has_a_case():
    public = set(filter(inspect.isclass, public_callables().values()))
    assert public - {kind for name in CASES for kind in type(made(name)).__mro__} == set()
