import numpy as np
import pytest
from scipy import stats

import extremal as ex


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("law", [stats.poisson(1e-3), stats.poisson(80), stats.nbinom(0.2, 0.05)])
def test_the_bound_holds_against_the_worst_partner(law, tolerance):
    """The partner is the indicator of the tail that was cut, which truncation hurts most."""
    full, cut = ex.Discrete(law, tolerance=1e-14), ex.Discrete(law, tolerance=tolerance)
    tail = law.sf(cut.values[-1])
    partners = [ex.Finite([0, 1], [1 - tail, tail]), full]
    difference = np.subtract(
        ex.correlation_bounds([full, *partners]), ex.correlation_bounds([cut, *partners])
    )
    assert (
        0.1 * cut.truncation_error < np.abs(difference).max() <= cut.truncation_error <= tolerance
    )


def test_both_tails_are_cut():
    law = ex.Poisson(1e4)
    assert 9000 < law.values[0] < 9200
    assert 10800 < law.values[-1] < 11000


@pytest.mark.slow
def test_a_heavy_tail_reports_the_looser_bound_that_it_reached():
    assert 1e-10 < ex.Discrete(stats.zipf(5)).truncation_error <= 1e-4
    with pytest.raises(ex.InputError, match="looser tolerance"):
        ex.Discrete(stats.zipf(5), tolerance=1e-10)
    assert ex.Discrete(stats.zipf(4), tolerance=0.01).truncation_error <= 0.01


@pytest.mark.parametrize("law", [stats.poisson(80), stats.binom(200, 0.99)])
def test_the_bound_counts_what_is_clipped_from_both_tails(law):
    cut, values = ex.Discrete(law, tolerance=1e-3), np.arange(400)
    moves = values - values.clip(cut.values[0], cut.values[-1])
    angle = np.arcsin(np.sqrt(law.pmf(values) @ moves**2) / law.std())
    assert cut.truncation_error == pytest.approx(angle, rel=1e-6)
