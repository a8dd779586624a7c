"""
Run a large-J study
===================

J components have 2^(J−1) extreme measures, far too many to list. How long does it take to find a
mixture of them that matches a target, and how many does it use?
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import extremal as ex

# %%
# One case first: 200 Poisson rates from 20 to 200, and correlations that decay with distance.

marginals, target = ex.studies.make_case(200, rates=(20, 200), kind="decay", rng=1)
print(ex.calibrate(marginals, target, method="extreme"))

# %%
# A study calibrates every combination of its lists, on all cores. It adds a row to its file as
# each case ends. Give it a path that you keep, and it will resume after an interruption.

with tempfile.TemporaryDirectory() as folder:
    rows = ex.studies.run_study(
        Path(folder) / "rows.csv",
        sizes=[10, 15, 20, 30],
        solvers=["explicit", "simplex", "phase_one"],
        seeds=range(3),
        time_limit=60,
    )
print(rows.status.value_counts().to_dict(), f"largest error {rows.error.max():.1e}")

# %%
# "phase_one" is the papers' method, and gives a vertex with at most J(J−1)/2 + 1 structures. So
# does "simplex", which from J = 18 reduces the answer of "explicit". That one makes no pivots. The
# median over the seeds leaves out the time that a worker takes to start.

figures = ["seconds", "pivots", "structures"]
medians = rows.groupby(["J", "solver"])[figures].median().astype(float).unstack()
figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
for ax, measured in zip(axes, figures, strict=True):
    medians[measured].plot(ax=ax, marker="o", ylabel=measured)

plt.show()
