"""Marginals in arrays and a structured target, checked against each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extremal.calibration.odds import ODDS_RATIO, check_events, check_ratios, correlations_of_odds
from extremal.calibration.problem import Problem, check_memory, state_problem
from extremal.calibration.targets import Clusters, Groups, Structure
from extremal.errors import InputError
from extremal.marginals.arrays.laws import LawArray, as_law_array
from extremal.marginals.components import Marginals
from extremal.marginals.tables import KINDS
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class StructuredProblem:
    laws: LawArray
    target: Structure
    tol: float
    #: Whether the target holds odds ratios.
    is_odds: bool = False

    def correlations(self, first: Ints, second: Ints) -> Floats:
        """The wanted correlation of each pair of different components."""
        stated = self.target._between(first, second)
        if not self.is_odds:
            return stated
        # Members of different clusters come with a 0, and are independent.
        ratios = np.where(stated > 0, stated, 1)
        return correlations_of_odds(ratios, self._chances[first], self._chances[second])

    def part(self, members: Ints) -> Problem:
        """The ordinary problem of a few components."""
        check_memory(len(members))
        matrix = np.eye(len(members))
        i, j = np.triu_indices(len(members), 1)
        matrix[i, j] = matrix[j, i] = self.correlations(members[i], members[j])
        return state_problem(
            self.laws.standard_components(members), matrix, self.tol, self.laws.kind
        )

    def groups_of(self, members: Ints) -> tuple[Ints, Floats] | None:
        """The group of each of these components and the groups' matrix, if they form groups."""
        target = self.target
        if isinstance(target, Groups):
            return target._numbers[members], target._matrix
        if not isinstance(target, Clusters) or target._times is not None or self.is_odds:
            return None
        if np.ptp(target._numbers[members]):
            return None
        return np.zeros(len(members), dtype=np.int64), target._within.reshape(1, 1)

    @cached_property
    def _chances(self) -> Floats:
        return self.laws.distinct.event_chances[self.laws.which]


def state_structured(marginals: Marginals, target: Any, tol: float, kind: str) -> StructuredProblem:
    """The target is a `Structure`, or one correlation for every pair."""
    is_odds = checks.choice(kind, (*KINDS, ODDS_RATIO), "kind") == ODDS_RATIO
    if kind == "kendall":
        raise InputError("Kendall's tau needs the full matrix. Give that, or use kind='spearman'.")
    laws = as_law_array(marginals, "pearson" if is_odds else kind)
    if not isinstance(target, Structure):
        correlation = checks.finite(target, "A target for every pair")
        if abs(correlation) > 1:
            raise InputError(f"The target is {correlation:g}, and a correlation lies in [-1, 1].")
        target = Groups(np.full(len(laws), "all", dtype=object), correlation)
    if len(target) != len(laws):
        raise InputError(
            f"The target has {len(target):,} {target._entries}, but there are {len(laws):,} "
            "marginals. Give one for each."
        )
    problem = StructuredProblem(laws, target, checks.positive(tol, "tol"), is_odds)
    if is_odds:
        _check_odds(target)
        check_events(problem._chances, laws.name)
    elif isinstance(target, Clusters):
        _check_correlations(target._within)
    return problem


def _check_odds(target: Structure) -> None:
    if not isinstance(target, Clusters):
        raise InputError(
            f"{type(target).__name__} state correlations. Odds ratios go in Clusters or a matrix."
        )
    if target._within.ndim:
        check_ratios(target._within[~np.eye(len(target._within), dtype=bool)])
    elif target._times is None:
        check_ratios(target._within.reshape(1))
    else:
        raise InputError(
            "A power of an odds ratio does not fade with time, as that of a correlation does. "
            "Give a matrix of odds ratios, which the times 0, 1, … index."
        )


def _check_correlations(within: Floats) -> None:
    if within.ndim:
        checks.symmetric(within, len(within), "The matrix within a cluster")
    elif abs(within) > 1:
        raise InputError(
            f"The target within a cluster is {within:g}, and a correlation lies in [-1, 1]. For "
            "an odds ratio, give kind='odds_ratio'."
        )
