import numpy as np
import pytest
from scipy import integrate, stats

import extremal as ex
from extremal.passage import BrownianMotion, JumpDiffusion, Market, double_exponential
from extremal.passage.jumps import exponential_moment
from tests.helpers import Z

JUMPY = JumpDiffusion(drift=0.03, volatility=0.2, jump_rate=2, jump_law=stats.laplace(scale=0.2))


def assert_close(estimate, expected, errors=Z):
    assert abs(estimate.value - expected) <= errors * estimate.standard_error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("jump_rate", "price"), [(0, 0.3908), (0.5, 0.3913), (2, 0.3928), (8, 0.3822)]
)
def test_table_3_1(jump_rate, price):
    market = Market(100, 0.05, 0.2, jump_rate, double_exponential(0.5, 5, 5))
    estimate = market.first_touch(80, 120, 1, n=10**6, rng=0)
    assert estimate.standard_error < 5e-4
    assert_close(estimate, price, errors=3)


@pytest.mark.parametrize("barriers", [(-0.2, 0.1), (-np.inf, 0.1), (-0.02, 0.03)])
def test_harmless_jumps_leave_the_closed_forms(barriers):
    """Jumps of size zero cut the path into stretches and change nothing else."""
    process = JumpDiffusion(0.1, 0.3, 4, stats.rv_discrete(values=([0], [1])))
    motion = BrownianMotion(0.1, 0.3)
    found, exact = (
        process.exit_probabilities(*barriers, 1, rng=0),
        motion.exit_probabilities(*barriers, 1),
    )
    assert abs(found.lower - exact.lower) <= Z * found.lower_error
    assert abs(found.upper - exact.upper) <= Z * found.upper_error
    timing = integrate.quad(
        lambda t: np.sqrt(t) * motion.exit_densities(*barriers, t).upper, 0, 1, points=[0.01, 0.1]
    )[0]
    assert_close(
        process.expectation(lambda side, t, _: (side > 0) * np.sqrt(t), *barriers, 1, rng=0), timing
    )


def test_the_two_estimators_agree_and_the_final_value_is_free():
    sides = JUMPY.exit_probabilities(-0.2, 0.3, 1, rng=0)
    timed = JUMPY.expectation(lambda side, *_: side < 0, -0.2, 0.3, 1, rng=1)
    assert abs(timed.value - sides.lower) <= Z * np.hypot(timed.standard_error, sides.lower_error)
    assert_close(
        JUMPY.expectation(lambda _, __, final: final**2, -0.2, 0.3, 1, rng=2),
        0.03**2 + 0.04 + 2 * 0.08,
    )


def test_standard_errors_match_the_scatter():
    runs = np.array([JUMPY.exit_probabilities(-0.2, 0.2, 1, 500, rng=seed) for seed in range(200)])
    assert runs[:, 1].std() / runs[:, 3].mean() == pytest.approx(1, abs=Z / np.sqrt(400))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "terms"), [("corridor_certificate", (120,)), ("bond", (0.08, 0.4))]
)
def test_prices_agree_with_a_fine_grid(claim, terms):
    """A grid acts like barriers further out by 0.5826·σ·√step, which is corrected for here."""
    price, shift = (
        getattr(Market(100, 0.01, 0.1, 8, stats.laplace(scale=0.1)), claim),
        np.exp(0.5826 * 0.1 / 1000**0.5),
    )
    bridge = price(60, 140, 1, *terms, n=400_000, rng=0)
    grid = price(60 * shift, 140 / shift, 1, *terms, n=60_000, steps=1000, rng=1)
    assert abs(bridge.value - grid.value) <= Z * np.hypot(
        bridge.standard_error, grid.standard_error
    )


def test_table_3_2_without_jumps():
    assert Market(100, 0.01, 0.1).corridor_certificate(
        60, 140, 1, 120, n=10**6, rng=0
    ).value == pytest.approx(118.75, abs=0.015)


def test_a_bond_far_from_its_barriers_is_riskless():
    found = Market(100, 0, 0.01).bond(1, np.inf, 2, coupon=0.05, recovery=0.4, n=100, rng=0)
    assert float(found) == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (double_exponential(0.3, 1.2, 4), 0.3 * 6 + 0.7 * 0.8),
        (stats.norm(-0.1, 0.01), np.exp(-0.09995)),
        (stats.norm(0, 3), np.exp(4.5)),
        (stats.laplace(scale=0.001), 1 / (1 - 1e-6)),
        (stats.uniform(-1, 2), np.sinh(1)),
        (stats.poisson(0.5), np.exp(0.5 * (np.e - 1))),
        (stats.rv_discrete(values=([-0.1, 0.2], [0.5, 0.5]))(), (np.exp(-0.1) + np.exp(0.2)) / 2),
    ],
)
def test_exponential_moments(law, expected):
    assert exponential_moment(law) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        stats.laplace(),
        stats.t(30, scale=0.01),
        stats.lognorm(0.3, scale=0.05),
        stats.geom(0.5),
        double_exponential(0.5, 0.9, 5),
    ],
)
def test_a_price_needs_an_exponential_moment(law):
    with pytest.raises(ex.InputError, match="no exponential moment"):
        Market(100, 0.05, 0.2, 1, law)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: JumpDiffusion(0, -0.2), "volatility must be positive, not -0.2"),
        (lambda: JumpDiffusion(0, 0.2, 1), "jump_law must be a law"),
        (lambda: JUMPY.exit_probabilities(0, 1, 1), "strictly between"),
        (lambda: Market(100, 0, 0.2).first_touch(110, 120, 1), "spot price 100 must lie"),
        (lambda: JUMPY.expectation(lambda *_: np.nan, -1, 1, 1), "must be finite"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ex.InputError, match=message):
        call()
