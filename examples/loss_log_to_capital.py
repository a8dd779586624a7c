"""
Go from a loss log to capital
=============================

``extremal run examples/losses.csv`` does this job in one command, and writes a report. The log has
a row for each loss of 1,000 or more, with a date, a type and an amount.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import extremal as ex
from extremal import risk

table = ex.read_counts(Path(sys.argv[0]).parent / "losses.csv")

# %%
# The verdict of the backtests comes first, and then the capital with its interval. Read the notes:
# they say where the data are thin.

found = risk.capital(table, level=0.999)
print(found)

# %%
# Look at the component that the interval hangs on. On the left, points above the line are losses
# that its law understates. Hill's plot is level where a tail is Pareto. On the right is one of the
# backtests: the log's ten largest losses, among those that the model would give.

driver = next(iter(found.drivers))
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
ex.plots.quantile_quantile(found.severities[driver], ax=left).set_title(driver)
ex.plots.hill(found.severities[driver], ax=middle).set_title(driver)
ex.plots.check(found.checks, "largest losses", ax=right)

# %%
# What would insurance do? This cover pays the part of each loss between 0.5 and 10.5 million, and
# is reinstated once. It narrows the interval too, since the far tail is then the insurer's.

cover = {"deductible": 5e5, "limit": 1e7, "reinstatements": 1}
insured = risk.capital(table, **found.settings, layers=cover)
print(insured.insurance.to_string(float_format="{:,.0f}".format))
print("after insurance: {:,.0f} to {:,.0f}".format(*insured.retained_interval))

# %%
# The components' own VaRs add up to what losses that move together would need. That is not the
# worst case.

attained, bound = risk.worst_value_at_risk(found.distribution, 0.999)
together = found.table().value_at_risk.drop("total").sum()
print(f"together {together:,.0f}; the worst lies between {attained:,.0f} and {bound:,.0f}")

plt.show()
