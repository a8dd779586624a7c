import numpy as np
import pytest

import extremal as ex
from extremal.marginals.binning import spread_to_knots
from extremal.marginals.tables import table_of


@pytest.mark.parametrize("excess", [1e-2, 1e-4, 0])
@pytest.mark.parametrize(
    "law",
    [ex.Poisson(1e-3), ex.Poisson(300), ex.NegativeBinomial(3, 90), ex.Finite([0, 5], [0.5, 0.5])],
)
def test_knots_dominate_the_marginal_in_convex_order(law, excess):
    table = table_of(law)
    knots = spread_to_knots(table, excess)

    def stop_loss(masses, scores):
        return np.maximum(scores - table.scores[:, None], 0) @ masses

    surplus = stop_loss(knots.masses, knots.scores) - stop_loss(table.probabilities, table.scores)
    assert surplus.min() > -1e-11
    assert knots.masses.min() > 0
    assert (knots.masses.sum(), knots.masses @ knots.scores) == pytest.approx((1, 0), abs=1e-11)
    assert knots.masses @ knots.scores**2 <= 1 + excess + 1e-11
    assert knots.loss < 2e-12
