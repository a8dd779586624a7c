"""Laws of any kind, each a `Marginal`, behind the interface of `PanjerLaws`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from extremal.marginals.arrays.panjer import PanjerLaws
from extremal.marginals.arrays.tables import Cells, Tables, by_width
from extremal.marginals.base import Marginal, MarginalTable
from extremal.marginals.continuous import Continuous
from extremal.marginals.laws import NegativeBinomial, Poisson
from extremal.marginals.tables import is_integer, table_of
from extremal_solvers.runtime.arrays import Floats, Ints

# A law that was cut more coarsely than this was cut on purpose, and its table is the law.
_WHOLE_LAW = 1e-9


class ListedLaws:
    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals = tuple(marginals)
        self.means: Floats = np.array([law.mean for law in marginals])
        self.variances: Floats = np.array([law.variance for law in marginals])
        self.are_integers = all(map(is_integer, marginals))
        self.is_discrete = not any(isinstance(law, Continuous) for law in marginals)
        self.are_two_valued = self.is_discrete and all(len(law.values) == 2 for law in marginals)
        self._tables: dict[tuple[int, str], MarginalTable] = {}

    def __len__(self) -> int:
        return len(self.marginals)

    def state(self) -> dict[str, Any]:
        return {"marginals": self.marginals}

    def select(self, laws: Ints) -> "ListedLaws":
        return ListedLaws([self.marginals[law] for law in laws])

    def marginal(self, law: int) -> Marginal:
        return self.marginals[law]

    @property
    def event_chances(self) -> Floats:
        """P(X = 1) for a law on 0 and 1, and otherwise NaN."""
        is_event = [
            is_integer(law) and np.array_equal(law.values, [0, 1]) for law in self.marginals
        ]
        return np.where(is_event, self.means, np.nan)

    def table(self, law: int, kind: str) -> MarginalTable:
        if (law, kind) not in self._tables:
            self._tables[law, kind] = table_of(self.marginals[law], kind)
        return self._tables[law, kind]

    def tables(self, laws: Ints, kind: str) -> Iterator[Tables]:
        tables = [self.table(law, kind) for law in laws.tolist()]
        widths = np.array([len(table.values) for table in tables])
        for rows in by_width(widths):
            values, masses, scores = np.zeros((3, len(rows), widths[rows[0]]))
            for place, row in enumerate(rows):
                table, width = tables[row], widths[row]
                values[place], scores[place] = table.values[-1], table.scores[-1]
                values[place, :width] = table.values
                scores[place, :width] = table.scores
                masses[place, :width] = table.probabilities
            yield Tables(rows, values, masses, scores)

    def at_scores(self, laws: Ints, scores: Floats) -> Floats:
        """The quantiles at normal scores, which have a column for each of these laws."""
        values = np.empty(scores.shape)
        for law, columns in _columns_by_law(laws):
            marginal, own = self.marginals[law], scores[:, columns]
            if isinstance(marginal, Continuous):
                values[:, columns] = marginal.curve(own.ravel()).reshape(own.shape)
            else:
                thresholds = self.table(law, "spearman").thresholds
                values[:, columns] = marginal.values[np.searchsorted(thresholds, own)]
        return values

    def cells(self, laws: Ints, values: Floats) -> Cells:
        found = np.empty((3, *values.shape))
        for law, columns in _columns_by_law(laws):
            found[:, :, columns] = self._cells_of(law, np.ascontiguousarray(values[:, columns]))
        return Cells(*found)

    def _cells_of(self, law: int, values: Floats) -> Cells:
        if formula := _with_formula(self.marginals[law]):
            return formula.cells(np.zeros(values.shape[1], dtype=np.int64), values)
        table = self.table(law, "spearman")
        places = np.searchsorted(table.values[:-1], values)
        log_masses = np.log(table.probabilities)[places]
        log_masses[table.values[places] != values] = -np.inf
        edges = np.concatenate([[-np.inf], table.thresholds, [np.inf]])
        return Cells(log_masses, edges[places], edges[places + 1])


def _with_formula(law: Marginal) -> PanjerLaws | None:
    """The same law in a form that reaches beyond its table."""
    if law.truncation_error > _WHOLE_LAW:
        return None
    if isinstance(law, Poisson):
        return PanjerLaws("poisson", np.array([[law.mean]]))
    if isinstance(law, NegativeBinomial) and law.variance > law.mean:
        size = law.mean**2 / (law.variance - law.mean)
        return PanjerLaws("nbinom", np.array([[size, law.mean / law.variance]]))
    return None


def _columns_by_law(laws: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(laws, kind="stable")
    distinct, starts = np.unique(laws[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=True)
