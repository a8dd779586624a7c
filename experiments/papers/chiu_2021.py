"""Chiu, Jackson and Kreinin (2021), Backward simulation of multivariate mixed Poisson processes"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import extremal as ex
from papers import Departure, Row, panels

# The means and variances of the two intensities, and how long the paths run.
FIGURES = {
    "1, left": ((3, 1), (5, 30), 1),
    "1, right": ((3, 1), (30, 5), 1),
    "2": ((5, 5), (5, 30), 7),
}


def counts(mean: float, intensity_variance: float) -> ex.NegativeBinomial:
    return ex.NegativeBinomial(mean, mean + intensity_variance)


def process(first: ex.Marginal, second: ex.Marginal, rho: float) -> ex.BackwardProcess:
    laws = {f"ρ(T) = {rho}": first, repr(second).partition("(")[0]: second}
    return ex.BackwardProcess(ex.calibrate(laws, [[1, rho], [rho, 1]]).model)


def compare(paths: int) -> Iterator[Row]:
    why = "a count's variance is never below its mean here; 1 is the variance of the intensity"
    yield Row(
        "figure 1: variance of the count with mean 3",
        1,
        counts(3, 1).variance,
        0,
        Departure(why, 4),
    )
    mixed = process(counts(3, 1), counts(5, 30), 0.7)
    formula = 0.7 * 0.5 * np.sqrt((3 + 1) * (5 + 30) / ((3 + 0.5) * (5 + 15)))
    yield Row("theorem 3.4 at t = T/2", formula, mixed.correlation(0.5)[0, 1], 1e-8)
    forward = ex.ForwardProcess([ex.Poisson(8), ex.Poisson(2)], (0, 0)).simulate(paths, rng=0)
    simulated = np.corrcoef(forward.counts_at(1).T)[0, 1]
    yield Row("3.3: 1/√κ at κ = 4, simulated", 0.5, simulated, 4 / np.sqrt(paths))
    yield Row(
        "theorem 5.1: the limit of the correlation", 0.7, mixed.correlation(1e6 + 0.5)[0, 1], 1e-6
    )
    burnt_in = ex.BurnIn(mixed, time=50).correlation(0.5)[0, 1]
    yield Row("5.1: half a period after a burn-in of 50", 0.7, burnt_in, 0.7 / 200)
    squares = (mixed.simulate(paths, until=2, rng=0).counts_at(2)[:, 1] - 10.0) ** 2
    why = "each period draws a new intensity, so it is 2 · 35 and the process is not mixed Poisson"
    yield Row(
        "5: variance at 2T if still mixed Poisson",
        2 * 5 + 4 * 30,
        squares.mean(),
        15,
        Departure(why, 70, 4.5 * squares.std() / np.sqrt(paths)),
    )
    size = 51 if paths > 100_000 else 12
    result = ex.calibrate(*ex.studies.make_case(size), solver="phase_one")
    yield Row(f"remark 4: the miss of phase one at d = {size}", 0, result.error, 1e-8)
    rows = size * (size - 1) // 2 + 1
    yield Row("remark 4: the m + 1 structures that it holds", rows, len(result.model.weights), 0)


def draw(paths: int) -> Figure:
    figure, axes = panels(*FIGURES)
    for ax, (first, second, until) in zip(axes, FIGURES.values(), strict=True):
        times = np.linspace(0.01, until, 200)
        for rho in 0.7, -0.7:
            mixed = process(counts(*first), counts(*second), rho)
            plain = process(ex.Poisson(first[0]), ex.Poisson(second[0]), rho)
            ax.plot(
                times,
                [plain.correlation(t)[0, 1] for t in times],
                "k:",
                label="Poisson" * (rho > 0),
            )
            ex.plots.correlation_over_time(mixed, mixed.simulate(paths, until, rng=0), ax=ax)
    return figure
