import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import extremal as ex
from tests.helpers import poissons, tables

# Chiu, Jackson and Kreinin (2017), table 1, measure 1, in units of 1e-4.
TABLE_1 = """
    0,0,0:9 0,0,1:58 0,1,1:6 0,1,2:223 0,1,3:108 0,2,3:94 1,2,3:320 1,2,4:429 1,3,4:483 1,3,5:262
    2,3,5:659 2,4,5:357 2,4,6:1225 3,4,6:173 3,5,6:92 3,5,7:1490 3,5,8:172 3,6,8:313 4,6,8:819
    4,6,9:331 4,7,9:531 5,7,9:152 5,7,10:361 5,8,10:349 5,8,11:146 6,8,11:158 6,9,11:147
    6,9,12:198 7,9,12:17 7,10,12:48
"""


def test_published_support_and_probabilities():
    printed = np.array([row.replace(":", ",").split(",") for row in TABLE_1.split()], dtype=int)
    measure = ex.extreme_measure(poissons(3, 5, 7), (0, 0, 0))
    np.testing.assert_array_equal(measure.support[:30], printed[:, :3])
    np.testing.assert_array_equal(np.round(measure.probabilities[:30] * 1e4), printed[:, 3])


@given(st.lists(st.tuples(tables(), st.integers(0, 1)), min_size=1, max_size=3))
def test_staircase_has_the_marginals_and_agrees_with_the_point_formula(drawn):
    laws, structure = zip(*drawn, strict=True)
    measure = ex.extreme_measure(laws, structure)
    signs = 1 - 2 * np.array(measure.structure)
    assert (np.diff(measure.support, axis=0) * signs >= 0).all()
    assert measure.probabilities.min() > 1e-6  # Ties leave no specks of rounding.
    for column, law in zip(measure.support.T, laws, strict=True):
        found = np.bincount(column, measure.probabilities)[law.values]
        np.testing.assert_allclose(found, law.probabilities, rtol=1e-13)
    listed = dict(zip(map(tuple, measure.support), measure.probabilities, strict=True))
    for point in itertools.product(*([*law.values, 99] for law in laws)):
        assert measure.probability(point) == pytest.approx(listed.get(point, 0), rel=1e-13, abs=0)


@pytest.mark.parametrize("structure", [(0, 0), (0, 1)])
def test_tails_of_both_components_keep_relative_precision(structure):
    measure = ex.extreme_measure(poissons(3, 5), structure)
    for column, rate in zip(measure.support.T, (3, 5), strict=True):
        found = np.bincount(column, measure.probabilities)[:-1]
        np.testing.assert_allclose(found, stats.poisson.pmf(range(len(found)), rate), rtol=1e-11)
    # The last point of the table also holds the tails that were cut, so an earlier one is taken.
    assert measure.probabilities[-3] < 1e-17
    chance = measure.probability(measure.support[-3])
    assert chance == pytest.approx(measure.probabilities[-3], rel=1e-11, abs=0)


def test_many_equal_marginals_share_their_points():
    law = ex.Poisson(50)
    measure = ex.extreme_measure([law] * 500, np.ones(500))
    np.testing.assert_array_equal(measure.support, np.tile(law.values[:, None], 500))


@pytest.mark.parametrize(
    ("structure", "message"), [((0, 1, 0), "each of the 2"), ((0, -1), "not -1"), ("ab", "numbers")]
)
def test_bad_structures(structure, message):
    with pytest.raises(ex.InputError, match=message):
        ex.extreme_measure(poissons(1, 2), structure)
