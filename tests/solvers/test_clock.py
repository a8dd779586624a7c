import threading

import pytest

from extremal_solvers.clock import Clock, OutOfTime


def test_a_call_that_does_not_return_is_abandoned_at_the_deadline():
    release = threading.Event()
    with pytest.raises(OutOfTime):
        Clock(0.01).run(release.wait)
    release.set()


def test_results_and_errors_come_through():
    assert Clock().run(lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        Clock().run(lambda: 1 / 0)
