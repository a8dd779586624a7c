import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.couplings.kendall import mixed_concordance

# Every chance below is a whole number of these levels, so a sum over them is exact for counts.
LEVELS = (np.arange(200) + 0.5) / 200
LAWS = {
    "fair coin": stats.bernoulli(0.5),
    "rare event": stats.bernoulli(0.05),
    "lopsided": stats.rv_discrete(values=([0, 1, 4, 9], [0.6, 0.05, 0.25, 0.1])),
    "die": stats.randint(1, 6),
    "continuous": stats.gamma(2),
}


def brute_concordance(law, partner, together):
    """E[sign(X − X′) sign(Y − Y′)], over every two draws of a level and a direction."""
    x = np.tile(law.ppf(LEVELS), 2)
    y = partner.ppf(np.append(LEVELS, LEVELS[::-1]))
    chances = np.repeat([together, 1 - together], len(LEVELS)) / len(LEVELS)
    signs = np.sign(np.subtract.outer(x, x)) * np.sign(np.subtract.outer(y, y))
    return chances @ signs @ chances


@pytest.mark.parametrize("together", [0, 0.2, 0.5, 0.9, 1])
@pytest.mark.parametrize("name", LAWS)
def test_concordance_with_a_continuous_partner_against_brute_force(name, together):
    law, partner = LAWS[name], stats.expon()
    expected = brute_concordance(law, partner, together)
    if name == "continuous":
        untied = 1
        expected /= 1 - 1 / len(LEVELS)  # Two draws of one level tie only on the grid.
    else:
        untied = brute_concordance(law, law, together=1)

    for laws, own in ([law, partner], 0), ([partner, law], 1):
        model = ex.ExtremeMixture(laws, [[0, 0], [0, 1]], [together, 1 - together])
        assert mixed_concordance(model._levels[own], together) == pytest.approx(expected, abs=1e-12)
        tau = model.correlation("kendall")[0, 1]
        assert tau == pytest.approx(expected / np.sqrt(untied), abs=1e-12)


@pytest.mark.parametrize("partner", ["rare event", "lopsided"])
def test_concordance_with_ties_on_both_sides_against_brute_force(partner):
    laws = [LAWS["lopsided"], LAWS[partner]]
    untied = [brute_concordance(law, law, together=1) for law in laws]
    expected = brute_concordance(*laws, together=0.3) / np.sqrt(np.prod(untied))
    model = ex.ExtremeMixture(laws, [[0, 0], [0, 1]], [0.3, 0.7])
    assert model.correlation("kendall")[0, 1] == pytest.approx(expected, abs=1e-12)
