"""The 99.9% VaR by transform, beside our simulation and, if it is installed, gemact's FFT."""

import importlib.util
import logging
from time import perf_counter

import numpy as np
from common import is_quick, nine_units, print_table
from scipy import stats

import extremal as ex
from extremal import risk

LEVEL = 0.999


def both_ways(name: str, model: ex.Coupling, severities: object, events: float) -> list[object]:
    times = []
    for _ in range(2):
        start = perf_counter()
        exact = risk.loss_distribution(model, severities)
        var, error = exact.value_at_risk(LEVEL), exact.value_at_risk_error(LEVEL)
        times.append(perf_counter() - start)
    years = max(int(events / sum(law.mean for law in model.marginals)), 5000)
    start = perf_counter()
    low, high = risk.simulate_losses(model, severities, years, rng=0).value_at_risk_interval(LEVEL)
    return [
        name,
        f"{var:.6g}",
        error / var,
        min(times),
        f"{years:,}",
        (high - low) / 2 / var,
        perf_counter() - start,
    ]


def many_cells(size: int) -> tuple[list[ex.Poisson], list[object]]:
    """Rates from 0.1 to 2,000. The rarer a cell's losses are, the larger."""
    rates = np.geomspace(0.1, 2000, size)
    severities = [
        (
            stats.lognorm(1 + j % 3 / 2, scale=scale)
            if j % 4
            else stats.genpareto(0.3 + j % 3 / 5, scale=scale)
        )
        for j, scale in enumerate(1e4 / np.sqrt(rates))
    ]
    return list(map(ex.Poisson, rates)), severities


def by_gemact(rate: float) -> list[object]:
    """It needs a grid, and gets one that reaches eight times the VaR."""
    import gemact

    logging.disable(logging.CRITICAL)
    start = perf_counter()
    var = risk.loss_distribution(
        ex.Independent([ex.Poisson(rate)]), stats.lognorm(2)
    ).value_at_risk(LEVEL)
    middle, size = perf_counter(), 2**17
    theirs = gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": rate}),
        severity=gemact.Severity(dist="lognormal", par={"shape": 2, "scale": 1}),
        aggr_loss_dist_method="fft",
        sev_discr_method="localmoments",
        sev_discr_step=8 * var / size,
        n_sev_discr_nodes=size,
        n_aggr_dist_nodes=size,
        tilt=True,
        tilt_value=20 / size,
    ).ppf(LEVEL)
    return [
        f"{rate:g}",
        f"{var:.6g}",
        middle - start,
        f"{float(theirs):.6g}",
        perf_counter() - middle,
    ]


if __name__ == "__main__":
    quick = is_quick(__doc__)
    light, (rates, heavy) = stats.lognorm(0.5, scale=10), many_cells(4 if quick else 56)
    cases = [
        *(
            (f"nine units, {method}", ex.calibrate(*nine_units(), method).model, light)
            for method in ["extreme", "lattice", "gaussian"][: 1 if quick else 3]
        ),
        *(
            (
                f"{len(rates)} cells at {rho}, {method}",
                ex.calibrate(rates, rho, method).model,
                heavy,
            )
            for rho, method in [(0.3, "lattice"), (0.2, "gaussian")][: 1 if quick else 2]
        ),
    ]
    print_table(
        [
            "portfolio",
            "VaR",
            "relative error",
            "seconds",
            "simulated years",
            "their 95% error",
            "seconds",
        ],
        (both_ways(*case, 1e5 if quick else 1e8) for case in cases),
    )
    if importlib.util.find_spec("gemact") and not quick:
        print_table(
            ["rate of lognormal(0, 2) losses", "VaR", "seconds", "by gemact", "seconds"],
            map(by_gemact, (1, 10, 100)),
        )
