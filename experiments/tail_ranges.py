"""What the nine-unit marginals and matrix leave open about the total count."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np
from common import is_quick, nine_units, print_table

import extremal as ex
from extremal import risk


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    marginals, target = nine_units()
    totals = (
        ex.calibrate(marginals, target, "gaussian")
        .model.sample(10**5 if quick else 10**7, rng=0)
        .sum(axis=1)
    )
    figures = {
        "P(total > 80)": (partial(risk.tail_range, threshold=80), np.mean(totals > 80)),
        "99.9% quantile": (
            partial(risk.value_at_risk_range, level=0.999),
            np.quantile(totals, 0.999),
        ),
    }
    for name, (find, gaussian) in figures.items():
        for method in ["extreme"] if quick else ["extreme", "lattice"]:
            start = perf_counter()
            found = find(marginals, target, method=method, time_limit=120)
            yield (
                name,
                gaussian,
                method,
                found.lower,
                found.upper,
                found.proved,
                perf_counter() - start,
            )


if __name__ == "__main__":
    headings = "figure", "Gaussian copula", "family", "least", "greatest", "proved", "seconds"
    print_table(headings, rows(is_quick(__doc__)))
