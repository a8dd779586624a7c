"""
Make synthetic data like a table
================================

Given a real table, draw new rows that look like it. This script reads ``examples/patients.csv``, or
the file that you name after it on the command line.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import extremal as ex

path = sys.argv[1] if sys.argv[1:] else Path(sys.argv[0]).parent / "patients.csv"
real = pd.read_csv(path)

# %%
# Make the model. Its summary starts with how it fared against the table, and then says what was
# left out or guarded, which relations between columns it keeps, and how many samples are real rows.

result = ex.imitate(real)
print(result)

synthetic = result.model.sample_frame(len(real), rng=1)
print(synthetic.head())

# %%
# Look at the samples. Here are the three pairs of numbers that are most strongly correlated, with a
# little jitter so that equal values do not hide each other.

numbers = list(synthetic.select_dtypes("number"))
observed = real[numbers].corr("spearman")
strengths = observed.abs().where(np.tri(len(numbers), k=-1, dtype=bool)).stack()
pairs = strengths.dropna().nlargest(3).index
rng = np.random.default_rng(0)
figure, panels = plt.subplots(
    2, len(pairs), figsize=(9, 5.5), sharex="col", squeeze=False, layout="constrained"
)
for column, (y, x) in zip(panels.T, pairs, strict=True):
    for ax, (title, frame, colour) in zip(
        column, [("real", real, "C3"), ("synthetic", synthetic, "C0")], strict=True
    ):
        jittered = frame[[x, y]] + rng.uniform(-0.3, 0.3, (len(frame), 2))
        ax.plot(jittered[x], jittered[y], ".", markersize=4, color=colour)
        ax.set(title=title, xlabel=x, ylabel=y)
    column[1].sharey(column[0])

# %%
# The model's correlations are the table's, but for the guards. Those of a random sample differ from
# them by chance, and those of a matched sample hardly at all.

at = [result.names.index(name) for name in numbers]
exact = result.model.correlation("spearman")[np.ix_(at, at)]
print(f"model:   {np.abs(exact - observed).max(axis=None):.1e}")
for sampling in "random", "matched":
    rows = pd.DataFrame(result.model.sample(2000, rng=2, sampling=sampling)[:, at])
    print(f"{sampling + ':':8} {np.abs(rows.corr('spearman') - exact).max(axis=None):.1e}")

# %%
# ``synthetic.to_csv(...)`` keeps the rows, and ``ex.save(result.model, ...)`` the model. The rows
# are independent, so seasons and trends are not copied; ``ex.fit_series`` does that. Nor is this a
# formal guarantee of privacy.

plt.show()
