"""How far a family reaches along a line of correlation matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from extremal.calibration.calibrate import calibrate
from extremal.calibration.certificates import Certificate, pair_inequality
from extremal.calibration.families import METHODS, families_of
from extremal.calibration.problem import Problem, state_problem
from extremal.calibration.result import CalibrationResult
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.errors import CalibrationError, InputError
from extremal.marginals.components import Marginals
from extremal.support import checks
from extremal.support.progress import ProgressCallback, search_pulse
from extremal_solvers.arrays import Floats
from extremal_solvers.clock import Clock

# A method reaches what its last family does. Unless that is convex, it need not be an interval.
_METHODS = [method for method in METHODS if families_of(method)[-1].convex]
_MAX_PROBES = 60
_MAX_UNDECIDED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Reach:
    """What `reach` returns: bounds on the largest t for which the family has a match.

    Attributes
    ----------
    lower, upper
        The bounds.
    model
        It matches the matrix at t = `lower`.
    certificate
        It rules out every t above `upper`.
    start
        The J × J matrix at t = 0.

    Examples
    --------
    >>> import extremal as ex
    >>> found = ex.reach([ex.Poisson(20)] * 3, -0.45)
    >>> round(found.lower, 2), found.upper - found.lower < 1e-3
    (0.73, True)
    """

    lower: float
    upper: float
    model: Coupling
    certificate: Certificate
    start: Floats

    def summary(self) -> str:
        """The two bounds, in words.

        Returns
        -------
        str
        """
        pairs = np.nan_to_num(self.start - np.eye(len(self.start)))
        start = (
            f"a start with correlations up to {np.abs(pairs).max():.3g} in size"
            if pairs.any()
            else "the identity"
        )
        return (
            f"From {start} (t = 0) towards the target (t = 1), the family reaches "
            f"t = {self.lower:.6g} and nothing beyond {self.upper:.6g}."
        )

    __repr__ = summary


def reach(
    marginals: Marginals,
    target: ArrayLike,
    start: ArrayLike | None = None,
    *,
    method: str = "extreme",
    kind: str = "pearson",
    gap: float = 1e-4,
    time_limit: float | None = None,
    rng: checks.Seed = 0,
    progress: ProgressCallback = None,
) -> Reach:
    """How far a family can go along the line from one correlation matrix towards another.

    The matrices on the line are (1 − t)·start + t·target, and t may pass 1.

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
    target
        The J × J correlation matrix, or one number for every pair. NaN leaves a pair free.
    start
        A J × J matrix that the family reaches. By default the identity; or, if the extreme family
        misses that, the matrix of all structures mixed with equal weights.
    method
        The family, as for `calibrate`, but not "gaussian".
    kind
        "pearson" or "spearman".
    gap
        The search stops when its bounds on t are this close, or when it cannot decide.
    time_limit
        In seconds; by default there is none.
    rng
        A seed or a `numpy.random.Generator`.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    Reach
        Proved bounds on the largest t.

    Examples
    --------
    >>> import extremal as ex
    >>> coin = ex.Finite([0, 1], [0.5, 0.5])
    >>> found = ex.reach([coin] * 3, [[1, -0.5, -0.5], [-0.5, 1, -0.5], [-0.5, -0.5, 1]])
    >>> round(found.lower, 3), round(found.upper, 3)
    (0.667, 0.667)
    """
    checks.choice(method, _METHODS, "method")
    gap, generator = checks.positive(gap, "gap"), checks.generator(rng)
    clock = Clock(checks.time_limit(time_limit), search_pulse(progress, gap))
    problem = state_problem(marginals, target, tol=1e-8, kind=kind)
    if kind == "kendall":
        raise InputError(
            "reach needs a family whose matrices are a convex set, and for Kendall's tau none is "
            "known to be. Use kind='spearman'."
        )

    def probe(matrix: Floats, share: float) -> CalibrationResult:
        limit = None if time_limit is None else max(share * clock.remaining, 1e-6)
        return calibrate(
            problem.components,
            matrix,
            method,
            time_limit=limit,
            kind=kind,
            rng=generator,
            progress=lambda _: clock.pulse.beat(),
        )

    for origin in _starts(problem, start, method):
        if (first := probe(origin, 1)).status == "matched":
            break
        if first.status == "undecided":
            raise CalibrationError(f"The start was not settled; raise time_limit. {first.reason}")
    else:
        raise InputError(f"The start must be reachable; give another. {first.summary()}")
    direction = problem.target - origin
    if not np.nanmax(np.abs(direction)) > 1e-12:
        raise InputError(
            "The target equals the start (by default the identity) in every specified pair, so "
            "there is no direction to go in. Give another target or start."
        )

    def crossing(proof: Certificate) -> float:
        """In reach, ⟨W, origin⟩ + t · ⟨W, direction⟩ ≤ bound. So t is at most this."""
        room = proof.bound - np.nansum(proof.weights * origin)
        return float(room / np.nansum(proof.weights * direction))

    model, certificate = first.model, _first_bound_met(problem, origin, direction)
    lower, upper = 0.0, crossing(certificate)
    undecided: list[float] = []
    # A new proof may be the face that the line leaves by, so look just inside it next.
    hopeful = True
    for _ in range(_MAX_PROBES):
        clock.record("reach", upper - lower, 0)
        if upper - lower <= gap or len(undecided) >= _MAX_UNDECIDED or clock.remaining <= 0:
            break
        t = upper - gap / 2 if hopeful else _next_probe(lower, upper, undecided)
        result, hopeful = probe(origin + t * direction, 0.3), False
        if result.status == "matched":
            lower, model = float(t), result.model
        elif result.certificate is not None:
            hopeful = crossing(result.certificate) < t - gap
            certificate, upper = result.certificate, crossing(result.certificate)
        else:
            undecided.append(t)
    return Reach(lower, max(upper, lower), model, certificate, origin)


def _next_probe(lower: float, upper: float, undecided: list[float]) -> float:
    """Halve the longer of the stretches that lie between a bound and the undecided probes."""
    marks = np.sort([lower, upper, *(t for t in undecided if lower < t < upper)])
    return float(max(marks[:2], marks[-2:], key=np.ptp).mean())


def _starts(problem: Problem, start: ArrayLike | None, method: str) -> Sequence[Floats]:
    """Matrices to start from, in order of preference, free wherever the target is."""
    free = np.where(np.isnan(problem.target), np.nan, 0)
    if start is not None:
        given = state_problem(problem.components, start, problem.tol, problem.kind).target
        for i, j in np.argwhere(np.isnan(given) & ~np.isnan(free)):
            raise InputError(
                f"The start leaves {problem.components.pair(i, j)} free, and the target does not."
            )
        return [given + free]
    starts: list[Floats] = [np.eye(problem.size) + free]
    if (sure_start := families_of(method)[-1].sure_start) is not None:
        starts.append(sure_start(problem) + free)
    return starts


def _first_bound_met(problem: Problem, origin: Floats, direction: Floats) -> Certificate:
    lower, upper = bounds_of(problem.components)
    with np.errstate(divide="ignore", invalid="ignore"):
        times = (np.where(direction > 0, upper, lower) - origin) / direction
    times[~(np.abs(direction) > 1e-12)] = np.inf
    i, j = map(int, np.unravel_index(np.argmin(times), times.shape))
    weights, bound = pair_inequality(problem, i, j, above=bool(direction[i, j] > 0))
    reason = (
        f"These marginals allow only [{lower[i, j]:.6g}, {upper[i, j]:.6g}] "
        f"for {problem.components.pair(i, j)}."
    )
    return Certificate(weights, bound, reason)
