"""
Make synthetic data like a table
================================

Given a table of counts, draw new rows with the same marginals and the same correlations. This
script reads ``examples/claims.csv``, or the file that you name after it on the command line.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import extremal as ex

path = sys.argv[1] if sys.argv[1:] else Path(sys.argv[0]).parent / "claims.csv"

# %%
# Read the table, and check that it was understood. If a count is missing, use the rest of its row.

table = ex.read_counts(path, missing="pairwise")
print(table)

# %%
# By default each column keeps its observed frequencies, so that only observed values occur. With
# ``marginals="auto"`` it gets a Poisson or negative binomial law where one fits. That can put the
# correlations out of reach, and ``nearest=True`` then settles for the closest ones.
#
# Match Spearman's correlation, that of the ranks. Pearson's, the default, hangs on the few largest
# rows of a skewed table, and a model that matches it can get the ordinary rows wrong.

result = ex.fit(table, marginals="auto", kind="spearman", nearest=True)
print(result)

real = table.to_frame()
synthetic = pd.DataFrame(result.model.sample(2000, rng=1), columns=table.names)
print(synthetic.head())

# %%
# Look at the samples. Here are the three pairs that are most strongly correlated in the data,
# with at most 200 real rows, and a little jitter so that equal counts do not hide each other.

observed = real.corr("spearman")
strengths = observed.abs().where(np.tri(real.shape[1], k=-1, dtype=bool)).stack()
pairs = strengths.dropna().nlargest(3).index
rng = np.random.default_rng(0)
shown = real.sample(min(len(real), 200), random_state=rng)
figure = plt.figure(figsize=(9, 3.2), layout="constrained")
for place, (x, y) in enumerate(pairs, start=1):
    ax = figure.add_subplot(1, len(pairs), place, xlabel=x, ylabel=y)
    for label, frame, colour in ("synthetic", synthetic, "silver"), ("real", shown, "C3"):
        jittered = frame[[x, y]] + rng.uniform(-0.3, 0.3, (len(frame), 2))
        ax.plot(jittered[x], jittered[y], ".", markersize=4, color=colour, label=label)
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)

# %%
# The model's correlations are exact. Those of a sample differ from them by chance.

print(f"model:  {np.abs(result.model.correlation('spearman') - observed).max(axis=None):.1e}")
print(f"sample: {np.abs(synthetic.corr('spearman') - observed).max(axis=None):.1e}")

# %%
# ``synthetic.to_csv(...)`` keeps the rows, and ``ex.save(result.model, ...)`` the model. The rows
# are independent, so seasons and trends are not copied. Nor is this a guarantee of privacy.

plt.show()
