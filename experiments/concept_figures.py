"""The pictures of the README and of docs/concepts.md. Writes them to output/."""

import numpy as np
from common import is_quick, nine_units, save_figure
from matplotlib.figure import Figure

import extremal as ex

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#c9ced6"
PAIR = [ex.Poisson(3), ex.Poisson(6)]


def joint_laws(models: list[tuple[str, ex.Coupling]]) -> Figure:
    """A dot for each pair of counts, with an area in proportion to its probability."""
    figure = Figure(figsize=(8, 2.9), layout="constrained")
    axes = figure.subplots(1, len(models), sharex=True, sharey=True)
    points = np.array(list(np.ndindex(10, 15)))
    for ax, (title, model) in zip(axes, models, strict=True):
        masses = np.array([model.probability(point) for point in points])
        ax.scatter(*points.T, s=1800 * masses, color=BLUE, linewidths=0)
        correlation = f"{model.correlation()[0, 1].round(2) + 0:g}".replace("-", "−")
        ax.set(title=f"{title}correlation {correlation}", xlabel="first count")
        ax.locator_params(integer=True)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("second count")
    return figure


def certificate() -> Figure:
    """Three coins, with corr(1, 2) = corr(1, 3) along x and corr(2, 3) along y."""
    coins = [ex.Finite([0, 1], [0.5, 0.5])] * 3
    corners = [
        ex.extreme_measure(coins, structure).correlation()[[0, 1], [1, 2]]
        for structure in ((0, 0, 0), (0, 1, 1))
    ]
    halves = ex.ExtremeMixture(coins, [(0, 0, 1), (0, 1, 0)], [0.5, 0.5])
    corners.append(halves.correlation()[[0, 1], [1, 2]])
    proof, x = ex.calibrate(coins, -0.45).certificate, np.linspace(-1, 1, 200)
    line = (proof.bound / 2 - proof.weights[0].sum() * x) / proof.weights[1, 2]

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.fill_between(x, 2 * x**2 - 1, 1, color=GREY, label="valid correlation matrices")
    ax.fill(*np.transpose(corners), color=BLUE, label="those that three coins can have")
    ax.plot(x, line, color=ORANGE, linewidth=2.5, label="the certificate")
    ax.plot(-0.45, -0.45, "o", color=RED, label="the target")
    ax.set(xlabel="corr(1, 2) and corr(1, 3)", ylabel="corr(2, 3)", ylim=(-1.1, 1.05))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def tails(years: int) -> Figure:
    marginals, target = nine_units()
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    for method, label, colour in (
        ("gaussian", "Gaussian copula", BLUE),
        ("extreme", "mixture of extreme measures", RED),
    ):
        totals = ex.calibrate(marginals, target, method).model.sample(years, rng=1).sum(axis=1)
        beyond = 1 - np.bincount(totals).cumsum() / years
        ax.semilogy(np.maximum(beyond, 1e-9), color=colour, label=label)
    ax.axhline(1e-3, color="grey", linestyle=":", label="once in 1,000 years")
    ax.set(xlabel="total count", ylabel="chance of a larger total", xlim=(30, 130), ylim=(1e-5, 1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    years = 10_000 if is_quick(__doc__) else 10_000_000
    smooth = [ex.calibrate(PAIR, rho, "smooth").model for rho in (-0.7, 0, 0.7)]
    save_figure(joint_laws([("", model) for model in smooth]), "couplings")
    extreme = [
        ("structure (0, 0)\n", ex.extreme_measure(PAIR, (0, 0))),
        ("structure (0, 1)\n", ex.extreme_measure(PAIR, (0, 1))),
        ("a mixture of the two\n", ex.calibrate(PAIR, 0, "extreme").model),
    ]
    save_figure(joint_laws(extreme), "extreme_measures")
    save_figure(certificate(), "certificate")
    save_figure(tails(years), "tails")
