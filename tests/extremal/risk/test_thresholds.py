import numpy as np
import pytest
from scipy import stats

from extremal.risk.thresholds import apparent_threshold

LAWS = [stats.lognorm(1.5, scale=8e3), stats.genpareto(0.5, scale=8e3), stats.gamma(2, scale=5e3)]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
@pytest.mark.parametrize("size", [30, 140, 3000])
def test_a_whole_sample_shows_none(law, size):
    assert {apparent_threshold(law.rvs(size, random_state=seed)) for seed in range(20)} == {0}


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
@pytest.mark.parametrize(("size", "strays"), [(140, []), (600, [850, 4200])])
def test_a_cut_sample_shows_its_threshold_despite_strays(law, size, strays):
    losses = np.append(law.isf(law.sf(1e4) * np.random.default_rng(0).random(size)), strays)
    assert apparent_threshold(losses) == apparent_threshold(losses, known=5000) == 1e4
    assert apparent_threshold(losses, known=2e4) == 2e4
