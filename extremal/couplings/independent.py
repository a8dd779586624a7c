"""Independence, between components or between blocks of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from extremal.copulas.truncated_normal import truncated_normal
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition
from extremal.couplings.generating import Generating, OfIndependent, OfParts, Sampling
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Values


class Independent(Coupling):
    """Independent components.

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.Independent([ex.Poisson(3), ex.Poisson(5)]).sample(4, rng=0).shape
    (4, 2)
    """

    def _state(self) -> dict[str, Any]:
        return {}

    def _pair_correlations(self, components: Components) -> Floats:
        return np.eye(len(self.names))

    def _generating(self, sampling: Sampling) -> Generating:
        return OfIndependent(self.marginals)

    def _concordance(self, i: int, j: int) -> float:
        return 0.0

    def _log_probability(self, rows: Floats) -> Floats:
        return np.asarray(self._log_masses(rows).sum(axis=1))

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return s * t

    def _fill(self, counts: Values, rng: Draws) -> None:
        self._quantiles(rng.random(counts.shape), out=counts)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        scores = rng.standard_normal((len(condition.cases), len(self.names)))
        lows, highs = condition.scores(self._components)
        scores[:, condition.components] = truncated_normal(
            lows[condition.cases], highs[condition.cases], rng
        )
        return self._at_scores(scores)


class Blocks(Coupling):
    """Independent blocks: `parts[k]` couples the components listed in `members[k]`."""

    def __init__(
        self, marginals: Marginals, members: Sequence[Sequence[int]], parts: Sequence[Coupling]
    ) -> None:
        super().__init__(marginals)
        self._blocks = [(list(block), part) for block, part in zip(members, parts, strict=True)]
        covered = sorted(j for block in members for j in block) == list(range(len(self.names)))
        if not covered or any(len(block) != len(part.names) for block, part in self._blocks):
            raise InputError("The blocks must hold each component exactly once.")

    def _state(self) -> dict[str, Any]:
        members, parts = zip(*self._blocks, strict=True)
        return {"members": members, "parts": parts}

    def _pair_correlations(self, components: Components) -> Floats:
        matrix = np.eye(len(self.names))
        for block, part in self._blocks:
            matrix[np.ix_(block, block)] = part.correlation(components.kind)
        return matrix

    def _generating(self, sampling: Sampling) -> Generating:
        return OfParts(
            [(block, part._generating(sampling.of(block))) for block, part in self._blocks]
        )

    def _kendall(self) -> Floats:
        return self._pair_correlations(self._components.of_kind("kendall"))

    def _log_probability(self, rows: Floats) -> Floats:
        logs = [part.log_probability(rows[:, block]) for block, part in self._blocks]
        return np.asarray(np.sum(logs, axis=0))

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        block, part = next((block, part) for block, part in self._blocks if i in block)
        if j not in block:
            return s * t
        return part._joint_survival(block.index(i), block.index(j), s, t)

    def _pair_law(self, i: int, j: int) -> Floats:
        block, part = next((block, part) for block, part in self._blocks if i in block)
        if j not in block:
            return super()._pair_law(i, j)
        return part._pair_law(block.index(i), block.index(j))

    def _fill(self, counts: Values, rng: Draws) -> None:
        for block, part in self._blocks:
            counts[:, block] = part._draw(len(counts), rng)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        rows: Values = np.empty((len(condition.cases), len(self.names)), dtype=self._dtype)
        for block, part in self._blocks:
            own = condition.on(np.isin(condition.components, block))
            own = replace(own, components=np.array([block.index(j) for j in own.components]))
            rows[:, block] = (
                part._draw_given(own, rng) if len(own.components) else part._draw(len(rows), rng)
            )
        return rows
