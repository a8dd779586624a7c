"""Kreinin (2016), Correlated Poisson processes and their applications in financial modeling"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import extremal as ex
from papers import Departure, Row, panels


def bounds(first: float, second: float) -> np.ndarray:
    return np.array(ex.correlation_bounds([ex.Poisson(first), ex.Poisson(second)]))[:, 0, 1]


def compare(paths: int) -> Iterator[Row]:
    yield Row("9.6.1: upper bound, rates 3 and 4", 0.979, bounds(3, 4)[1], 5e-4)
    yield Row("9.6.1: upper bound, rates 3 and 6", 0.977, bounds(3, 6)[1], 5e-4)
    yield Row("9.6.1: lower bound, rates 3 and 6", -0.944, bounds(3, 6)[0], 5e-4)
    waits = ex.ForwardProcess([ex.Poisson(8), ex.Poisson(4)], (0, 0)).simulate(1, until=9, rng=0)
    ratio = waits.arrivals(0, 0)[0] / waits.arrivals(0, 1)[0]
    why = "the relation is printed with its rates exchanged; it is λΔT = μΔT′"
    yield Row(
        "9.6.2: ΔT / ΔT′ for comonotone waits, λ = 8, μ = 4",
        2,
        ratio,
        1e-9,
        Departure(why, 0.5, 1e-9),
    )


def draw(paths: int) -> Figure:
    figure, axes = panels(
        *("9.4: rates 3, 4, comonotone", "9.5: rates 3, 6, comonotone", "9.6: rates 3, 6, opposed"),
        *("9.7: bounds for μ = 3", "9.8: forward and backward", "9.9: Poisson–Wiener bounds"),
    )
    for ax, (rate, way) in zip(axes, [(4, 0), (6, 0), (6, 1)], strict=False):
        ex.plots.staircase(ex.extreme_measure([ex.Poisson(3), ex.Poisson(rate)], (0, way)), ax=ax)
    rates = np.linspace(0.02, 10, 400)
    axes[3].plot(rates, [bounds(rate, 3) for rate in rates])
    axes[5].plot(rates, np.outer(ex.wiener_bounds(map(ex.Poisson, rates)), [-1, 1]))
    for ax in axes[3], axes[5]:
        ax.set(xlabel="λ", ylabel="correlation")

    laws, times = [ex.Poisson(8 * 3), ex.Poisson(4 * 3)], np.linspace(0.1, 3, 30)
    for way in 0, 1:
        backward = ex.BackwardProcess(ex.extreme_measure(laws, (0, way)), horizon=3)
        counts = (
            ex.ForwardProcess(laws, (0, way), horizon=3).simulate(paths, rng=0).counts_at(times)
        )
        axes[4].plot(times, [backward.correlation(t)[0, 1] for t in times], "C0")
        axes[4].plot(times, [np.corrcoef(counts[:, k].T)[0, 1] for k in range(len(times))], "C1.")
    axes[4].set(xlabel="time", ylabel="correlation")
    axes[4].legend(["backward, exact", "forward, simulated"])
    return figure
