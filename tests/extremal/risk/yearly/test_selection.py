"""The automatic severity, the families that are listed, and a maximum loss."""

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal import risk
from tests.made_up_logs import capital, made_up

pytestmark = pytest.mark.slow


def two_lognormals():
    """A tenth of the losses are far larger, which looks like a tail with no mean."""
    log, rng = made_up(200, years=7), np.random.default_rng(6)
    is_large = rng.random(len(log)) < 0.1
    logs = np.where(is_large, rng.normal(13.5, 1.8, len(log)), rng.normal(9, 1.2, len(log)))
    return log.assign(amount=np.exp(logs))


def test_a_choice_that_fails_gives_way_to_one_that_passes():
    log = two_lognormals()
    assert risk.fit_severity(log.amount).mean() == np.inf
    found = capital(log)
    assert found.checks.passed.all()
    assert "is used in its place" in " ".join(found.notes)

    again = risk.capital(ex.read_counts(log), **found.settings)
    assert (again.value_at_risk, again.interval) == (found.value_at_risk, found.interval)
    assert again.holdout.equals(found.holdout)


def test_a_stated_tail_with_no_mean_is_kept_and_points_to_the_maximum():
    found = capital(two_lognormals(), families="spliced")
    assert not found.checks.passed["mean of the model"]
    assert "state it as maximum" in " ".join(found.notes)


def test_a_family_is_listed_only_if_every_component_can_have_it():
    log = two_lognormals().assign(kind=lambda log: np.where(log.index < 3, "rare", "main"))
    found = capital(log)
    main, rare = sorted(found._model.cells, key=lambda cell: cell.name)
    assert "gamma" in rare.by_family
    assert "gamma" not in found.families
    assert set(found.families) == set(main.by_family) & set(rare.by_family)


def test_a_maximum_caps_each_loss():
    law, log = stats.pareto(0.8, scale=1000), made_up(30)
    log = log.assign(amount=law.rvs(len(log), random_state=0))
    maximum = 2 * log.amount.max()
    found = capital(log, families="pareto", trend=False, maximum=maximum)
    (capped,) = found.severities.values()
    assert capped.isf(0) == maximum
    assert "no mean" not in found.summary()

    rng, years = np.random.default_rng(0), 200_000
    counts = rng.poisson(found._model.rates[0], years)
    losses = np.minimum(capped.severity.rvs(counts.sum(), rng=rng), maximum)
    totals = np.bincount(np.repeat(np.arange(years), counts), losses, years)
    assert found.mean == pytest.approx(totals.mean(), abs=4 * stats.sem(totals))
    beyond = np.count_nonzero(totals > found.value_at_risk)
    assert beyond == pytest.approx(years / 1000, abs=4 * np.sqrt(years / 1000))
    assert found.interval[1] < 5 * maximum
