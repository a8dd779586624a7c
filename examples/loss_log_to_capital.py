"""
Go from a loss log to capital
=============================

``extremal run examples/losses.csv`` does this job in one command. Here are its main steps in
Python. The log has a row for each loss of 1,000 or more, with a date, a type and an amount.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import extremal as ex
from extremal import risk

THRESHOLD, LEVEL = 1000, 0.999
log = pd.read_csv(Path(sys.argv[0]).parent / "losses.csv")
log = log[log.amount >= THRESHOLD]

# %%
# Count the losses by month, and fit a joint law to the counts. Correlations from a few years are
# noisy, so shrink them a little. The command estimates by how much, and says so.

months = ex.read_counts(log, period="month")
counts = ex.fit(months, marginals="parametric", shrink=0.25)
print(counts)

# %%
# Fit a severity, the law of one loss, to each type. Read the notes: they say where a fit is weak.

severities = {
    name: risk.fit_severity(amounts, threshold=THRESHOLD)
    for name, amounts in log.groupby("type").amount
}
for name, fitted in severities.items():
    print(f"{name}: {fitted}", *fitted.notes, sep="\n    ")

# %%
# Twelve months make a year. The capital is the total's value at risk.

year = risk.loss_distribution(counts.model, severities, periods=12)
figures = year.table(LEVEL)[["mean", "value_at_risk", "expected_shortfall", "allocation"]]
print(figures.to_string(float_format="{:,.0f}".format))

# %%
# Look at the fit of the type with the largest allocation. On the left, points above the line are
# losses that it understates. On the right is the mean excess over each size, which rises if the
# tail is heavy. The summary shows how far the families disagree about the largest losses.

heaviest = figures.allocation.drop("total").idxmax()
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
ex.plots.quantile_quantile(severities[heaviest], ax=left)
ex.plots.mean_excess(severities[heaviest], ax=right)
figure.suptitle(heaviest)
print(severities[heaviest].summary())

# %%
# What would insurance save? This layer pays the part of each loss between 0.5 and 10.5 million.

cover = risk.Layer(severities[heaviest], deductible=5e5, limit=1e7)
insured = risk.loss_distribution(counts.model, severities | {heaviest: cover.retained}, periods=12)
print(f"capital with insurance: {insured.value_at_risk(LEVEL):,.0f}")
print(f"mean yearly payout: {year.mean() - insured.mean():,.0f}")

plt.show()
