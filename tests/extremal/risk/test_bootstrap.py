import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal.risk import bootstrap
from extremal.risk.severities import as_severity
from tests.helpers import LEAST_P_VALUE


@pytest.mark.slow
def test_a_refit_resamples_whole_periods_with_replacement(monkeypatch):
    """Counts of 1, 4 and 16 sum to a number whose digits in base 4 say how often each was drawn."""
    counts, refits = np.array([[1, 16], [4, 1], [16, 4]]), 1000
    sums = []

    def record(frequencies, *_):
        sums.append([round(3 * law.mean) for law in frequencies])

    monkeypatch.setattr(bootstrap, "Portfolio", record)
    monkeypatch.setattr(bootstrap, "rough_quantile", lambda *_: (1.0, None))
    frequencies, severities = [ex.Poisson(7)] * 2, [as_severity(stats.expon(), "It")] * 2
    rng = np.random.default_rng(0)
    bootstrap.bootstrap_ratios(counts, frequencies, severities, 1, 0.99, refits, rng, None)

    refitted = np.array(sums[1:])
    times_drawn = refitted[:, :1] // counts[:, 0] % 4
    assert times_drawn.sum(axis=1).tolist() == [3] * refits
    np.testing.assert_array_equal(times_drawn @ counts, refitted)
    outcomes, seen = np.unique(times_drawn, axis=0, return_counts=True)
    assert len(outcomes) == 10
    expected = refits * stats.multinomial.pmf(outcomes, 3, [1 / 3] * 3)
    assert stats.chisquare(seen, expected).pvalue > LEAST_P_VALUE


@pytest.mark.slow
def test_a_run_resamples_the_months_of_its_log(run, tmp_path, monkeypatch):
    """A third of the losses are right at the threshold, and those are counted too."""
    rng = np.random.default_rng(0)
    days = np.datetime64("2020-01-01") + np.sort(rng.integers(731, size=300))
    amounts = np.maximum(rng.lognormal(7.3, 1, 300).round(), 1000)
    log = pd.DataFrame({"date": days, "type": rng.choice(["a", "b"], 300), "amount": amounts})
    log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "job.toml").write_text(
        'data = "log.csv"\n[simulation]\nscenarios = 20_000\n'
        '[capital]\nbootstrap = 20\nthreshold = 1000\nfamilies = "lognormal"\n'
    )
    columns = []
    monkeypatch.setattr(bootstrap, "_frequency", lambda own, law: columns.append(own) or law)
    done = run("run", "job.toml")
    assert done.code == 0, done.err

    months = pd.crosstab(log.date.dt.to_period("M"), log.type)
    refits = np.reshape(columns, (20, 2, 24)).transpose(0, 2, 1)
    drawn = {tuple(row) for row in refits.reshape(-1, 2)}
    assert drawn in [{tuple(row[::way]) for row in months.to_numpy()} for way in (1, -1)]
