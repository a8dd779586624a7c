import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import extremal as ex
from extremal.passage import BrownianMotion

MOTION, LOWER, UPPER = BrownianMotion(0.1, 0.3), np.log(0.8), np.log(1.2)


@given(
    st.floats(-1, 1),
    st.floats(0.3, 2),
    st.floats(0.05, 0.5),
    st.floats(0.05, 0.5),
    st.floats(0.002, 30),
)
def test_the_two_series_agree(drift, volatility, below, above, t):
    motion = BrownianMotion(drift, volatility)
    for function in motion.exit_probabilities, motion.exit_densities:
        images, sines = (
            function(-below, above, t, series=series) for series in ("images", "sines")
        )
        assert images == pytest.approx(sines, abs=1e-10)


@pytest.mark.slow
def test_densities_integrate_to_probabilities():
    for side in 0, 1:
        free = integrate.quad(lambda t, k=side: MOTION.exit_densities(LOWER, UPPER, t)[k], 0, 2)[0]
        assert free == pytest.approx(MOTION.exit_probabilities(LOWER, UPPER, 2)[side], abs=1e-10)
        for end in -0.5, 0.1, 0.4:
            tied = integrate.quad(
                lambda t, k=side, y=end: MOTION.bridge_densities(LOWER, UPPER, 1, y, t)[k], 0, 1
            )[0]
            assert tied == pytest.approx(
                MOTION.bridge_probabilities(LOWER, UPPER, 1, end)[side], abs=1e-9
            )


def test_bridges_average_to_the_free_motion():
    def weighted(end):
        return np.array(MOTION.bridge_probabilities(LOWER, UPPER, 1, end)) * stats.norm.pdf(
            end, 0.1, 0.3
        )

    average = integrate.quad_vec(weighted, -4, 4, points=[LOWER, UPPER])[0]
    np.testing.assert_allclose(average, MOTION.exit_probabilities(LOWER, UPPER, 1), atol=1e-10)
    assert sum(MOTION.bridge_probabilities(LOWER, UPPER, 1, 0.5)) == pytest.approx(1, abs=1e-14)


def test_one_infinite_barrier_gives_the_inverse_gaussian():
    t, shape = np.array([0, 0.1, 1, 50]), (UPPER / 0.3) ** 2
    law = stats.invgauss(UPPER / 0.1 / shape, scale=shape)
    found = MOTION.exit_probabilities(-np.inf, UPPER, t)
    np.testing.assert_allclose(found, [np.zeros(4), law.cdf(t)], atol=1e-13)
    np.testing.assert_allclose(
        MOTION.exit_densities(-np.inf, UPPER, t).upper, law.pdf(t), atol=1e-13
    )
    expected = np.exp(-2 * LOWER * (LOWER - 0.1) / 0.09), 0
    assert MOTION.bridge_probabilities(LOWER, np.inf, 1, 0.1) == pytest.approx(expected)


def test_a_strong_drift_does_not_overflow():
    assert BrownianMotion(-500, 0.01).exit_probabilities(
        -1, 1, [1e-3, 1, 1e6]
    ).lower == pytest.approx([0, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BrownianMotion(0, 0), "volatility must be positive, not 0"),
        (lambda: MOTION.exit_probabilities(0.1, 0.2, 1), "strictly between the barriers"),
        (lambda: MOTION.exit_probabilities(-np.inf, np.inf, 1), "Both barriers"),
        (lambda: MOTION.exit_probabilities(-1, 1, -1), "zero or more"),
        (lambda: MOTION.exit_probabilities(-np.inf, 1, 1, series="sines"), "two finite"),
        (lambda: BrownianMotion(1, 0.1).exit_densities(-1, 1, 1, series="sines"), "sines cancel"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ex.InputError, match=message):
        call()
