"""
Check the closed form against the LP
====================================

An extreme measure is the joint law that puts every pair at the least or the greatest correlation
that its marginals allow. The closed form for extreme joint distributions (EJD) gives it directly.
It is also the optimum of a linear programme (LP). The two routes share no code, so each checks
the other.
"""

import matplotlib.pyplot as plt
from scipy import stats

import extremal as ex

marginals = {
    "fraud": ex.Poisson(3),
    "outages": ex.NegativeBinomial(mean=5, variance=12),
    "errors": stats.binom(12, 0.4),
}

# %%
# In the structure (0, 1, 0), fraud and errors rise together while outages fall.

structure = (0, 1, 0)
closed = ex.extreme_measure(marginals, structure)
solved = ex.transport_measure(marginals, structure)
print(closed.correlation().round(4))
print(f"LP proved optimal: {solved.optimal}, with a duality gap of {solved.duality_gap:.1e}")

# %%
# The measure lives on a staircase. The LP puts its mass on the same points.

ax = ex.plots.staircase(closed, ("fraud", "outages"))
likely = solved.support[solved.probabilities > 1e-8]
ax.plot(likely[:, 0], likely[:, 1], "+", color="orange", label="the LP's points")
ax.legend()

# %%
# `verify` does this for every structure, and compares the whole laws.

checked = ex.verify(marginals)
print(checked.summary())
for each in checked.comparisons:
    print(
        f"{each.structure}: distance {each.total_variation:.1e}, "
        f"closed form {each.closed_form_seconds:.4f} s, LP {each.lp_seconds:.4f} s"
    )

plt.show()
