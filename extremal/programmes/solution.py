"""What solving a programme returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extremal.couplings.base import Coupling
from extremal.errors import CalibrationError
from extremal.programmes.judge import RELATIVE_GAP, Status
from extremal_solvers.runtime.arrays import Floats, Values
from extremal_solvers.runtime.clock import Step

#: What each method ranges over.
LAWS = {"lattice": "joint law", "extreme": "mixture of extreme measures"}
GROUPED_LAWS = "group-symmetric joint law"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The verdict on a programme, with a model and a bound.

    Attributes
    ----------
    status
        "optimal" (proved: the bound is within 1e-6 of the value, relatively), "infeasible"
        (proved: no law meets the constraints), "feasible" (a model, but an open gap to the bound),
        or "undecided" (neither a model nor a proof).
    value
        The objective, recomputed from the model; NaN with no model.
    bound
        No law that meets the constraints does better. It is infinite if nothing is known.
    potentials
        For each component, the dual price of each of its `values`, in the objective's units: the
        Kantorovich potentials. With no constraint, their means add up to the bound. None if there
        is no finite bound, for method="extreme", and for the law of greatest entropy.
    reason
        The verdict in words.
    history
        The search, round by round: its `seconds`, the gap left as `error`, and the `columns` held.
    seconds
        The time that the solution took.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import extremal as ex
    >>> programme = ex.Programme([ex.Poisson(3), ex.Poisson(6)])
    >>> solution = programme.solve(cp.Minimize(programme.correlation[0, 1]))
    >>> solution.status, round(solution.value, 3), round(solution.bound, 3)
    ('optimal', -0.944, -0.944)
    """

    status: Status
    value: float
    bound: float
    reason: str
    history: tuple[Step, ...]
    seconds: float
    potentials: tuple[Floats, ...] | None = None
    _model: Coupling | None = None
    _list_law: Callable[[], tuple[Values, Floats]] | None = None

    @property
    def model(self) -> Coupling:
        """The coupling that attains the value. Raises `CalibrationError` if there is none."""
        if self._model is None:
            raise CalibrationError(f"There is no model. {self.summary()}")
        return self._model

    @property
    def points(self) -> Values:
        """The model's vectors of values, n × J. With `weights`, they are the optimal plan."""
        return self._law[0]

    @property
    def weights(self) -> Floats:
        """The chance of each of the n `points`."""
        return self._law[1]

    @cached_property
    def _law(self) -> tuple[Values, Floats]:
        if self._list_law is None:
            raise CalibrationError(f"There is no model. {self.summary()}")
        vectors, chances = self._list_law()
        points, at = np.unique(vectors, axis=0, return_inverse=True)
        weights: Any = np.bincount(at.ravel(), chances)
        return points[weights > 0], weights[weights > 0]

    def summary(self) -> str:
        """The verdict and its reason, as `print` shows them.

        Returns
        -------
        str
        """
        return f"Status: {self.status}. {self.reason}"

    __repr__ = summary


def in_words(
    status: Status, law: str, sign: int, value: float, bound: float, remark: str, *, is_late: bool
) -> str:
    """`law` is what the programme ranges over, and `remark` says why a gap may be left."""
    verdict = _verdict(status, law, sign, value, bound, is_late=is_late)
    if remark and status in ("feasible", "undecided"):
        return f"{verdict} {remark}"
    if status == "feasible" and math.isinf(bound) and not is_late:
        return (
            f"{verdict} Where there are too many points to try each, a bound needs every function "
            "to be of a few components or of a total: see `of` in `expectation`. Otherwise, limit "
            "any variable of your own."
        )
    return verdict


def _verdict(
    status: Status, law: str, sign: int, value: float, bound: float, *, is_late: bool
) -> str:
    cause = "The time limit was reached" if is_late else "The search ended"
    if status == "undecided":
        return f"{cause} with neither a model nor a proof of none."
    if status == "infeasible":
        other = " method='lattice' covers every joint law." if law == LAWS["extreme"] else ""
        return f"No {law} of these marginals meets the constraints.{other}"
    gap = sign * (value - bound)
    if status == "optimal":
        than = "" if gap <= RELATIVE_GAP * abs(value) else f" than {bound:,.7g}"
        return f"The value is {value + 0.0:,.7g}, and no {law} does better{than}."

    attained = f"The model attains {value + 0.0:,.7g}"
    if gap < 0:
        return f"{attained}, but only by missing a constraint within the tolerance. Loosen it."
    if math.isfinite(bound):
        beyond = "below" if sign > 0 else "above"
        return (
            f"{attained}, and no {law} is {beyond} {bound:,.7g}. {cause} with that gap of "
            f"{gap:.2g} open."
        )
    if is_late:
        return f"{attained}. {cause} before any bound was proved."
    return f"{attained}, and no bound was proved."
