"""Marginals and a target, from either kind of input."""

from typing import NamedTuple

from extremal.calibration.fit import summarise
from extremal.io.counts_file import read_counts
from extremal.io.files import PathLike
from extremal.io.marginals_file import MarginalsFile
from extremal.io.matrix_file import read_matrix
from extremal.marginals.components import Components
from extremal_solvers.arrays import Floats


class Inputs(NamedTuple):
    components: Components
    target: Floats
    #: Columns of count data that were read as dates, labels or an index, and left out.
    skipped: list[str]


def from_tables(marginals: PathLike, correlation: PathLike) -> Inputs:
    file = MarginalsFile(marginals)
    components, target = read_matrix(correlation, file.components)
    took_labels = components.named and not file.components.named
    # The matrix's labels may show which column holds the names, and so their order.
    if took_labels and (named := file.named_like(components.names)):
        components, target = read_matrix(correlation, named)
    return Inputs(components, target, [])


def from_counts(data: PathLike, fit: str | None) -> Inputs:
    counts, names, skipped = read_counts(data)
    return Inputs(*summarise(counts, names, fit or "empirical"), skipped)
