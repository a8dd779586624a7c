"""Fernández (2015), First-exit times and dependence structures of Marshall–Olkin kind"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import best_time
from matplotlib.figure import Figure

from extremal import lifetimes, passage
from papers import Departure, Row, panels

JUMP_RATES = (0, 0.5, 2, 8)
# Table 3.1, by the number of steps in the grid; None is the exact price.
FIRST_TOUCH = {
    None: (0.3908, 0.3913, 0.3928, 0.3822),
    250: (0.3734, 0.3765, 0.3836, 0.3815),
    1000: (0.3820, 0.3838, 0.3880, 0.3825),
}
# Table 3.2, by the rates of upward and downward jumps.
CERTIFICATE = {
    (10, 10): (118.75, 116.88, 109.84, 82.46),
    (20, 10): (118.75, 118.05, 114.01, 89.68),
    (10, 20): (118.75, 117.28, 112.47, 91.06),
}
# Tables 5.1 and 5.4 at α = 0.5: the sampler, d, and seconds for one vector.
TIMES = [("exact", 2, 0.0004), ("exact", 20, 0.0641), ("compound_poisson", 100, 0.0528)]
SUMS = ([0.6, 0.4], [0.1, 0.2, 0.5], [0.05, 0.1, 0.15, 0.2])


def compare(paths: int) -> Iterator[Row]:
    for steps, prices in FIRST_TOUCH.items():
        for rate, published in zip(JUMP_RATES, prices, strict=True):
            market = passage.Market(100, 0.05, 0.2, rate, passage.double_exponential(0.5, 5, 5))
            found = market.first_touch(80, 120, 1, n=paths, steps=steps, rng=0)
            what = f"table 3.1: {f'{steps} steps' if steps else 'exact'}, jump rate {rate}"
            # The thesis's grid prices have a standard error of 0.0005 themselves.
            yield Row(
                what, published, found.value, 3 * np.hypot(found.standard_error, 5e-4 * bool(steps))
            )
    why = "with jumps the table does not follow from the stated inputs; a plain grid gives {:.2f}"
    for sizes, prices in CERTIFICATE.items():
        for rate, published in zip(JUMP_RATES, prices, strict=True):
            market = passage.Market(100, 0.01, 0.1, rate, passage.double_exponential(0.5, *sizes))
            found = market.corridor_certificate(60, 140, 1, 120, n=paths, rng=0)
            # A grid acts like barriers further out by 0.5826·σ·√step.
            shift = np.exp(0.5826 * 0.1 / np.sqrt(1000))
            departure = None
            if rate:
                grid = market.corridor_certificate(
                    60 * shift, 140 / shift, 1, 120, n=max(paths // 10, 5000), steps=1000, rng=1
                )
                error = np.hypot(found.standard_error, grid.standard_error)
                departure = Departure(why.format(grid.value), grid.value, 4.5 * error)
            allowed = 3 * found.standard_error + 0.005
            yield Row(
                f"table 3.2: sizes {sizes}, jump rate {rate}",
                published,
                found.value,
                allowed,
                departure,
            )
    poisson = lifetimes.LevyFrailty(lifetimes.PoissonSubordinator(1), 3)
    why = "the alternating sum lacks its binomial coefficients"
    yield Row(
        "4.3: λ₃ for a Poisson subordinator, d = 3",
        poisson.sequence @ [1, -1, 1],
        poisson.rates[2],
        1e-9,
        Departure(why, (1 - np.exp(-1)) ** 3, 1e-9),
    )
    stable = lifetimes.StableSubordinator(0.5)
    draws, limit = min(paths, 20_000), lifetimes.ExponentialFunctional(stable)
    means = lifetimes.LevyFrailty(stable, 1000).sample(draws, rng=0).mean(axis=1)
    for x in 0.5, 1, 2:
        what = f"5.5.5: P(mean of 1,000 lifetimes > {x}), beside its limit, α = 0.5"
        # Besides sampling error, the mean of d lifetimes is about 1/d from its limit.
        yield Row(what, limit.survival(x), np.mean(means > x), 4.5 * 0.5 / np.sqrt(draws) + 2e-3)
    for method, size, seconds in TIMES if paths >= 10**6 else []:
        law = lifetimes.LevyFrailty(lifetimes.StableSubordinator(0.5), size)
        each = best_time(partial(law.sample, 1000, method=method, delta=0.04, rng=0), 1) / 1000
        why = "faster: another machine, compiled code, a sharper ε, and no alternating sums"
        yield Row(
            f"tables 5.1, 5.4: seconds a vector, {method}, d = {size}",
            seconds,
            each,
            0,
            Departure(why, 0, seconds),
        )


def draw(paths: int) -> Figure:
    alphas = 0.1, 0.25, 0.5, 0.9
    figure, axes = panels(
        *("4.1: 0.3 X₁ + 0.7 X₂", "4.2: its Laplace transform", "4.4: survival", "4.4: density"),
        *("4.5: four lifetimes", "4.7: the mean and its limit", *(f"5.2: α = {a}" for a in alphas)),
        columns=4,
    )
    x, pair = np.linspace(0, 8, 100), lifetimes.ExchangeableMarshallOlkin(SUMS[0])
    axes[0].plot(x, pair.sum_survival(x, [0.3, 0.7]), x, pair.sum_density(x, [0.3, 0.7]))
    axes[0].legend(["survival", "density"])
    axes[1].plot(x, pair.sum_laplace(x, [0.3, 0.7]))
    poisson = lifetimes.PoissonSubordinator(1)
    for rates in SUMS:
        law, size = lifetimes.ExchangeableMarshallOlkin(rates), len(rates)
        axes[2].plot(x, law.sum_survival(x), label=f"d = {size}")
        axes[3].plot(x, law.sum_density(x))
        axes[5].plot(
            x, lifetimes.LevyFrailty(poisson, size).sum_survival(size * x), label=f"d = {size}"
        )
    axes[5].plot(x, lifetimes.ExponentialFunctional(poisson).survival(x), "k:", label="limit")
    for name, rates in {
        "independent": [1, 0, 0, 0],
        "comonotone": [0, 0, 0, 1],
        "between": SUMS[2],
    }.items():
        axes[4].plot(x, lifetimes.ExchangeableMarshallOlkin(rates).sum_survival(x), label=name)
    for ax in axes[2], axes[4], axes[5]:
        ax.legend()
    for ax, alpha in zip(axes[6:], alphas, strict=True):
        ax.plot(
            *lifetimes.LevyFrailty(lifetimes.StableSubordinator(alpha), 2)
            .copula.sample(500, rng=0)
            .T,
            ".",
            markersize=3,
        )
    return figure
