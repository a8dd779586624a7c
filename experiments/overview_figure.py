"""The README's picture. Writes output/overview.png."""

from common import is_quick, nine_units, save_figure
from matplotlib.figure import Figure
from scipy import stats

import extremal as ex

if __name__ == "__main__":
    years = 10_000 if is_quick(__doc__) else 1_000_000
    figure = Figure(figsize=(11.5, 3.1), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=[1, 1.1, 1])
    laws = {"Poisson(3)": ex.Poisson(3), "Poisson(6)": ex.Poisson(6)}
    ex.plots.staircase(ex.extreme_measure(laws, (0, 1)), ax=left).set_title("An extreme measure")

    marginals, target = nine_units()
    models = {name: ex.calibrate(marginals, target, name).model for name in ("extreme", "gaussian")}
    process = ex.BackwardProcess(models["extreme"])
    paths = process.simulate(years // 20, until=3, rng=1)
    ex.plots.correlation_over_time(process, paths, [(1, 2), (0, 1), (2, 6)], ax=middle)
    middle.set_title("Exact and simulated correlation")

    models["independent"] = ex.Independent(marginals)
    severity = stats.lognorm(0.5, scale=10)
    losses = {
        name: ex.risk.simulate_losses(model, severity, years, rng=1)
        for name, model in models.items()
    }
    ex.plots.value_at_risk(losses, 0.999, ax=right)
    save_figure(figure, "overview")
