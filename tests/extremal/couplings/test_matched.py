import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import NINE_RATES, NINE_TARGET, all_equal, poissons


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gaussian", "extreme", "lattice"])
def test_a_thousand_rows_have_the_marginals_and_the_matrix(method):
    model = ex.calibrate(poissons(*NINE_RATES), NINE_TARGET, method).model
    sample = model.sample(1000, rng=0, sampling="matched")
    assert np.abs(np.corrcoef(sample.T) - NINE_TARGET).max() < 5e-4
    levels = (np.arange(1000) + 0.5) / 1000
    assert (np.sort(sample, axis=0) == stats.poisson.ppf(levels[:, None], NINE_RATES)).all()
    assert (sample == model.sample(1000, rng=0, sampling="matched")).all()


def test_ranks_and_continuous_marginals():
    laws = [stats.gamma(2), ex.Poisson(2), stats.cauchy()]
    model = ex.calibrate(laws, -0.3, "gaussian", kind="spearman").model
    found = pd.DataFrame(model.sample(500, rng=0, sampling="matched")).corr("spearman")
    np.testing.assert_allclose(found, all_equal(3, -0.3), atol=1e-4)


@pytest.mark.parametrize("n", [2, 12])
def test_too_few_rows_are_warned_of(n):
    model = ex.calibrate(poissons(*NINE_RATES), NINE_TARGET, "gaussian").model
    with pytest.warns(UserWarning, match=f"sample of {n} rows misses a correlation by"):
        model.sample(n, rng=0, sampling="matched")
