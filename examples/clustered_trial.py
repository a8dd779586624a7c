"""
The power of a clustered trial
==============================

Each patient's seizures are counted at four monthly visits. The counts are overdispersed, patients
differ by age, and a patient's visits are correlated. A drug should cut the rate by a quarter. How
many patients does a trial need?
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import extremal as ex

VISITS, TRIALS = 4, 2000
rng = np.random.default_rng(0)

# %%
# Each visit of each patient is a component, with a negative binomial law of its own. Visits a month
# apart have the correlation 0.6, those two months apart 0.6², and so on. A sample is a whole trial.


def simulate(patients, rate_ratio):
    """Trials × patients × visits. The second half of the patients get the drug."""
    patient, month = np.divmod(np.arange(patients * VISITS), VISITS)
    age = np.tile(np.linspace(-1, 1, patients // 2), 2)[patient]
    is_treated = patient >= patients // 2
    means = 4 * np.exp(0.3 * age - 0.05 * month) * rate_ratio**is_treated
    laws = stats.nbinom(2, 2 / (2 + means))
    model = ex.calibrate(laws, ex.Clusters(patient, 0.6, times=month)).model
    return model.sample(TRIALS, rng=rng).reshape(TRIALS, patients, VISITS)


# %%
# A sound test compares the patients' totals. A naive one takes every visit as independent.


def rejections(counts):
    """The share of the trials in which Welch's test finds a difference between the arms, at 5%."""
    control, treated = np.split(counts.reshape(TRIALS, -1), 2, axis=1)
    return (stats.ttest_ind(control, treated, axis=1, equal_var=False).pvalue < 0.05).mean()


no_effect = simulate(200, rate_ratio=1)
false_alarms = {"by patient": rejections(no_effect.sum(axis=2)), "by visit": rejections(no_effect)}
for test, share in false_alarms.items():
    print(f"With no effect, the test {test} rejects in {share:.1%} of the trials.")

# %%
# Only the test by patient keeps its level, so its power is the one to plan with.

sizes = [50, 100, 150, 200, 300, 400]
power = [rejections(simulate(patients, rate_ratio=0.75).sum(axis=2)) for patients in sizes]
print(f"A power of 80% needs about {np.interp(0.8, power, sizes):.0f} patients.")

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(sizes, power, "o-")
ax.axhline(0.8, color="grey", linestyle=":")
ax.set(xlabel="patients in both arms", ylabel="power", ylim=(0, 1))

plt.show()
