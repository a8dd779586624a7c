import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Test workers already fill the cores, and BLAS threads that wait on each other are very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
settings.load_profile("quick")
# Hypothesis would also draw on the constants of whichever modules a worker has loaded so far. Its
# examples, and their cost, would then change with the order of the tests.
providers._get_local_constants = lambda: providers._local_constants

# Workers keep millions of objects alive, Numba's above all, and by default search them often.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def no_figure_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def every_certificate_verifies(monkeypatch):
    """Whatever certificate a test comes by is checked afterwards, with no solver."""
    # Imported here, so that the settings above come before NumPy.
    from extremal.calibration import calibrate

    finish, results = calibrate._result, []

    def record(*arguments):
        result = finish(*arguments)
        if result.certificate is not None:
            results.append(result)
        return result

    monkeypatch.setattr(calibrate, "_result", record)
    yield
    monkeypatch.undo()
    for result in results:
        holds, reason = result.certificate._ruling(result.marginals, result.target, None)
        assert holds, reason
