"""Cases, and independent computations to check the library against."""

import contextlib
import io
import itertools
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import optimize, stats

import extremal as ex
from extremal.app.cli import main

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
NINE_RATES = (3, 5, 7, 2, 10, 4, 6, 8, 5)
NINE_TARGET = np.genfromtxt(EXAMPLES / "oprisk_correlation.csv", delimiter=",")[1:, 1:]

#: Standard errors allowed in a statistical test. Each comparison fails by chance once in 150,000.
Z = 4.5
LEAST_P_VALUE = 1e-5


def poissons(*rates):
    return [ex.Poisson(rate) for rate in rates]


def all_equal(size, value):
    return np.full((size, size), float(value)) + (1 - value) * np.eye(size)


def symmetric(*upper):
    """A correlation matrix from its upper triangle, row by row."""
    size = round((1 + np.sqrt(1 + 8 * len(upper))) / 2)
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = upper
    return matrix + matrix.T + np.eye(size)


def all_structures(size):
    return np.array([(0, *rest) for rest in itertools.product((0, 1), repeat=size - 1)])


def weighted_correlation(points, weights):
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def extreme_correlations(marginals):
    """The correlation matrix of every extreme measure."""
    lower, upper = ex.correlation_bounds(marginals)
    structures = all_structures(len(marginals))
    return np.where(structures[:, :, None] == structures[:, None, :], upper, lower)


def in_hull(matrices, target):
    """The fully listed LP, through SciPy."""
    rows, columns = np.nonzero(np.triu(~np.isnan(target)))
    answer = optimize.linprog(
        np.zeros(len(matrices)), A_eq=matrices[:, rows, columns].T, b_eq=target[rows, columns]
    )
    assert answer.status in (0, 2), answer.message
    return answer.status == 0


def full_lattice(laws):
    """Every lattice point's values and scores, and the marginal constraints on their masses."""
    indices = np.array(list(np.ndindex(*(len(law.values) for law in laws))))
    values = np.column_stack([law.values[k] for law, k in zip(laws, indices.T, strict=True)])
    scores = (values - [law.mean for law in laws]) / np.sqrt([law.variance for law in laws])
    rows = [indices[:, j] == k for j, law in enumerate(laws) for k in range(len(law.values))]
    masses = np.concatenate([law.probabilities for law in laws])
    return values, scores, np.array(rows, dtype=float), masses


def solve_full_lattice(laws, target, gain=None):
    """The transport LP with correlation rows, all listed. `gain` maps values and scores to it."""
    values, scores, rows, masses = full_lattice(laws)
    first, second = np.nonzero(np.triu(~np.isnan(target), 1))
    return optimize.linprog(
        np.zeros(len(values)) if gain is None else -gain(values, scores),
        A_eq=np.vstack([rows, (scores[:, first] * scores[:, second]).T]),
        b_eq=np.concatenate([masses, target[first, second]]),
    )


def highest_over_joint_laws(laws, weights):
    free = np.full(weights.shape, np.nan)
    return -solve_full_lattice(laws, free, lambda _, z: ((z @ weights) * z).sum(axis=1)).fun


def assert_separates(certificate, target, highest):
    """`highest` is the true maximum of the certificate's sum, found by other means."""
    weights = certificate.weights
    np.testing.assert_allclose(weights, weights.T, atol=1e-15)
    assert not weights[np.isnan(target)].any()
    assert highest <= certificate.bound + 1e-9 * np.abs(weights).sum()
    assert np.nansum(weights * target) > certificate.bound


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    errors = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= Z * errors + 1e-12)


def assert_correlation(sample, expected):
    """Standard errors come from the influence function, so they suit any joint law."""
    scores = (sample - sample.mean(axis=0)) / sample.std(axis=0)
    for i, j in itertools.combinations(range(sample.shape[1]), 2):
        x, y = scores[:, i], scores[:, j]
        found = np.mean(x * y)
        error = np.std(x * y - found * (x**2 + y**2) / 2) / np.sqrt(len(x))
        assert abs(found - expected[i, j]) <= Z * error + 1e-9, (i, j, found, expected[i, j])


def assert_law(sample, values, probabilities):
    """A chi-square test, with rare values pooled."""
    assert np.isin(sample, values).all()
    observed = np.bincount(np.searchsorted(values, sample), minlength=len(values))
    expected = len(sample) * probabilities / probabilities.sum()
    cells = np.where(expected < 10, np.argmin(np.where(expected < 10, np.inf, expected)), -1)
    cells = np.where(cells < 0, np.arange(len(values)), cells)
    observed, expected = np.bincount(cells, observed), np.bincount(cells, expected)
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > LEAST_P_VALUE


def assert_samples_follow(model, n=100_000):
    sample = model.sample(n, rng=7)
    for column, law in zip(sample.T, model.marginals, strict=True):
        assert_law(column, law.values, law.probabilities)
    assert_correlation(sample, model.correlation())


def run_python(*arguments, cwd=ROOT):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)


def run_command(*words, cwd):
    """`extremal` in this process, which spares loading the libraries and kernels each time."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.argv", ["extremal", *map(str, words)]),
        mock.patch("signal.signal"),
        mock.patch("extremal.app.cli._skip_abandoned_work"),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return SimpleNamespace(code=stop.value.code, out=out.getvalue(), err=err.getvalue())


@st.composite
def tables(draw, most=5):
    """Finite marginals with small whole weights, so that ties and zeros are common."""
    values = draw(st.lists(st.integers(0, 12), min_size=2, max_size=most, unique=True))
    weights = st.lists(st.integers(0, 4), min_size=len(values), max_size=len(values))
    weights = np.array(draw(weights.filter(lambda drawn: np.count_nonzero(drawn) > 1)))
    return ex.Finite(values, weights / weights.sum())


def real_counts(name):
    """Published data sets that belong to their authors, and so are not in the project."""
    if not (folder := os.environ.get("EXTREMAL_COUNT_DATA")):
        pytest.skip(f"set EXTREMAL_COUNT_DATA to a folder that holds {name}.csv")
    return Path(folder) / f"{name}.csv"


def assert_frequency(hits, expected, slack=0):
    """`hits` has a row for each trial."""
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert np.all(np.abs(hits.mean(axis=0) - expected) <= Z * error + slack + 1 / len(hits))


def assert_copula_samples_follow(copula, sample=None, slack=0):
    sample = copula.sample(50_000, rng=1) if sample is None else sample
    points = np.random.default_rng(2).random((12, copula.dimension)) ** (2 / copula.dimension)
    assert_frequency((sample[:, None] <= points).all(axis=2), copula.cdf(points), slack)


def neutral(laws, target):
    """The law of greatest entropy that has these correlations."""
    programme = ex.Programme(laws)
    return programme.maximum_entropy([programme.correlation == target]).model
