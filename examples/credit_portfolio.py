"""
Defaults in a credit portfolio
==============================

A bank has 350 loans in three rating classes. It knows each class's chance of default, and the
correlations of defaults within and between the classes. How likely are many defaults in one year?
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import extremal as ex

chance_of = {"A": 0.005, "B": 0.02, "C": 0.08}
rating = ["A"] * 200 + ["B"] * 100 + ["C"] * 50
matrix = np.array([[0.02, 0.01, 0.015], [0.01, 0.05, 0.03], [0.015, 0.03, 0.1]])
default = {label: ex.Finite([0, 1], [1 - p, p]) for label, p in chance_of.items()}

# %%
# There are 2³⁵⁰ outcomes. But loans of one class are alike, so only the number of defaults in each
# class matters, and the worst case is proved in a second.

programme = ex.Programme([default[label] for label in rating], groups=rating)
known = [programme.group_correlation == matrix]
at_least = {
    count: programme.expectation(lambda total, count=count: total >= count, of="total")
    for count in (15, 30, 50)
}
worst = programme.solve(cp.Maximize(at_least[50]), known)
print(worst)

# %%
# The model that attains it is a coupling like any other. Its samples confirm the value.

simulated = (worst.model.sample(50_000, rng=1).sum(axis=1) >= 50).mean()
print(f"Simulated: {simulated:.4f}")

# %%
# The law of greatest entropy assumes nothing beyond what the bank knows. After a solution, every
# expectation has its value under that model.

neutral = programme.maximum_entropy(known)
under_neutral = {count: float(chance.value) for count, chance in at_least.items()}

# %%
# Correlations leave the far tail open: it may be empty, or much heavier than the neutral law's.

chances = []
for count, chance in at_least.items():
    least, most = (programme.solve(way(chance), known).value for way in (cp.Minimize, cp.Maximize))
    chances.append((least, under_neutral[count], most))

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
lows, middles, highs = np.transpose(chances)
ax.vlines(list(at_least), lows, highs, linewidth=8, alpha=0.4, label="all joint laws")
ax.plot(list(at_least), middles, "k*", markersize=10, label="greatest entropy")
ax.set(xlabel="defaults", ylabel="chance of so many or more", ylim=(0, None))
ax.legend()

plt.show()
