"""Pfeifer and Nešlehová (2004), Modeling and generating dependent risk processes"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import extremal as ex
from papers import Departure, Row, panels

# Section 3: up to each rate, the lower bound is (constant − polynomial(λ)·exp(−λ)) / λ − λ.
PIECES = [
    (0.6931, 0, [0]),
    (1.1461, 1, [2]),
    (1.5681, 3, [2, 6]),
    (1.6783, 5, [1, 4, 10]),
    (1.9761, 6, [1, 6, 12]),
    (2.1559, 8, [1 / 3, 2, 8, 16]),
    (2.3761, 10, [1 / 3, 3, 12, 20]),
    (2.6082, 12, [1 / 12, 2 / 3, 4, 14, 24]),
]


def compare(paths: int) -> Iterator[Row]:
    for n, (rate, constant, polynomial) in enumerate(PIECES, start=1):
        formula = (constant - np.polyval(polynomial, rate) * np.exp(-rate)) / rate - rate
        corner = ex.transport_measure([ex.Poisson(rate)] * 2, (0, 1), "northwest")
        yield Row(
            f"ρ_{n} at λ = {rate}, by the corner rule", formula, corner.correlation()[0, 1], 1e-9
        )
    for rates, point in ((1, 2), (0, 3)), ((3, 5), (2, 6)):
        measure = ex.extreme_measure(map(ex.Poisson, rates), (0, 1))
        found = measure.support[np.searchsorted(np.cumsum(measure.probabilities), 0.3)]
        for j, letter in enumerate("XY"):
            yield Row(f"figure 1: {letter} at U = 0.3, rates {rates}", point[j], found[j], 0)
    claims = ex.BackwardProcess(ex.Independent([ex.Poisson(5)]))
    parts = ex.Splitting(claims, keep=0.3).simulate(paths, rng=0).counts_at(1)
    yield Row(
        "theorem 4.4: correlation of the two parts",
        0,
        np.corrcoef(parts.T)[0, 1],
        4.5 / np.sqrt(paths),
    )
    why = "the two weights are printed exchanged; here θ = 1 is comonotone, as is usual"
    yield Row(
        "2.8: Mardia's weight on M at θ = 1", 0, ex.copulas.Mardia(1).alpha, 0, Departure(why, 1)
    )


def draw(paths: int) -> Figure:
    figure, axes = panels(
        *(
            "1: rates 1, 2",
            "1: rates 3, 5",
            "3: lower bound, equal rates",
            "lower bound, any rates",
        ),
        *("6: Frank copula, θ = −10", "Method II over 13 periods"),
    )
    for ax, rates in zip(axes, [(1, 2), (3, 5)], strict=False):
        ex.plots.staircase(ex.extreme_measure(map(ex.Poisson, rates), (0, 1)), ax=ax)
    rates = np.linspace(0.02, 2.6, 130)
    lower = ex.correlation_bounds([*map(ex.Poisson, rates)] * 2)[0][: len(rates), len(rates) :]
    axes[2].plot(rates, np.diag(lower))
    figure.colorbar(axes[3].contourf(rates, rates, lower, levels=12))
    frank = ex.copulas.Frank(-10)
    axes[4].plot(*frank.sample(100, rng=0).T, ".")
    process = ex.BackwardProcess(ex.CopulaCoupling([ex.Poisson(1)] * 2, frank))
    ex.plots.sample_path(process.simulate(1, until=13, rng=0), ax=axes[5])
    return figure
