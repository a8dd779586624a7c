"""Bridge estimators beside the plain grid, and the three Lévy-frailty samplers."""

from collections.abc import Iterator
from functools import partial

from common import best_time, is_quick, print_table

from extremal.lifetimes import LevyFrailty, StableSubordinator
from extremal.passage import Market, double_exponential


def passage_rows(n: int) -> Iterator[tuple[object, ...]]:
    """The first-touch option of Fernández (2015), table 3.1."""
    for jump_rate in 0, 0.5, 2, 8:
        price = partial(
            Market(100, 0.05, 0.2, jump_rate, double_exponential(0.5, 5, 5)).first_touch,
            80,
            120,
            1,
            n=n,
            rng=0,
        )
        grid = partial(price, steps=250)
        yield (
            jump_rate,
            f"{price().value:.4f}",
            best_time(price, 3),
            f"{grid().value:.4f}",
            best_time(grid, 1),
        )


def sampler_rows(n: int) -> Iterator[tuple[object, ...]]:
    law = LevyFrailty(StableSubordinator(0.5), 100)
    for method, draws in ("exact", n), ("compound_poisson", n // 10), ("grid", n // 100):
        yield (
            method,
            1e6
            * best_time(partial(law.sample, draws, rng=0, method=method, delta=1e-3), 3)
            / draws,
        )


if __name__ == "__main__":
    n = 2000 if is_quick(__doc__) else 10**6
    print_table(
        ["jump rate", f"bridges, {n:,} paths", "seconds", "grid of 250 steps", "seconds"],
        passage_rows(n),
    )
    print_table(
        ["sampler, d = 100, alpha = 0.5, delta = 0.001", "microseconds a vector"],
        sampler_rows(n // 10),
    )
