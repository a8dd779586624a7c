"""
Model counts over time
======================

Weekly counts have seasons, trends and memory, and a model that ignores them is far too sure of a
year's total. This script reads ``examples/calls.csv``, or the file that you name after it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from scipy import stats

import extremal as ex

path = sys.argv[1] if sys.argv[1:] else Path(sys.argv[0]).parent / "calls.csv"
table = ex.read_counts(path)

# %%
# Fit a series. Its summary starts with how it fared against the data, and says what was chosen.

result = ex.fit_series(table)
print(result)
model = result.model

# %%
# Look at it. A simulated series should look like another history of the same thing. The last
# panel continues the data, and its bands widen as the memory of the last weeks fades.

figure, panels = plt.subplots(3, figsize=(9, 7), sharey=True, layout="constrained")
panels[0].plot(table.counts.sum(axis=1), color="C3", lw=1)
panels[0].set(title="data", ylabel="total")
panels[1].plot(model.sample(1, model.span, rng=1)[0].sum(axis=1), lw=1)
panels[1].set(title="simulated", ylabel="total")
ex.plots.forecast(model, table, 52, ax=panels[2])

# %%
# Give each event a cost, and compare next year's bill with that of independent periods.

cost = stats.gamma(2, scale=40)
as_series = ex.risk.loss_distribution(model, cost, periods=52)
as_independent = ex.risk.loss_distribution(ex.fit(table).model, cost, periods=52)
for name, year in ("series", as_series), ("independent", as_independent):
    print(f"{name:12} mean {year.mean():9,.0f}, 99% VaR {year.value_at_risk(0.99):9,.0f}")

plt.show()
