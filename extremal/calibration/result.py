"""What a calibration returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from extremal.calibration.certificates import Certificate
from extremal.calibration.problem import Problem
from extremal.calibration.verdict import Attempt, Status
from extremal.couplings.base import Coupling
from extremal.errors import CalibrationError
from extremal.marginals.base import Marginal
from extremal.support.display import most_telling_pairs, notebook_html, printable
from extremal.support.findings import Findings
from extremal_solvers.runtime.arrays import Floats
from extremal_solvers.runtime.clock import Step

_MOVES_KEPT = 10


class Move(NamedTuple):
    """A pair whose correlation in a nearest model differs from its target."""

    first: str
    second: str
    target: float
    achieved: float


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResult:
    """The verdict on a target, with a model or a proof.

    Attributes
    ----------
    status
        "matched", "infeasible" (proved: no joint law), "outside_family" (proved: not in the
        family searched), "nearest" or "undecided".
    method
        The family that answered, or None if the verdict needed no search. Blocks that were
        answered by different families give a list such as "extreme, gaussian".
    error
        The largest miss of a correlation, recomputed from the model; NaN with no model. For a
        structured target it is a bound on the miss of every pair.
    certificate
        The proof, with "infeasible" and "outside_family"; with "nearest", if there is one.
    reason
        The verdict in words.
    notes
        Sentences about the model that a user must see. `summary` prints them.
    attempts
        Each family that was tried, in order, with its own `status` and `reason`.
    moved
        With "nearest", the ten pairs or fewer that are furthest from their target.
    history
        The search, step by step: each step's `stage`, `seconds`, `error`, number of `columns`, and
        the simplex method's `pivots` so far. In phase one over structures, the error is the sum of
        the artificial variables, as misses in the moments E[sᵢ sⱼ] of the structures' signs. The
        columns are then the candidates priced so far, with repeats. A last step called "quick
        proofs" means that phase one gave up, and that any proof is theirs.
    kind
        The kind of correlation that the target, the error and the certificate are about.
    names, marginals, target
        The components, and the target in their order. `Clusters`, `Groups` and `Factors` stay as
        they are, and names and marginals are then made as they are read. A matrix of odds ratios
        becomes one of correlations.
    seconds
        The time that the calibration took.

    Examples
    --------
    >>> import extremal as ex
    >>> result = ex.calibrate([ex.Poisson(0.5), ex.Poisson(0.5)], -0.6)
    >>> result.status, result.certificate is not None
    ('infeasible', True)
    """

    status: Status
    method: str | None
    error: float
    certificate: Certificate | None
    reason: str
    attempts: tuple[Attempt, ...]
    moved: tuple[Move, ...]
    history: tuple[Step, ...]
    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    target: Floats
    seconds: float
    _model: Coupling | None
    notes: tuple[str, ...] = ()
    kind: str = "pearson"
    #: The checks of the model against its data, if it was checked.
    _findings: Findings | None = None
    #: Of a model of data: the share by which its correlations were weakened, if one was used;
    #: and whether it was built from the rows.
    _shrink: float | None = 0.0
    _is_from_rows: bool = False

    @property
    def model(self) -> Coupling:
        """The calibrated coupling. Raises `CalibrationError`, with the reason, if there is none."""
        if self._model is None:
            remedy = "nearest=True gives the closest one."
            if self.status == "outside_family":
                remedy = f"With no method and no solver, every joint law is searched. Or {remedy}"
            raise CalibrationError(f"There is no model. {self.summary()}\n{remedy}")
        return self._model

    @property
    def checks(self) -> Any:
        """Of a model of data: its checks against that, as from `diagnose`. Otherwise None."""
        return self._findings and self._findings.as_table()

    def summary(self) -> str:
        """The verdict, its reason and the notes, as `print` shows them.

        Returns
        -------
        str
        """
        family = f" ({self.method})" if self.method else ""
        ranks = "" if self.kind == "pearson" else f" The correlations are {self.kind.title()}'s."
        lines = [str(self._findings)] if self._findings else []
        lines.append(f"Status: {self.status}{family}. {self.reason}{ranks}")
        for first, second, target, achieved in self.moved:
            digits = 6 if abs(achieved - target) > 1e-5 else 10
            lines.append(
                f"  ({first}, {second}) moved from {target:.{digits}g} to {achieved:.{digits}g}"
            )
        lines += [
            f"  Tried {attempt.method}: {attempt.status}. {attempt.reason}"
            for attempt in self.attempts
            if attempt.status != "matched" and attempt.reason not in self.reason
        ]
        lines += [f"Note: {note}" for note in self.notes]
        return printable("\n".join(lines))

    __repr__ = summary

    def _repr_html_(self) -> str:
        if self._model is None or not isinstance(self.target, np.ndarray):
            return notebook_html(self.summary())
        exact = self._model.correlation(self.kind)
        pairs = zip(*most_telling_pairs(np.abs(exact - self.target), _MOVES_KEPT), strict=True)
        rows = [
            (self.names[i], self.names[j], self.target[i, j], exact[i, j].round(9))
            for i, j in pairs
        ]
        return notebook_html(
            self.summary(), ("pairs furthest from their target", "", "target", "exact"), rows
        )


def largest_moves(problem: Problem, model: Coupling) -> tuple[Move, ...]:
    misses, names = problem.misses(model), problem.components.names
    sizes = np.abs(misses)
    first, second = np.nonzero(np.triu(sizes > max(problem.tol, 1e-4 * sizes.max())))
    order = np.argsort(-sizes[first, second], kind="stable")[:_MOVES_KEPT]
    return tuple(
        Move(
            names[i],
            names[j],
            float(problem.target[i, j]),
            float(problem.target[i, j] + misses[i, j]),
        )
        for i, j in zip(first[order], second[order], strict=True)
    )


def model_or_none(result: CalibrationResult) -> Coupling | None:
    return result.model if result.status in ("matched", "nearest") else None
