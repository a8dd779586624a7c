"""How many times smaller the variance of an estimate is with stratified or Sobol counts."""

import numpy as np
from common import is_quick, nine_units, print_table

import extremal as ex

MODELS = ("extreme", "auto"), ("gaussian", "auto"), ("lattice", "auto"), ("lattice", "simplex")


def variances(model: ex.Coupling, sampling: str, repeats: int) -> np.ndarray:
    totals = np.array(
        [model.sample(4096, rng=seed, sampling=sampling).sum(axis=1) for seed in range(repeats)]
    )
    return np.array([totals.mean(axis=1).var(), (totals > 70).mean(axis=1).var()])


if __name__ == "__main__":
    repeats, rows = 5 if is_quick(__doc__) else 400, []
    for method, solver in MODELS:
        model = ex.calibrate(*nine_units(), method, solver).model
        plain = variances(model, "random", repeats)
        for name in "stratified", "sobol":
            with np.errstate(divide="ignore"):  # A design can leave no variance at all.
                rows.append((method, solver, name, *plain / variances(model, name, repeats)))
    print_table(["family", "solver", "sampling", "mean total", "P(total > 70)"], rows)
