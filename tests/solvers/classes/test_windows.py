import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import extremal as ex
from extremal.marginals.tables import table_of
from extremal_solvers.classes.bands import Steps, band_means, class_counts
from extremal_solvers.classes.sets import Permutohedra
from extremal_solvers.classes.windows import windows_of
from tests.helpers import tables


def steps_of(law):
    return Steps(table_of(law).below, table_of(law).scores)


@given(
    st.one_of(tables(), st.sampled_from([1e-4, 0.3, 500]).map(ex.Poisson)),
    st.sampled_from([1, 2, 7, 60, 3000]),
    st.sampled_from([0, 0.3, 1, 1000]),
)
def test_every_class_gets_its_mass_and_its_mean(law, classes, spread):
    steps = steps_of(law)
    means = spread * np.random.default_rng(0).standard_normal((1, classes))
    Permutohedra(band_means([steps], classes)).project(means, slice(None))
    (windows,) = windows_of([steps], means)
    assert windows.starts[0] == 0
    assert len(windows.starts) <= 3 * classes
    np.testing.assert_allclose(np.bincount(windows.owners, windows.widths), 1 / classes, atol=1e-14)
    # The mean again, from the overlap of each window with each atom.
    ends = windows.starts + windows.widths
    overlaps = np.minimum.outer(ends, steps.levels[1:]) - np.maximum.outer(
        windows.starts, steps.levels[:-1]
    )
    found = np.bincount(windows.owners, np.maximum(overlaps, 0) @ steps.scores) * classes
    np.testing.assert_allclose(found, means[0], atol=1e-8)


@pytest.mark.parametrize("rows", [28, 89, 1234])
def test_the_number_of_observations_is_read_from_the_probabilities(rows):
    halves, odd = ex.Finite([0, 1], [0.5, 0.5]), ex.Finite([0, 1], [3 / rows, 1 - 3 / rows])
    counts = list(class_counts([steps_of(law) for law in (ex.Poisson(2), halves, odd)]))
    assert all(count % rows == 0 for count in counts)
    assert 2000 <= counts[0] < 4500
