"""Marginals and a target, from either kind of input."""

from typing import NamedTuple

from extremal.calibration.fit import summarise
from extremal.io.counts_file import read_counts
from extremal.io.files import PathLike
from extremal.io.marginals_file import read_marginals
from extremal.io.matrix_file import read_matrix
from extremal.marginals.components import Components
from extremal_solvers.arrays import Floats


class Inputs(NamedTuple):
    components: Components
    target: Floats
    #: Columns of count data that were read as dates, labels or an index, and left out.
    skipped: list[str]


def from_tables(marginals: PathLike, correlation: PathLike) -> Inputs:
    given = read_marginals(marginals)
    components, target = read_matrix(correlation, given)
    if components.named and not given.named:
        # The matrix's labels may show which column holds the names, and so their order.
        given = read_marginals(marginals, components.names)
        if given.named:
            components, target = read_matrix(correlation, given)
    return Inputs(components, target, [])


def from_counts(data: PathLike, fit: str | None) -> Inputs:
    counts, names, skipped = read_counts(data)
    return Inputs(*summarise(counts, names, fit or "empirical"), skipped)
