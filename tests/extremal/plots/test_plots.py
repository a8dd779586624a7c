import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import extremal as ex
from extremal import plots
from extremal.plots.style import labels
from tests.helpers import poissons, symmetric

MODEL = ex.extreme_measure([stats.bernoulli(0.5), stats.bernoulli(0.75)], (0, 1))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_staircase(ax):
    assert plots.staircase(MODEL, ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [1, 1], [1, 0]]


def test_a_target_out_of_range_stands_apart(ax):
    plots.target_ranges(ex.calibrate(poissons(3, 5, 7), symmetric(0.99, 0.1, np.nan)), ax=ax)
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert (drawn["target"], drawn["target out of range"]) == (0.1, 0.99)


def test_marginal_bars_and_dots(ax):
    plots.marginal(stats.bernoulli(0.75), [0, 1, 1, 0], ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [0.5, 0.5]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0.25, 0.75])


def test_paths_end_at_their_counts_and_lines_are_exact():
    process = ex.BackwardProcess(ex.extreme_measure(poissons(30, 5000), (0, 1)))
    paths = process.simulate(20, rng=0)
    ends = [line.get_ydata()[-1] for line in plots.sample_path(paths, 3).lines]
    assert ends == paths.counts_at(1)[3].tolist()
    t, found = plots.correlation_over_time(process, paths).lines[0].get_data()
    np.testing.assert_allclose(found, t * process.correlation(1)[0, 1])


def test_long_names_stay_distinct():
    assert labels([f"business line {k} of the group" for k in (1, 2)]) == ["line 1", "line 2"]
    assert len(set(labels([f"{'x' * 20}{k}{'x' * 20}" for k in range(3)]))) == 3


@pytest.mark.parametrize(
    "draw",
    [
        lambda: plots.staircase(ex.Independent(poissons(3, 5))),
        lambda: plots.staircase(MODEL, 0),
        lambda: plots.target_ranges(MODEL),
        lambda: plots.marginal(ex.Poisson(3), MODEL.sample(5, rng=0)),
        lambda: plots.sample_path(ex.BackwardProcess(MODEL)),
        lambda: plots.correlation_over_time(MODEL, None),
        lambda: plots.value_at_risk([], 0.99),
        lambda: plots.value_at_risk({"ours": MODEL}, 0.99),
    ],
)
def test_the_wrong_kind_of_argument_is_bad_input(draw):
    with pytest.raises(ex.InputError):
        draw()


def test_a_frame_labels_its_heat_map(ax):
    plots.correlation_matrix(pd.DataFrame(np.eye(2), columns=["a", "b"]), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]
