"""
A programme of your own, and its frontier
=========================================

An insurer knows the laws of three claim counts, and their correlations only roughly. How large can
the stop-loss premium E[max(total − 8, 0)] be, and how does that grow with the doubt?
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import extremal as ex

laws = {"storm": ex.Poisson(2), "flood": ex.Poisson(1), "fire": ex.Poisson(1.5)}
experts = np.array([[1, 0.4, 0.1], [0.4, 1, -0.1], [0.1, -0.1, 1]])


def excess(total):
    return np.maximum(total - 8, 0)


# %%
# The premium is an expectation, and the doubt is a CVXPY parameter. The answer is proved over every
# joint law with these marginals.

programme = ex.Programme(laws)
premium = programme.expectation(excess, of="total")
doubt = cp.Parameter(value=0.1)
close_enough = cp.abs(programme.correlation - experts) <= doubt
worst = programme.solve(cp.Maximize(premium), [close_enough])
print(worst)
print(f"A further 0.01 of doubt adds about {0.01 * close_enough.dual_value.sum():.4f}.")

# %%
# The answer comes with a model that attains it. Its samples give the same premium, but for chance.

totals = worst.model.sample(200_000, rng=1).sum(axis=1)
print(f"Simulated: {excess(totals).mean():.3f}")

# %%
# Solving again reuses the work so far, so a frontier is cheap. A Gaussian copula with the experts'
# matrix is one model among all these, and far from the worst.

doubts = np.linspace(0, 0.18, 7)
premiums = []
for doubt.value in doubts:
    premiums.append(programme.solve(cp.Maximize(premium), [close_enough]).value)
gaussian = ex.calibrate(laws, experts, "gaussian").model.sample(200_000, rng=1).sum(axis=1)

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(doubts, premiums, "o-", label="worst of all joint laws")
ax.plot(0, excess(gaussian).mean(), "k*", markersize=10, label="Gaussian copula")
ax.set(xlabel="doubt in each correlation", ylabel="stop-loss premium", ylim=(0, None))
ax.legend(loc="lower right")

plt.show()
