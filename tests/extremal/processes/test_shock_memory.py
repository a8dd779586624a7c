import tracemalloc

import numpy as np
import pytest

import extremal as ex
from extremal.processes import common_shock
from extremal.support import checks


@pytest.mark.parametrize("keep", [0.2, 0.05])
def test_a_thinned_shock_takes_memory_for_the_events_that_it_keeps(keep, monkeypatch):
    monkeypatch.setattr(checks, "memory_budget", lambda: 20e6)
    process = ex.Thinning(ex.CommonShockProcess(ex.CommonShock(np.ones((1, 800)), [50])), keep)
    process.simulate(1, 0.1, rng=0)  # Compiles the inner loops.
    tracemalloc.start()
    try:
        paths = process.simulate(1, 20, rng=0)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(paths.times) == pytest.approx(800_000 * keep, rel=4.5 / np.sqrt(1000))
    # The times alone of all the events before thinning would take 6.4 MB.
    assert peak < 3e6 + 16 * len(paths.times)


@pytest.mark.parametrize(("n", "until"), [(0, 1), (200, 0.3), (3, 30)])
@pytest.mark.parametrize("pairs", [1, 40])
def test_the_size_of_a_batch_changes_no_path(n, until, pairs, monkeypatch):
    model = ex.CommonShock([[1, 0, 1], [0, 1, 0], [1, 1, 1]], [1, 2, 0.5])
    process = ex.Thinning(ex.CommonShockProcess(model), [0.5, 1, 0.2])
    at_once = process.simulate(n, until, rng=1)
    monkeypatch.setattr(common_shock, "_BATCH_PAIRS", pairs)
    in_batches = process.simulate(n, until, rng=1)
    np.testing.assert_array_equal(in_batches.offsets, at_once.offsets)
    np.testing.assert_array_equal(in_batches.times, at_once.times)
