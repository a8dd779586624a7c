import numpy as np
import pytest

import extremal as ex
from tests.helpers import assert_samples_follow


def opposed_and_apart(**tolerance):
    laws = [ex.Poisson(0.5, **tolerance), ex.Poisson(2, **tolerance)]
    return ex.PoissonSum([ex.extreme_measure(laws, (0, 1)), ex.Independent(laws[::-1])])


def test_loosely_truncated_parts_show_in_the_sum(tmp_path):
    loose, tight = opposed_and_apart(tolerance=0.1), opposed_and_apart()
    assert_samples_follow(loose, 2_000_000)
    errors = [law.truncation_error for law in loose.marginals]
    assert 1e-3 < np.abs(loose.correlation() - tight.correlation()).max() <= sum(errors)
    assert tight.marginals[0].truncation_error < 2e-10
    ex.save(loose, tmp_path / "sum.npz")
    assert ex.load(tmp_path / "sum.npz").marginals[0].truncation_error == pytest.approx(errors[0])
