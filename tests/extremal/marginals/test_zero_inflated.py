import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import assert_samples_follow, symmetric


@pytest.mark.parametrize("rate", [2, 400])
def test_table_and_calibration(rate):
    law = ex.ZeroInflated(stats.poisson(rate), 0.3)
    expected = 0.7 * stats.poisson.pmf(law.values, rate) + 0.3 * (law.values == 0)
    np.testing.assert_allclose(law.probabilities, expected, atol=1e-13)
    assert law.variance == pytest.approx(expected @ (law.values - law.mean) ** 2)
    assert_samples_follow(ex.calibrate([law, ex.Poisson(3)], symmetric(-0.5)).model)


def test_nothing_but_zeros_is_refused():
    with pytest.raises(ex.InputError, match="below 1"):
        ex.ZeroInflated(ex.Poisson(1), 1)
